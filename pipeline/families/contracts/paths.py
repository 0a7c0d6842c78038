"""A contract along histories of types."""

import numbers
import os
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, Self

import numpy as np
import xarray as xr
from distributed import Client
from numpy.typing import ArrayLike

from model_specs import InputError, InputNotice
from pipeline.cluster.choice import Where, choose
from pipeline.families.base_solution import MAX_SIMULATED, check_simulation
from pipeline.families.contracts.answering import answering
from pipeline.families.contracts.wedges import ContractWedges
from tasks.arrays import Floats, Ints, draw, stream, weighted
from tasks.contracts import wedges
from tasks.contracts.panels import Cohort, cohorts
from tasks.contracts.stated import definitions_of, outcomes_of, payoffs_of
from tasks.contracts.wedges import Roles
from tasks.errors import RunError

DEFAULT_PERIODS = 40
Columns = dict[str, np.ndarray]


class ContractPaths(ContractWedges):
    def simulate(
        self,
        steps: int = 1000,
        start: str | int | None = None,
        seed: int = 0,
        paths: int | None = None,
        *,
        certified: bool | None = None,
        exact: bool = False,
    ) -> xr.Dataset:
        """The best contract along a random history of types, over a dimension `step`.

        It has the `previous` type, the `report`, each outcome and definition, the principal's
        `payoff` in the period and her `value`, and the `promise` and its `slack`. For wedges too,
        use `panel`.

        Parameters
        ----------
        steps
            The number of periods. A finite horizon may end the contract sooner.
        start
            The type before the first period, by name or position. By default the first.
        seed
            The same seed gives the same history.
        paths
            A number of independent contracts, along a dimension `path`. By default one, without it.
        certified
            True for the contract that is sure to earn the lower bound, False for that of the fitted
            value function. By default the latter, unless the run warned that it is poor.
        exact
            As for `panel`. It makes no difference up to 256 paths.

        Examples
        --------
        >>> solution.simulate(steps=20, start="H", paths=3).consumption.shape
        (3, 20)
        """
        count = 1 if paths is None else paths
        check_simulation(steps, count, seed)
        previous = np.full(count, 0 if start is None else self._index(start, "start"))
        columns = self._histories(previous, steps, seed, None, Where(), certified, exact)
        result = self._dataset(columns, "path", "step")
        return result.isel(path=0) if paths is None else result

    def panel(
        self,
        agents: int,
        periods: int | None = None,
        start: str | int | Mapping[str, float] | ArrayLike | None = None,
        seed: int = 0,
        *,
        consumption: str | None = None,
        labour: str | None = None,
        certified: bool | None = None,
        exact: bool = False,
        client: Client | None = None,
        workers: int | None = None,
        cluster: str | os.PathLike[str] | None = None,
    ) -> xr.Dataset:
        """A population under the best contract, by `agent` and `period`.

        It has all that `simulate` has, and the `wedges`. The numbers are the same on any workers.

        Parameters
        ----------
        agents
            The number of agents, whose types are independent.
        periods
            By default the horizon, or 40 without one. A horizon may end the contract sooner.
        start
            The type before the first period, by name or position; by default the first. Or each
            type's share of the population, by name or in their order. Each agent gets the best
            contract for his own.
        seed
            The same seed gives the same histories.
        consumption, labour
            As for `wedges`.
        certified
            As for `simulate`.
        exact
            Solve for the menu after every history. By default, where a convex model has over 256
            histories in a period, most get a mixture of their neighbours' menus. That keeps the
            promise, rewards no lie and is nearly as good.
        client, workers, cluster
            As for `solve`. Without any of them, this process uses the machine's cores itself.

        Examples
        --------
        >>> panel = solution.panel(100, 10, start={"L": 0.5, "H": 0.5})
        >>> panel.consumption.mean("agent").dims
        ('period',)
        """
        periods = (self._economy.horizon or DEFAULT_PERIODS) if periods is None else periods
        for field, number, least in (
            ("agents", agents, 1),
            ("periods", periods, 1),
            ("seed", seed, 0),
        ):
            if not isinstance(number, numbers.Integral) or number < least:
                raise InputError(f"{field}: give a whole number, at least {least}.")
        if agents * min(periods, self._economy.horizon or periods) > MAX_SIMULATED:
            raise InputError(f"agents: times the periods, give at most {MAX_SIMULATED:,}.")
        if taken := {"agent", "period"} & {*self._statement.outcomes, *self._statement.definitions}:
            raise InputError(f"model: a panel needs the name {min(taken)!r}. Use `simulate`.")
        previous = draw(np.tile(self._shares(start), (agents, 1)), stream(seed, "start"))
        where = choose(workers, None, client, cluster)
        try:
            roles = self._roles(consumption, labour)
        except InputError as error:
            if consumption is not None or labour is not None:
                raise
            warnings.warn(f"The panel has no wedges. {error}", InputNotice, stacklevel=2)
            roles = None
        columns = self._histories(previous, periods, seed, roles, where, certified, exact)
        return self._dataset(columns, "agent", "period").assign_coords(agent=np.arange(agents))

    def _shares(self, start: Any) -> Floats:
        kinds = np.eye(len(self.types))
        if start is None or isinstance(start, str | numbers.Integral):
            return np.asarray(kinds[0 if start is None else self._index(start, "start")])  # type: ignore[arg-type]
        if isinstance(start, xr.DataArray) and start.ndim == 1:
            start = start.to_series()
        if hasattr(start, "items"):
            kinds = kinds[[self._index(name, "start") for name, _ in start.items()]]
            start = [share for _, share in start.items()]
        try:
            shares = np.array(start, dtype=float) @ kinds
        except (TypeError, ValueError):
            shares = np.zeros(1)
        if not (shares.ndim == 1 and shares.min() >= 0 and abs(shares.sum() - 1) <= 1e-3):
            raise InputError(f"start: give one of {self.types}, or shares of them that sum to 1.")
        return np.asarray(shares)

    def _histories(
        self,
        previous: Ints,
        steps: int,
        seed: int,
        roles: Roles | None,
        where: Where,
        certified: bool | None,
        exact: bool,
    ) -> Columns:
        """Each (agent, step) or (agent, step, type)."""
        horizon = self._economy.horizon or np.inf
        steps = int(min(steps, horizon))
        # The last saving wedge looks one period further.
        views = [self.at(t) for t in range(steps + (roles is not None and steps < horizon))]
        starts = np.vstack([self._first_state(kind, certified) for kind in np.unique(previous)])
        luck = stream(seed, "user").random((len(views), len(previous)))
        columns: Columns = {}
        with answering(self._job, where, self.store, exact=exact) as answer:
            policies = (view._choose(certified) for view in views)
            walk = cohorts(policies, starts, previous, luck, answer)
            for step, row in zip(range(steps), self._rows(views, walk, roles), strict=False):
                for name, values in row.items():
                    if name not in columns:
                        shape = (len(previous), steps, *values.shape[1:])
                        columns[name] = np.empty(shape, values.dtype)
                    columns[name][:, step] = values
        return columns

    def _rows(
        self, views: list[Self], walk: Iterator[Cohort], roles: Roles | None
    ) -> Iterator[Columns]:
        """Each period's row comes once the next period has told its saving wedge."""
        row: Columns = {}
        today, discounts = np.zeros(0), (self._economy.beta, self._economy.discount)
        for view, cohort in zip(views, walk, strict=True):
            if not cohort.offers.solved.all():
                raise RunError("A Bellman solve failed with every solver. Try certified=True.")
            outcomes = outcomes_of(view._economy, cohort.offers.controls)
            if row and roles is not None:
                tomorrow = view._expected_margin(roles, cohort.previous, outcomes)[cohort.nodes]
                row.setdefault("saving_wedge", wedges.saving_wedge(today, tomorrow, *discounts))
            if row:
                yield row
            row, drawn = view._row(cohort, outcomes), (cohort.nodes, cohort.reports)
            if roles is not None:
                today = wedges.free_margins(view._statement, outcomes, roles.consumption)[drawn]
            if roles is not None and roles.labour is not None:
                effort = wedges.free_margins(view._statement, outcomes, roles.labour)[drawn]
                row.setdefault("labour_wedge", wedges.labour_wedge(effort, today))
        yield (
            row
            if roles is None
            else {**row, "saving_wedge": row.get("saving_wedge", np.nan * today)}
        )

    def _row(self, cohort: Cohort, outcomes: Floats) -> Columns:
        economy, offers, names = self._economy, cohort.offers, np.array(self.types)
        nodes, promises = cohort.nodes, economy.promises(cohort.states)
        by_report = {**self._named(outcomes), "payoff": payoffs_of(economy, offers.controls)}
        delivered = economy.promises(weighted(offers.utility, economy.program.basis))
        return {
            "previous": names[cohort.previous[nodes]],
            "report": names[cohort.reports],
            **{name: values[nodes, cohort.reports] for name, values in by_report.items()},
            "value": economy.payoffs(offers.value)[nodes],
            "promise": promises[nodes],
            "slack": (delivered - promises)[nodes],
        }

    def _named(self, outcomes: Floats) -> Columns:
        """The outcomes and the definitions, each (n, report)."""
        own = zip(self._economy.outcome_names, outcomes.transpose(2, 0, 1), strict=True)
        return dict(own) | definitions_of(self._statement, outcomes)

    def _dataset(self, columns: Columns, who: str, when: str) -> xr.Dataset:
        return xr.Dataset(
            {name: ((who, when, "type")[: v.ndim], v) for name, v in columns.items()},
            coords={when: np.arange(columns["report"].shape[1]), "type": self.types},
        )
