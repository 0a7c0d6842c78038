"""A contract's wedges at a state, from the model as it was stated."""

import json
from functools import cache, cached_property, lru_cache

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from model_specs.catalog.loading import model_from_table
from model_specs.contracts.spec import ContractSpec
from model_specs.contracts.statement import Statement
from pipeline.families.contracts.reading import ContractReading, shaped, solved
from tasks.arrays import Floats, Ints
from tasks.contracts.form.stated import menu_outcomes, values_of
from tasks.contracts.results import wedges
from tasks.contracts.results.wedges import Roles


class Statements:
    """A model's periods, each traced when it is first needed."""

    def __init__(self, description: str) -> None:
        model = model_from_table(json.loads(description))
        assert isinstance(model, ContractSpec)
        self.count = (model.varies and model.horizon) or 1
        self._traced = cache(model.statement)
        self.roles = cache(self._roles)

    def of_period(self, period: int) -> Statement:
        return self._traced(min(period, self.count - 1))

    def _roles(self, consumption: str | None, labour: str | None) -> Roles:
        return wedges.find_roles(list(map(self.of_period, range(self.count))), consumption, labour)


_statements_of = lru_cache(maxsize=8)(Statements)  # shared by a solution's periods


class ContractWedges(ContractReading):
    def wedges(
        self,
        promise: ArrayLike,
        previous: str | int,
        *,
        consumption: str | None = None,
        labour: str | None = None,
        certified: bool | None = None,
    ) -> xr.Dataset:
        """The `labour_wedge` and the `saving_wedge` of the best menu at a state, by report.

        The first is 1 less the agent's marginal rate of substitution between labour and
        consumption, over the principal's. A model without labour has none. The second is
        1 - u'(c) / (beta R E u'(next c)), where R is 1 over the principal's discount factor.
        A wedge is NaN for a fixed outcome, a report that cannot happen, and saving in the last
        period or where marginal utility is infinite.

        Parameters
        ----------
        promise
            A promise vector, or an array with one in each row.
        previous
            The previous type, by name or position.
        consumption, labour
            The names of those outcomes. By default they are told by the signs of the derivatives.
        certified
            As for `policy`.

        Examples
        --------
        >>> solution.wedges(promise, "H").saving_wedge.dims
        ('report',)
        """
        (kinds, promises), economy, period = (
            self._parse(promise, previous),
            self._economy,
            self._period,
        )
        roles, statement = self._roles(consumption, labour), self._statements.of_period(period)
        offers = self._values.offers(period, self._menus(kinds, promises, certified), certified)
        outcomes = np.concatenate(menu_outcomes(economy, period, offers.controls))
        reports = np.tile(np.arange(len(self.types)), len(kinds))
        today = wedges.free_margins(economy, statement, reports, outcomes, roles.consumption)
        tomorrow, found = np.full_like(today, np.nan), {}
        if roles.labour is not None:
            effort = wedges.free_margins(economy, statement, reports, outcomes, roles.labour)
            found["labour_wedge"] = wedges.labour_wedge(effort, today)
        if offers.later is not None:
            later = self._statements.of_period(period + 1), solved(offers.later), roles.consumption
            tomorrow = wedges.expected_margins(economy, period + 1, *later)
        found["saving_wedge"] = wedges.saving_wedge(today, tomorrow, economy.beta, economy.discount)
        is_possible = economy.chain(period)[kinds] > 0
        columns = {
            name: (
                ("state", "report"),
                np.where(is_possible, own.reshape(is_possible.shape), np.nan),
            )
            for name, own in found.items()
        }
        return shaped(xr.Dataset(columns, coords={"report": self.types}), promise)

    @cached_property
    def _statements(self) -> Statements:
        return _statements_of(json.dumps(self._run.header.model))

    def _roles(self, consumption: object, labour: object) -> Roles:
        names = (None if name is None else str(name) for name in (consumption, labour))
        return self._statements.roles(*names)

    def _named(self, period: int, reports: Ints, outcomes: Floats) -> dict[str, Floats]:
        """The outcomes (n, outcome) of these reports, and the definitions, by name."""
        statement = self._statements.of_period(period)
        defined = statement.definitions.items()
        return dict(zip(statement.outcomes, outcomes.T, strict=True)) | {
            name: values_of(formulas, statement, reports, outcomes) for name, formulas in defined
        }
