"""What every part of a contract's solution needs: its periods, its policies and its bounds."""

from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from model_specs import InputError
from pipeline.families.base_solution import Solution
from pipeline.store.history import latest
from pipeline.store.records import Run
from tasks.arrays import Floats, weighted
from tasks.contracts.format_1 import DependablePolicy
from tasks.contracts.iteration import accuracy, common
from tasks.contracts.iteration.state import Period
from tasks.contracts.leaf.problem import Menus
from tasks.contracts.model.economy import Economy
from tasks.contracts.policy import CertifiedPolicy, Policy, ResidualPolicy
from tasks.contracts.settings import ContractSettings
from tasks.contracts.tables import Bounds
from tasks.errors import RunError
from tasks.job import Job


class ContractReading(Solution):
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

    def at(self, period: int) -> Self:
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
        return type(self)(self._run, later, self._job.settings, periods, self._prefers_certified)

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
        menus = solved(self._choose(certified).first_menus(np.array([kind])))
        return weighted(menus.utility, self._economy.program.basis)

    def _delivered(self, menus: Menus) -> Floats:
        return self._economy.promises(weighted(menus.utility, self._economy.program.basis))


def shaped(result: xr.Dataset, promise: ArrayLike) -> xr.Dataset:
    return result if np.ndim(promise) == 2 else result.isel(state=0)


def solved(menus: Menus) -> Menus:
    if not menus.solved.all():
        raise RunError(
            "A Bellman solve failed with every solver. Check that the promise is feasible."
        )
    return menus
