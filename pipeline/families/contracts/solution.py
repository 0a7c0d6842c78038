"""A solved contract, in the user's units."""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from pipeline.families.base_solution import Figures
from pipeline.families.contracts.costs import ContractCosts
from pipeline.families.contracts.paths import ContractPaths
from pipeline.families.contracts.reading import shaped, solved
from tasks.arrays import Floats
from tasks.contracts.bounds.domain import feasibility
from tasks.contracts.bounds.pointwise import ceilings, floors
from tasks.contracts.iteration import common
from tasks.contracts.tables import Bounds

OFF_SUBSPACE = 1e-8  # with a singular chain, promises must lie in its column space


class ContractSolution(ContractPaths, ContractCosts):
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
            menus = solved(self._promising(self._policy).menus(np.full(len(states), kind), states))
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
        return shaped(xr.Dataset({n: ("state", v) for n, v in columns.items()}), promise)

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
        menus = solved(
            self._promising(self._choose(certified)).menus(np.full(len(states), kind), states)
        )
        result = self._menu_dataset(menus.controls, menus.states)
        result["slack"] = (("state", "type"), self._delivered(menus) - promises)
        return shaped(result, promise)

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
        return shaped(self._menu_dataset(controls, next_states), promise)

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
