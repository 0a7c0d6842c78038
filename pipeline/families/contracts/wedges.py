"""A contract's wedges at a state, from the model as it was stated."""

import json
from collections.abc import Mapping
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from model_specs.catalog.loading import model_from_table
from model_specs.contracts.spec import ContractSpec
from model_specs.contracts.statement import NO_OUTCOME, Statement
from pipeline.families.contracts.reading import ContractReading, Name, shaped
from tasks.arrays import Floats, Ints
from tasks.contracts.form.economy import Cases
from tasks.contracts.form.stated import by_statement, values_of
from tasks.contracts.results import wedges
from tasks.contracts.results.wedges import Roles

BY_SIGNAL = "state", "report", "signal"
MOST_READ = 500  # statements, for the signs by which the roles are told


class Statements:
    """A model's statements, each traced when it is first needed."""

    def __init__(self, description: str) -> None:
        model = model_from_table(json.loads(description))
        assert isinstance(model, ContractSpec)
        self.count = int(model.events().statements.max()) + model.events().counts[2]
        self._traced = cache(model.statement)
        self.roles = cache(self._roles)

    def __call__(self, number: int) -> Statement:
        return self._traced(number)

    def _roles(self, consumption: str | None, labour: str | None) -> Roles:
        numbers = np.unique(np.linspace(0, self.count - 1, MOST_READ).round().astype(int))
        return wedges.find_roles(list(map(self, numbers.tolist())), consumption, labour)


_statements_of = lru_cache(maxsize=8)(Statements)  # shared by a solution's periods


class ContractWedges(ContractReading):
    def wedges(
        self,
        promise: ArrayLike,
        previous: Name = None,
        *,
        public: Name = None,
        consumption: str | None = None,
        labour: str | None = None,
        certified: bool | None = None,
    ) -> xr.Dataset:
        """The `labour_wedge` and the `saving_wedge` of the best menu at a state, by report.

        The first is 1 less the agent's marginal rate of substitution between labour and
        consumption, over the principal's. A model without labour has none. The second is
        1 - u'(c) / (beta R E u'(next c)), where R is 1 over the principal's discount factor.
        A wedge is NaN for a fixed outcome, a report that cannot happen, and saving in the last
        period or where marginal utility is infinite. With signals they are by signal too. Under a
        lottery they are the means over the draws that `policy` shows.

        Parameters
        ----------
        promise
            A promise vector, or an array with one in each row.
        previous, public
            As for `policy`.
        consumption, labour
            The names of those outcomes. By default they are told by the signs of the derivatives.
        certified
            As for `policy`.

        Examples
        --------
        >>> solution.wedges(promise, "H").saving_wedge.dims
        ('report',)
        """
        economy, statements, roles = (
            self._economy,
            self._statements,
            self._roles(consumption, labour),
        )
        offers = self._offers(promise, previous, public, certified)
        at = economy, statements, offers.cases, offers.outcomes
        today, found = wedges.free_margins(*at, roles.consumption), {}
        tomorrow = np.full_like(today, np.nan)
        if roles.labour is not None:
            found["labour_wedge"] = wedges.labour_wedge(
                wedges.free_margins(*at, roles.labour), today
            )
        if offers.later is not None:
            branches, odds = offers.branches_after()
            later = wedges.expected_margins(economy, statements, offers.later, roles.consumption)
            tomorrow = wedges.over_branches(
                later, offers.followers[offers.draws.rows[:, None], branches], odds
            )
        found["saving_wedge"] = wedges.saving_wedge(today, tomorrow, economy.beta, economy.discount)
        is_possible = economy.chain(self._stage(public))[self._previous(previous)] > 0
        columns = {
            name: (BY_SIGNAL, np.where(is_possible[:, None], offers.means(own), np.nan))
            for name, own in found.items()
        }
        return shaped(self._labelled(columns), promise)

    def _labelled(self, columns: Mapping[str, Any]) -> xr.Dataset:
        """With the names along each dimension, and without those that the model does not have."""
        events, found = self._economy.events, xr.Dataset(columns)
        names = {"report": self.types, "type": self.types, "signal": events.signals}
        for dimension, labels in (names | {"next_public": events.public}).items():
            if dimension in found.dims:
                found = (
                    found.assign_coords({dimension: [*labels]})
                    if labels
                    else found.squeeze(dimension)
                )
        return found

    @cached_property
    def _statements(self) -> Statements:
        return _statements_of(json.dumps(self._run.header.model))

    def _roles(self, consumption: object, labour: object) -> Roles:
        names = (None if name is None else str(name) for name in (consumption, labour))
        return self._statements.roles(*names)

    def _named(self, cases: Cases, outcomes: Floats) -> dict[str, Floats]:
        """The outcomes (n, outcome) and the definitions, by name."""
        economy, first = self._economy, self._statements(0)

        def defined(name: str) -> Floats:
            def find(statement: Statement, reports: Ints, own: Floats) -> Floats:
                return values_of(statement.definitions[name], statement, reports, own)

            return by_statement(economy, self._statements, cases, outcomes, find)

        found = dict(zip(first.outcomes, outcomes.T, strict=True))
        found.pop(NO_OUTCOME, None)
        return found | {name: defined(name) for name in first.definitions}

    def _taken(self, options: Ints) -> dict[str, np.ndarray]:
        """The choices and the action under these options, if the model has any."""
        events = self._economy.events
        choices, actions = np.divmod(options, self._economy.program.actions)
        named = {"action": np.array(events.actions)[actions]} if events.actions else {}
        return events.chosen(choices) | named
