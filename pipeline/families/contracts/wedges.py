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
from tasks.arrays import Floats
from tasks.contracts import wedges
from tasks.contracts.stated import outcomes_of
from tasks.contracts.wedges import Roles


class Statements:
    """A model's periods, each traced when it is first needed."""

    def __init__(self, description: str) -> None:
        model = model_from_table(json.loads(description))
        assert isinstance(model, ContractSpec)
        self.horizon, self.count = model.horizon or 0, (model.varies and model.horizon) or 1
        self.of_period = cache(model.statement)
        self.roles = cache(self._roles)

    def before_end(self, left: int | None) -> Statement:
        return self.of_period(min(self.horizon - (left or 0), self.count - 1))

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
        period.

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
        kind, (states, _) = self._index(previous), self._parse(promise)
        roles, economy = self._roles(consumption, labour), self._economy
        policy, types = self._promising(self._choose(certified)), np.full(len(states), kind)
        menus = solved(policy.menus(types, states))
        outcomes, possible = outcomes_of(economy, menus.controls), economy.program.transition[kind]
        today = wedges.free_margins(self._statement, outcomes, roles.consumption)
        tomorrow, found = np.full_like(today, np.nan), {}
        if roles.labour is not None:
            effort = wedges.free_margins(self._statement, outcomes, roles.labour)
            found["labour_wedge"] = wedges.labour_wedge(effort, today)
        if economy.horizon != 1:
            later = self.at(1)
            for report in np.flatnonzero(possible):
                types = np.full(len(states), report)
                after = solved(later._choose(certified).menus(types, menus.states[:, report]))
                outcomes = outcomes_of(later._economy, after.controls)
                tomorrow[:, report] = later._expected_margin(roles, types, outcomes)
        found["saving_wedge"] = wedges.saving_wedge(today, tomorrow, economy.beta, economy.discount)
        columns = {
            n: (("state", "report"), np.where(possible > 0, v, np.nan)) for n, v in found.items()
        }
        return shaped(xr.Dataset(columns, coords={"report": self.types}), promise)

    @cached_property
    def _statements(self) -> Statements:
        return _statements_of(json.dumps(self._run.header.model))

    @property
    def _statement(self) -> Statement:
        return self._statements.before_end(self._economy.horizon)

    def _roles(self, consumption: object, labour: object) -> Roles:
        names = (None if name is None else str(name) for name in (consumption, labour))
        return self._statements.roles(*names)

    def _expected_margin(self, roles: Roles, types: np.ndarray, outcomes: Floats) -> Floats:
        """Of consumption in this period, after these previous types."""
        margins = wedges.margins(self._statement, outcomes, roles.consumption)
        return wedges.expected(margins, self._economy.program.transition[types])
