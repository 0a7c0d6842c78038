"""What every part of a contract's solution needs: its period, its values and its promises."""

from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from model_specs import InputError
from pipeline.families.base_solution import Solution
from pipeline.store.records import Run
from tasks.arrays import Floats, Ints
from tasks.contracts.form.economy import Economy
from tasks.contracts.leaf.problem import Menus
from tasks.contracts.results.values import Values
from tasks.errors import RunError


class ContractReading(Solution):
    def __init__(self, run: Run, economy: Economy, values: Values | None, period: int = 0) -> None:
        super().__init__(run)
        self._economy = economy if values is None else values.economy
        self._found, self._period = values, period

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
        if self._left is None:
            return self
        if period not in range(self._left):
            raise InputError(f"period: give a whole number from 0 to {self._left - 1}.")
        return type(self)(self._run, self._economy, self._found, self._period + int(period))

    @property
    def _left(self) -> int | None:
        """Periods, this one included."""
        return self._economy.horizon and self._economy.horizon - self._period

    @property
    def _values(self) -> Values:
        return self._begun(self._found)

    @property
    def _has_bounds(self) -> bool:
        return bool(self._values.tables) and self._economy.convex

    def _need_bounds(self) -> None:
        if not self._values.tables:
            raise InputError("method: a run with method=paper has no bounds. Use the default.")
        if not self._economy.convex:
            raise InputError("model: it could not be shown to be convex, so it has no bounds.")

    def _checked(self, certified: bool | None) -> bool | None:
        if certified:
            self._need_bounds()
        return certified

    def _parse(self, promise: ArrayLike, previous: str | int) -> tuple[Ints, Floats]:
        """The previous type and the promises in the solver's units, with a row for each vector."""
        kind = self._index(previous)
        try:
            promises = np.atleast_2d(np.asarray(promise, dtype=float))
        except (TypeError, ValueError):
            promises = np.zeros((0, 0))
        if promises.shape[1:] != (len(self.types),) or np.isinf(promises).any():
            raise InputError(
                f"promise: give {len(self.types)} finite numbers, in the order {self.types}, "
                "or an array with one such vector in each row. A NaN leaves that promise free."
            )
        return np.full(len(promises), kind), self._economy.scaled_utilities(promises, self._period)

    def _menus(self, kinds: Ints, promises: Floats, certified: bool | None) -> Menus:
        policy = self._values.policy(self._period, self._checked(certified))
        return solved(policy.at_promises(self._period, kinds, promises))


def shaped(result: xr.Dataset, promise: ArrayLike) -> xr.Dataset:
    return result if np.ndim(promise) == 2 else result.isel(state=0)


def solved(menus: Menus) -> Menus:
    if not menus.solved.all():
        raise RunError(
            "A Bellman solve failed with every solver. Check that the promise is feasible."
        )
    return menus
