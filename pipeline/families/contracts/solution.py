"""A solved contract, in the user's units."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from model_specs import HeterogeneousAgents, InputError
from model_specs.catalog.loading import model_from_table
from pipeline.families.base_solution import Figures, Solution, check_simulation
from pipeline.store.history import latest
from pipeline.store.records import Run
from tasks.arrays import Floats, stream, weighted
from tasks.contracts.bounds.domain import feasibility
from tasks.contracts.bounds.pointwise import ceilings, floors
from tasks.contracts.format_1 import DependablePolicy
from tasks.contracts.iteration import accuracy, adverse_selection, common
from tasks.contracts.iteration.state import Period
from tasks.contracts.leaf.problem import Menus
from tasks.contracts.model.economy import Economy
from tasks.contracts.policy import CertifiedPolicy, Policy, ResidualPolicy
from tasks.contracts.settings import ContractSettings
from tasks.contracts.simulation import periods
from tasks.contracts.tables import Bounds
from tasks.errors import RunError
from tasks.job import Job

OFF_SUBSPACE = 1e-8  # with a singular chain, promises must lie in its column space


class ContractSolution(Solution):
    """A solved contract model, from `solve`, `resume` or `load`.

    The state of a contract is the agent's previous type and a promise vector. Its i-th entry is
    the lifetime utility promised to an agent whose previous type was the i-th. `payoff` has the
    principal's best payoff after each type, with bounds.

    Examples
    --------
    The examples of the methods go on from this one.

    >>> import dyninc
    >>> solution = dyninc.solve("fernandes-phelan", gap_tolerance=0.01, progress=False)
    >>> solution.payoff.estimate.values.round(1).tolist()
    [1.2, 1.4]
    >>> promise = solution.start("H")
    """

    def __init__(
        self,
        run: Run,
        economy: Economy,
        settings: ContractSettings,
        periods: tuple[Period, ...],
        certified: bool | None = None,
    ) -> None:
        """`periods` has the states from now to after the end, or one that holds for ever."""
        super().__init__(run)
        self._economy, self._periods = economy, periods
        # Reading a solution must not need the back end that made it.
        self._job = Job(economy, settings.model_copy(update={"backend": "numba"}), 0)
        # The run decides the default policy, once for all its periods.
        if certified is None:
            certified = accuracy.prefers_certified(economy, settings, latest(run.history))
        self._prefers_certified = certified
        self._policy_gps = dict(enumerate(periods[0].policy_gps if periods else ()))

    def at(self, period: int) -> "ContractSolution":
        """The solution whose `value` and `policy` are those of a later period.

        Parameters
        ----------
        period
            From 0 to the horizon less 1. Without a horizon, all periods are alike.

        Examples
        --------
        >>> solution.at(3) is solution
        True
        """
        left = self._economy.horizon
        if left is None:
            return self
        if period not in range(left):
            raise InputError(f"period: give a whole number from 0 to {left - 1}.")
        later, periods = self._economy.after(period), self._periods[period:]
        return ContractSolution(
            self._run, later, self._job.settings, periods, self._prefers_certified
        )

    def start(self, previous: str | int, *, certified: bool | None = None) -> Floats:
        """The promise vector at which the best contract starts.

        Parameters
        ----------
        previous
            The previous type, by name or position.
        certified
            True for the contract that is sure to earn the lower bound, False for that of the fitted
            value function. By default the latter, unless the run warned that it is poor.

        Examples
        --------
        >>> solution.start("L").shape
        (2,)
        """
        return self._economy.promises(self._first_state(self._index(previous), certified))[0]

    def value(self, promise: ArrayLike, previous: str | int) -> float | Floats:
        """The principal's value: the fitted one, within the bounds. Minus infinity if infeasible.

        Parameters
        ----------
        promise
            A promise vector, or an array with one in each row.
        previous
            The previous type, by name or position.

        Examples
        --------
        >>> round(solution.value(promise, "H"), 1)
        1.4
        """
        kind, (states, promises) = self._index(previous), self._parse(promise)
        if self._state.is_residual:  # a Bellman solve is smoother than the hull, and goes further
            menus = _solved(self._promising(self._policy).menus(np.full(len(states), kind), states))
            values = self._economy.payoffs(menus.objective)
        else:
            values = self._estimate(kind, states)
        if self._has_bounds:
            bounds = self.value_bounds(promises, previous)
            values = np.minimum(np.maximum(values, bounds.lower.values), bounds.upper.values)
        return values if np.ndim(promise) == 2 else float(values[0])

    def value_bounds(self, promise: ArrayLike, previous: str | int) -> xr.Dataset:
        """`lower` and `upper` on the value, and the fitted value's standard deviation `std`.

        The bounds are NaN if the model is not known to be convex, or with method="paper".

        Parameters
        ----------
        promise
            A promise vector, or an array with one in each row.
        previous
            The previous type, by name or position.

        Examples
        --------
        >>> bounds = solution.value_bounds(promise, "H")
        >>> bool(bounds.lower <= solution.value(promise, "H") <= bounds.upper)
        True
        """
        kind, (states, promises) = self._index(previous), self._parse(promise)
        solver, types, gp = (
            self._promising(self._policy).solver,
            np.full(len(states), kind),
            self._state.gps[kind],
        )
        lower = upper = np.full(len(states), np.nan)
        if self._has_bounds:
            bounds = self._bounds
            possible = self._feasibility(bounds, states, promises) >= 0
            lower = np.where(possible, floors(solver, bounds.points, types, states)[0], -np.inf)
            upper = np.where(possible, ceilings(solver, bounds.planes, types, states)[0], -np.inf)
        columns = {
            "lower": self._economy.payoffs(lower),
            "upper": self._economy.payoffs(upper),
            "std": self._economy.payoff_unit * np.sqrt(gp.variance(states)),
        }
        return _shaped(xr.Dataset({n: ("state", v) for n, v in columns.items()}), promise)

    def feasibility(self, promise: ArrayLike) -> str | np.ndarray:
        """Whether some contract can keep a promise: "feasible", "infeasible" or "undecided".

        The first two are proved. The last is for promises very close to the edge.

        Parameters
        ----------
        promise
            A promise vector, or an array with one in each row.

        Examples
        --------
        >>> solution.feasibility([[5, 6], [11, 11]]).tolist()
        ['feasible', 'infeasible']
        """
        states, promises = self._parse(promise)
        signs = self._feasibility(self._bounds, states, promises).astype(int)
        words = np.array(["undecided", "feasible", "infeasible"])[signs]
        return words if np.ndim(promise) == 2 else str(words[0])

    def policy(
        self, promise: ArrayLike, previous: str | int, *, certified: bool | None = None
    ) -> xr.Dataset:
        """The best menu at a state: each outcome and the next `promise` by report, and `slack`.

        The slack is the promise delivered less the one asked for, and zero if that is feasible.

        Parameters
        ----------
        promise
            A promise vector, or an array with one in each row.
        previous
            The previous type, by name or position.
        certified
            True for the contract that is sure to earn the lower bound, False for that of the fitted
            value function. By default the latter, unless the run warned that it is poor.

        Examples
        --------
        >>> menu = solution.policy(promise, "H")
        >>> menu.consumption.dims, menu.promise.dims
        (('report',), ('report', 'type'))
        """
        kind, (states, promises) = self._index(previous), self._parse(promise)
        menus = _solved(
            self._promising(self._choose(certified)).menus(np.full(len(states), kind), states)
        )
        result = self._menu_dataset(menus.controls, menus.states)
        result["slack"] = (("state", "type"), self._delivered(menus) - promises)
        return _shaped(result, promise)

    def approximate_policy(self, promise: ArrayLike, previous: str | int) -> xr.Dataset:
        """The menu from a regression on solved ones. It is smooth and quick, and nearly feasible.

        Parameters
        ----------
        promise
            A promise vector, or an array with one in each row.
        previous
            The previous type, by name or position.

        Examples
        --------
        >>> list(solution.approximate_policy(promise, "H"))
        ['consumption', 'promise']
        """
        kind, (states, _) = self._index(previous), self._parse(promise)
        if kind not in self._policy_gps:
            self._policy_gps[kind] = common.fit_policy(self._job, self._state, self._future, kind)
        choices = self._policy_gps[kind].mean(states).reshape(len(states), len(self.types), -1)
        controls, next_states = np.split(choices, [self._economy.program.controls], axis=2)
        return _shaped(self._menu_dataset(controls, next_states), promise)

    def simulate(
        self,
        steps: int = 1000,
        start: str | int | None = None,
        seed: int = 0,
        paths: int | None = None,
        *,
        certified: bool | None = None,
    ) -> xr.Dataset:
        """The best contract along a random history of types, over a dimension `step`.

        It has the `previous` type, the `report`, each outcome, the principal's `payoff` in the
        period and her `value`, and the `promise` and its `slack`.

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

        Examples
        --------
        >>> solution.simulate(steps=20, start="H", paths=3).consumption.shape
        (3, 20)
        """
        count = 1 if paths is None else paths
        check_simulation(steps, count, seed)
        economy, kind = self._economy, 0 if start is None else self._index(start, "start")
        states = np.repeat(self._first_state(kind, certified), count, axis=0)
        names, rows = np.array(self.types), []
        views = [self.at(period) for period in range(min(steps, economy.horizon or steps))]
        policies = (view._choose(certified) for view in views)
        luck = stream(seed, "user").random((len(views), count))
        walk = periods(policies, np.full(count, kind), states, luck)
        for view, period in zip(views, walk, strict=True):
            menus, drawn = _solved(period.menus), (np.arange(count), period.reports)
            promises = view._economy.promises(period.states)
            outcomes = view._economy.outcomes(menus.controls)
            rows.append(
                {
                    "previous": names[period.previous],
                    "report": names[period.reports],
                    **dict(zip(economy.outcome_names, outcomes[drawn].T, strict=True)),
                    "payoff": economy.payoff_unit * menus.flow[drawn] + economy.units.payoff_origin,
                    "value": view._economy.payoffs(menus.value),
                    "promise": promises,
                    "slack": view._delivered(menus) - promises,
                }
            )
        columns = {name: np.stack([row[name] for row in rows], axis=1) for name in rows[0]}
        result = xr.Dataset(
            {name: (("path", "step", "type")[: v.ndim], v) for name, v in columns.items()},
            coords={"step": np.arange(len(rows)), "type": self.types},
        )
        return result.isel(path=0) if paths is None else result

    def adverse_selection(
        self, shares: Mapping[str, float] | None = None, tolerance: float = 0.02
    ) -> xr.Dataset:
        """Bounds on the payoff if the agent is `known`, if `unknown`, and on the `cost` of that.

        It is for a model of `HeterogeneousAgents`.

        Parameters
        ----------
        shares
            Each agent's share of the population, by name. By default the model's.
        tolerance
            The bounds are refined here until they are this close, relative to the payoff, or until
            refining stops paying.

        Examples
        --------
        >>> agents = dyninc.solve("two-agents", max_iterations=3, progress=False)
        >>> table = agents.adverse_selection({"high-risk": 0.2, "low-risk": 0.8}, tolerance=0.5)
        >>> table.cost.dims
        ('bound', 'previous')
        """
        model = model_from_table(self._run.header.model)
        if not isinstance(model, HeterogeneousAgents):
            raise InputError("model: adverse selection needs a model of heterogeneous agents.")
        laws, _ = model.pools(model.checked_shares(shares)), self._bounds
        bounds = [period.bounds for period in self._periods if period.gps and period.bounds]
        pooled = adverse_selection.pooled_bounds(self._job, bounds, laws, tolerance)
        own = np.array([self.payoff.lower, self.payoff.upper])
        table = adverse_selection.compare(np.array(list(laws.values())), own, pooled)
        variables = {name: (("bound", "previous"), ends) for name, ends in table.items()}
        return xr.Dataset(variables, coords={"bound": ["lower", "upper"], "previous": list(laws)})

    def _own_figures(self) -> Figures:
        from pipeline.families.contracts.figures import SIMULATED_STEPS, Subject, contract_figures

        last = len(self.types) - 1
        subject = Subject(
            self._economy,
            self._state,
            self._own_values,
            self._bounds if self._has_bounds else None,
            self.start(last),
            lambda promises: self.value(promises, last),
            lambda promises: self.value_bounds(promises, last),
        )
        return contract_figures(subject, self.simulate(steps=SIMULATED_STEPS, start=last))

    @property
    def _state(self) -> Period:
        return self._begun(self._periods[0] if self._periods else None)

    @property
    def _future(self) -> Period:
        return self._periods[1] if len(self._periods) > 1 else self._state

    def _estimate(self, kind: int, states: Floats) -> Floats:
        return self._economy.payoffs(self._own_values.value(kind, states))

    @cached_property
    def _own_values(self) -> Policy:
        return common.policy_of(self._job, self._state)

    @cached_property
    def _policy(self) -> Policy:
        future, payoff = self._future, self.payoff
        if future.is_residual or future.bounds is None or not self._economy.convex:
            return common.policy_of(self._job, future)
        # Store format 1. Giving this much up each period costs no more than the bounds are wide.
        width = np.max(payoff.upper.values - payoff.lower.values) / self._economy.payoff_unit
        margin = (1 - self._economy.discount) * width
        return DependablePolicy(common.leaf_solver(self._job), future.bounds, future.gps, margin)

    @cached_property
    def _certified_policy(self) -> Policy:
        return CertifiedPolicy(self._policy.solver, self._bounds.points)

    def _promising(self, policy: Policy) -> Policy:
        """For states that come from a user's promises."""
        if not isinstance(policy, ResidualPolicy):
            return policy
        return policy.using(policy.solver.keeping_promises_alone())

    def _choose(self, certified: bool | None) -> Policy:
        is_certified = self._prefers_certified if certified is None else certified
        return self._certified_policy if is_certified else self._policy

    @property
    def _has_bounds(self) -> bool:
        return self._state.bounds is not None and self._economy.convex

    @property
    def _bounds(self) -> Bounds:
        """Those of the next period, which is what a solve needs."""
        if self._future.bounds is None:
            raise InputError("method: a run with method=paper has no bounds. Use the default.")
        if not self._economy.convex:
            raise InputError("model: it could not be shown to be convex, so it has no bounds.")
        return self._future.bounds

    def _parse(self, promise: ArrayLike) -> tuple[Floats, Floats]:
        """States and promises, each with one row for each vector."""
        try:
            promises = np.atleast_2d(np.asarray(promise, dtype=float))
        except (TypeError, ValueError):
            promises = np.zeros((0, 0))
        if promises.shape[1:] != (len(self.types),) or not np.isfinite(promises).all():
            raise InputError(
                f"promise: give {len(self.types)} finite numbers, in the order {self.types}, "
                "or an array with one such vector in each row."
            )
        return self._economy.states(promises), promises

    def _first_state(self, kind: int, certified: bool | None) -> Floats:
        menus = _solved(self._choose(certified).first_menus(np.array([kind])))
        return weighted(menus.utility, self._economy.program.basis)

    def _delivered(self, menus: Menus) -> Floats:
        return self._economy.promises(weighted(menus.utility, self._economy.program.basis))

    def _feasibility(self, bounds: Bounds, states: Floats, promises: Floats) -> Floats:
        miss = np.abs(self._economy.promises(states) - promises).max(axis=1)
        signs = feasibility(self._promising(self._policy).solver, bounds, states)
        return np.where(miss > OFF_SUBSPACE * self._economy.utility_unit, -1, signs)

    def _menu_dataset(self, controls: Floats, next_states: Floats) -> xr.Dataset:
        economy, outcomes = self._economy, self._economy.outcomes(controls)
        result = xr.Dataset(coords={"report": self.types, "type": self.types})
        for i, name in enumerate(economy.outcome_names):
            result[name] = (("state", "report"), outcomes[:, :, i])
        result["promise"] = (("state", "report", "type"), economy.after(1).promises(next_states))
        return result


def _shaped(result: xr.Dataset, promise: ArrayLike) -> xr.Dataset:
    return result if np.ndim(promise) == 2 else result.isel(state=0)


def _solved(menus: Menus) -> Menus:
    if not menus.solved.all():
        raise RunError(
            "A Bellman solve failed with every solver. Check that the promise is feasible."
        )
    return menus
