"""A contract along histories of types."""

import numbers
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from distributed import Client
from numpy.typing import ArrayLike

from model_specs import InputError, InputNotice
from pipeline.cluster.choice import Where, choose
from pipeline.families.base_solution import MAX_SIMULATED, check_simulation
from pipeline.families.contracts.answering import answering
from pipeline.families.contracts.by_type import ByType
from pipeline.families.contracts.reading import Name
from pipeline.families.contracts.wedges import ContractWedges
from tasks.arrays import Floats, Ints, draw, stream
from tasks.contracts.form.economy import Cases
from tasks.contracts.form.stated import outcomes_at
from tasks.contracts.iteration.outcomes import CAUTION
from tasks.contracts.leaf.problem import Menus
from tasks.contracts.paths.panels import Cohort, cohorts, known_promises
from tasks.contracts.paths.walker import Answer, Histories, cases_of
from tasks.contracts.results import wedges
from tasks.contracts.results.wedges import Roles
from tasks.errors import RunError

DEFAULT_PERIODS = 40
CHECKED_AGENTS = 200  # whose wedges are found in a second way too, to tell their error
WEDGES = ("labour_wedge", "saving_wedge")
Columns = dict[str, np.ndarray]


class ContractPaths(ContractWedges):
    def simulate(
        self,
        steps: int = 1000,
        start: str | int | None = None,
        seed: int = 0,
        paths: int | None = None,
        *,
        public: Name = None,
        certified: bool | None = None,
        exact: bool = False,
    ) -> xr.Dataset:
        """The best contract along a random history of types, over a dimension `step`.

        It has the `previous` type, the `report`, each outcome and definition, the principal's
        `payoff` in the period and her `value`, and the `promise` and its `slack`. It also has the
        `public` state, the choices, the `action` and the `signal` of a model with any. Lotteries
        are drawn. For wedges too, use `panel`.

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
        public
            The public state of the first period, by name or position. By default the first.
        certified
            True for the contract that is sure to earn the lower bound, False for that of the fitted
            value function. By default the one that the run measured to be more accurate.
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
        starts = self._starts(previous, self._public(public))
        luck = self._luck(steps, count, seed, looks_ahead=False)
        columns = self._histories(starts, luck, steps, None, Where(), certified, exact)
        result = self._dataset(columns, "path", "step")
        return result.isel(path=0) if paths is None else result

    def panel(
        self,
        agents: int,
        periods: int | None = None,
        start: str | int | Mapping[str, float] | ArrayLike | None = None,
        seed: int = 0,
        *,
        public: Name = None,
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
        Each wedge's `attrs` say how accurate its mean in each period is: `solver_error` is an
        estimate of the part that the solver causes, and `sampling_error` is the standard error.
        A model with lotteries has no such `attrs`.

        Parameters
        ----------
        agents
            The number of agents, whose types, signals and public states are independent.
        periods
            By default the horizon, or 40 without one. A horizon may end the contract sooner.
        start
            The type before the first period, by name or position; by default the first. Or each
            type's share of the population, by name or in their order. Each agent gets the best
            contract for his own.
        seed
            The same seed gives the same histories.
        public
            As for `simulate`.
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
        where = workers, None, client, cluster
        return self._panel(
            agents, periods, start, seed, (consumption, labour), certified, exact, where, public
        )[0]

    def _panel(
        self,
        agents: int,
        periods: int | None = None,
        start: Any = None,
        seed: int = 0,
        names: tuple[str | None, str | None] = (None, None),
        certified: bool | None = None,
        exact: bool = False,
        place: tuple[Any, ...] = (None,) * 4,
        public: Name = None,
    ) -> tuple[xr.Dataset, Columns]:
        """Also the estimated error in each wedge of the first agents."""
        periods = (self._left or DEFAULT_PERIODS) if periods is None else periods
        for field, number, least in (
            ("agents", agents, 1),
            ("periods", periods, 1),
            ("seed", seed, 0),
        ):
            if not isinstance(number, numbers.Integral) or number < least:
                raise InputError(f"{field}: give a whole number, at least {least}.")
        if agents * min(periods, self._left or periods) > MAX_SIMULATED:
            raise InputError(f"agents: times the periods, give at most {MAX_SIMULATED:,}.")
        statement = self._statements(0)
        if taken := {"agent", "period"} & (stated := {*statement.outcomes, *statement.definitions}):
            raise InputError(f"model: a panel needs the name {min(taken)!r}. Use `simulate`.")
        previous = draw(np.tile(self._shares(start), (agents, 1)), stream(seed, "start"))
        starts, where = self._starts(previous, self._public(public)), choose(*place)
        try:
            roles = self._roles(*names)
        except InputError as error:
            if names != (None, None):
                raise
            warnings.warn(f"The panel has no wedges. {error}", InputNotice, stacklevel=3)
            roles = None
        luck = self._luck(periods, agents, seed, looks_ahead=roles is not None)
        columns = self._histories(starts, luck, periods, roles, where, certified, exact)
        panel = self._dataset(columns, "agent", "period").assign_coords(agent=np.arange(agents))
        errors, few = {}, slice(CHECKED_AGENTS)
        if roles is not None and self._values.has_prices and not self._economy.lotteries:
            others = self._by_prices(starts[few], luck[..., few], periods, roles, certified)
            for name in sorted({*WEDGES} & others.keys() - stated):
                with np.errstate(invalid="ignore"):
                    errors[name] = CAUTION * (columns[name][few] - others[name])
                panel[name].attrs = wedges.accuracy_of_means(columns[name], errors[name])
        return panel, errors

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

    def _luck(self, steps: int, agents: int, seed: int, *, looks_ahead: bool) -> Floats:
        """As `cohorts` takes it. The last saving wedge looks one period further."""
        steps = min(steps + looks_ahead, self._left or steps + 1)
        types = stream(seed, "user").random((steps, 1, agents))
        if self._economy.events.is_plain and not self._economy.lotteries:
            return np.broadcast_to(types, (steps, 3, agents))
        return np.hstack([types, stream(seed, "events").random((steps, 2, agents))])

    def _histories(
        self,
        starts: Ints,
        luck: Floats,
        steps: int,
        roles: Roles | None,
        where: Where,
        certified: bool | None,
        exact: bool,
    ) -> Columns:
        """Each (agent, step), or (agent, step, promise) as `known_promises` has them."""
        values, certified = self._values, self._checked(certified)
        with answering(values.job, where, self.store, exact=exact) as solve:

            def answer(step: int, histories: Histories) -> Menus:
                return solve(values.policy(self._period + step, certified), histories)

            return self._columns(starts, luck, steps, roles, certified, answer)

    def _by_prices(
        self, starts: Ints, luck: Floats, steps: int, roles: Roles, certified: bool | None
    ) -> Columns:
        """The same along the policy's prices instead of its promises. See `paths/errors.py`."""

        def answer(step: int, histories: Histories) -> Menus:
            policy = self._values.policy(self._period + step, certified)
            return policy.at_prices(histories.nodes, histories.prices)

        return self._columns(starts, luck, steps, roles, certified, answer, is_needed=False)

    def _columns(
        self,
        starts: Ints,
        luck: Floats,
        steps: int,
        roles: Roles | None,
        certified: bool | None,
        answer: Answer,
        is_needed: bool = True,
    ) -> Columns:
        (distinct, rows), columns = np.unique(starts, return_inverse=True), {}
        first = self._values.first_menus(self._period, distinct, certified)
        previous, looks_around = starts // self._economy.public_count, roles is not None
        walk = cohorts(
            self._economy, first, rows, previous, luck, answer, looks_around=looks_around
        )
        steps = min(steps, len(luck))
        for step, row in zip(range(steps), self._rows(walk, roles, is_needed), strict=False):
            for name, values in row.items():
                if name not in columns:
                    columns[name] = np.empty((len(rows), steps, *values.shape[1:]), values.dtype)
                columns[name][:, step] = values
        return columns

    def _rows(
        self, walk: Iterator[Cohort], roles: Roles | None, is_needed: bool
    ) -> Iterator[Columns]:
        """Each period's row comes once the next period has told its saving wedge."""
        economy, statements, today, row = self._economy, self._statements, np.zeros(0), Columns()
        for cohort in walk:
            menus, rows = cohort.menus, cohort.rows
            if is_needed and not menus.solved.all():
                raise RunError("A Bellman solve failed with every solver. Try certified=True.")
            if row and roles is not None:
                later = wedges.expected_margins(economy, statements, menus, roles.consumption)
                tomorrow = wedges.over_branches(later, cohort.others, cohort.odds)
                wedge = wedges.saving_wedge(today, tomorrow, economy.beta, economy.discount)
                row.setdefault("saving_wedge", wedge)
            if row:
                yield row
            cases = replace(cases_of(menus, rows, cohort.draws), reports=cohort.reports)
            outcomes = outcomes_at(
                economy, economy.parts(cases), menus.controls[rows, cohort.draws]
            )
            row = self._row(cohort, cases, outcomes) if is_needed else {"report": cases.reports}
            if roles is not None:
                today = wedges.free_margins(economy, statements, cases, outcomes, roles.consumption)
            if roles is not None and roles.labour is not None:
                effort = wedges.free_margins(economy, statements, cases, outcomes, roles.labour)
                row.setdefault("labour_wedge", wedges.labour_wedge(effort, today))
        if roles is not None:
            row.setdefault("saving_wedge", np.nan * today)
        yield row

    def _row(self, cohort: Cohort, cases: Cases, outcomes: Floats) -> Columns:
        economy, menus, rows, names = self._economy, cohort.menus, cohort.rows, np.array(self.types)
        period, events = self._period + cohort.step, economy.events
        kinds, promises, slack = known_promises(economy, period, cohort)
        states = cases.stages % economy.public_count
        return {
            **({"public": np.array(events.public)[states]} if events.public else {}),
            "previous": names[cohort.previous],
            "report": names[cohort.reports],
            **self._taken(cases.options),
            **({"signal": np.array(events.signals)[cases.signals]} if events.signals else {}),
            **self._named(cases, outcomes),
            "payoff": economy.payoff_origin + economy.payoff_unit * menus.flow[rows, cohort.draws],
            "value": economy.payoffs(menus.value, period)[rows],
            "promise": economy.utilities(promises, period),
            "slack": economy.utility_unit * slack,
            "": kinds,
        }

    def _dataset(self, columns: Columns, who: str, when: str) -> xr.Dataset:
        kinds, d = columns[""], len(self.types)
        variables = {
            name: ByType(own, kinds, d).variable(who, when) if own.ndim == 3 else ((who, when), own)
            for name, own in columns.items()
            if name
        }
        return xr.Dataset(variables, coords={when: np.arange(kinds.shape[1]), "type": self.types})
