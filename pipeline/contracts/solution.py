"""A solved contract, in the user's units."""

from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from model_specs import InputError
from pipeline.contracts import steps
from pipeline.contracts.settings import ContractSettings
from pipeline.contracts.state import ContractState
from pipeline.errors import RunError
from pipeline.graph import Job
from pipeline.history import latest
from pipeline.solution import Solution
from pipeline.store.records import Run
from tasks.arrays import Floats, stream, weighted
from tasks.bellman.economy import Economy
from tasks.bellman.problem import Menus
from tasks.bounds.domain import feasibility
from tasks.bounds.pointwise import ceilings, floors
from tasks.bounds.tables import Bounds
from tasks.contracts.policy import CertifiedPolicy, DependablePolicy, Policy
from tasks.contracts.simulation import periods

OFF_SUBSPACE = 1e-8  # with a singular chain, promises must lie in its column space
MAX_SIMULATED = 10_000_000


class ContractSolution(Solution):
    """Methods that take promises take one vector, or an array with one in each row."""

    def __init__(
        self, run: Run, economy: Economy, settings: ContractSettings, state: ContractState | None
    ) -> None:
        super().__init__(run)
        self._economy, self._stored_state = economy, state
        # Reading a solution must not need the back end that made it.
        self._job = Job(
            economy,
            ContractSettings(
                method=settings.method, kernel=settings.kernel, penalty=settings.penalty
            ),
            0,
        )

    @property
    def payoff(self) -> xr.Dataset:
        """The principal's best payoff by previous type. A bound is NaN where there is none."""
        last, unknown = latest(self._run.history), np.full(len(self.types), np.nan)
        columns = {
            n: ("type", np.array(last.get(n, unknown))) for n in ("estimate", "lower", "upper")
        }
        return xr.Dataset(columns, coords={"type": self.types})

    def start(self, previous: str | int, *, certified: bool = False) -> Floats:
        """The promise vector at which the best contract starts."""
        return self._economy.promises(self._first_state(self._index(previous), certified))[0]

    def value(self, promise: ArrayLike, previous: str | int) -> float | Floats:
        """The principal's value: the GP, within the bounds. Minus infinity where infeasible."""
        kind, (states, promises) = self._index(previous), self._parse(promise)
        values = self._economy.payoff_unit * self._policy.value(kind, states)
        if self._state.bounds is not None:
            bounds = self.value_bounds(promises, previous)
            values = np.minimum(np.maximum(values, bounds.lower.values), bounds.upper.values)
        return values if np.ndim(promise) == 2 else float(values[0])

    def value_bounds(self, promise: ArrayLike, previous: str | int) -> xr.Dataset:
        """`lower` and `upper` on the value, and the GP's standard deviation `std`."""
        kind, (states, promises) = self._index(previous), self._parse(promise)
        solver, types, gp = self._policy.solver, np.full(len(states), kind), self._state.gps[kind]
        lower = upper = np.full(len(states), np.nan)
        if (bounds := self._state.bounds) is not None:
            possible = self._feasibility(bounds, states, promises) >= 0
            lower = np.where(possible, floors(solver, bounds.points, types, states)[0], -np.inf)
            upper = np.where(possible, ceilings(solver, bounds.planes, types, states)[0], -np.inf)
        std = np.sqrt(gp.variance(states))
        columns = {"lower": lower, "upper": upper, "std": std}
        unit = self._economy.payoff_unit
        return _shaped(xr.Dataset({n: ("state", unit * v) for n, v in columns.items()}), promise)

    def feasibility(self, promise: ArrayLike) -> str | np.ndarray:
        """ "feasible", "infeasible", or "undecided" between the inner and the outer set."""
        states, promises = self._parse(promise)
        signs = self._feasibility(self._bounds, states, promises).astype(int)
        words = np.array(["undecided", "feasible", "infeasible"])[signs]
        return words if np.ndim(promise) == 2 else str(words[0])

    def policy(
        self, promise: ArrayLike, previous: str | int, *, certified: bool = False
    ) -> xr.Dataset:
        """The menu from a Bellman solve: outcomes and next promises by report, and the slack.

        The slack is the promise delivered less the one asked for, and zero if that is feasible.
        The `certified` menu is that of the lower bound's contract, not of the GP.
        """
        kind, (states, promises) = self._index(previous), self._parse(promise)
        menus = _solved(self._choose(certified).menus(np.full(len(states), kind), states))
        result = self._menu_dataset(menus.controls, menus.states)
        result["slack"] = (("state", "type"), self._delivered(menus) - promises)
        return _shaped(result, promise)

    def approximate_policy(self, promise: ArrayLike, previous: str | int) -> xr.Dataset:
        """The menu read from the policy GPs. It is smooth and quick, and only nearly feasible."""
        kind, (states, _) = self._index(previous), self._parse(promise)
        stored = self._state.policy_gps
        gp = stored[kind] if stored else steps.fit_policy(self._job, self._state, kind)
        choices = gp.mean(states).reshape(len(states), len(self.types), -1)
        controls, next_states = np.split(choices, [self._economy.program.controls], axis=2)
        return _shaped(self._menu_dataset(np.clip(controls, 0, 1), next_states), promise)

    def simulate(
        self,
        steps: int = 1000,
        start: str | int | None = None,
        seed: int = 0,
        paths: int | None = None,
        *,
        certified: bool = False,
    ) -> xr.Dataset:
        """The best contract after previous type `start` (the first type by default), over `step`.

        With `paths`, that many independent contracts along a dimension `path`.
        """
        count = 1 if paths is None else paths
        if not (steps >= 1 and count >= 1 and steps * count <= MAX_SIMULATED):
            raise InputError(
                f"steps: give at least 1, and at most {MAX_SIMULATED:,} over all paths."
            )
        if seed < 0:
            raise InputError("seed: give a whole number that is not negative.")
        economy, kind = self._economy, 0 if start is None else self._index(start, "start")
        states = np.repeat(self._first_state(kind, certified), count, axis=0)
        chain, names, rows = economy.program.transition, np.array(self.types), []
        policy = self._choose(certified)
        walk = periods(policy, np.full(count, kind), states, chain, stream(seed, "user"))
        for period in islice(walk, steps):
            menus, drawn = _solved(period.menus), (np.arange(count), period.reports)
            promises, outcomes = economy.promises(period.states), economy.outcomes(menus.controls)
            rows.append(
                {
                    "previous": names[period.previous],
                    "report": names[period.reports],
                    **dict(zip(economy.outcome_names, outcomes[drawn].T, strict=True)),
                    "payoff": economy.payoff_unit * menus.flow[drawn],
                    "value": economy.payoff_unit * menus.value,
                    "promise": promises,
                    "slack": self._delivered(menus) - promises,
                }
            )
        columns = {name: np.stack([row[name] for row in rows], axis=1) for name in rows[0]}
        result = xr.Dataset(
            {name: (("path", "step", "type")[: v.ndim], v) for name, v in columns.items()},
            coords={"step": np.arange(steps), "type": self.types},
        )
        return result.isel(path=0) if paths is None else result

    def _own_figures(self) -> dict[str, Any]:
        from pipeline.contracts.figures import contract_figures

        return contract_figures(self)

    @property
    def _state(self) -> ContractState:
        if self._stored_state is None:
            raise InputError(f"{self.store}: no iteration has finished yet. Wait, or resume it.")
        return self._stored_state

    @cached_property
    def _policy(self) -> Policy:
        state = self._state
        if state.bounds is None:
            return steps.policy_of(self._job, state.gps, None)
        # Giving this much up in every period would cost no more than the bounds are wide.
        margin = (1 - self._economy.program.discount) * (
            state.bounds.upper - state.bounds.lower
        ).max()
        return DependablePolicy(steps.leaf_solver(self._job), state.bounds, state.gps, margin)

    def _choose(self, certified: bool) -> Policy:
        return (
            CertifiedPolicy(self._policy.solver, self._bounds.points) if certified else self._policy
        )

    @property
    def _bounds(self) -> Bounds:
        if self._state.bounds is None:
            raise InputError("method: a run with method=paper has no bounds. Use the default.")
        return self._state.bounds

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

    def _first_state(self, kind: int, certified: bool) -> Floats:
        menus = _solved(self._choose(certified).first_menus(np.array([kind])))
        return weighted(menus.utility, self._economy.program.basis)

    def _delivered(self, menus: Menus) -> Floats:
        return self._economy.promises(weighted(menus.utility, self._economy.program.basis))

    def _feasibility(self, bounds: Bounds, states: Floats, promises: Floats) -> Floats:
        miss = np.abs(self._economy.promises(states) - promises).max(axis=1)
        signs = feasibility(self._policy.solver, bounds, states)
        return np.where(miss > OFF_SUBSPACE * self._economy.utility_unit, -1, signs)

    def _menu_dataset(self, controls: Floats, next_states: Floats) -> xr.Dataset:
        economy, outcomes = self._economy, self._economy.outcomes(controls)
        result = xr.Dataset(coords={"report": self.types, "type": self.types})
        for i, name in enumerate(economy.outcome_names):
            result[name] = (("state", "report"), outcomes[:, :, i])
        result["promise"] = (("state", "report", "type"), economy.promises(next_states))
        return result


def _shaped(result: xr.Dataset, promise: ArrayLike) -> xr.Dataset:
    return result if np.ndim(promise) == 2 else result.isel(state=0)


def _solved(menus: Menus) -> Menus:
    if not menus.solved.all():
        raise RunError(
            "A Bellman solve failed with every solver. Check that the promise is feasible."
        )
    return menus
