"""What every part of a contract's solution needs: its period, its values and its promises."""

from typing import Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from model_specs import InputError
from model_specs.errors import suggestion
from pipeline.families.base_solution import Solution
from pipeline.store.records import Run
from tasks.arrays import Floats, Ints
from tasks.contracts.form.economy import Economy
from tasks.contracts.results.offers import Offers
from tasks.contracts.results.values import Values
from tasks.errors import RunError

Name = str | int | None  # of a type or a public state, or its position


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
        return bool(self._values.tables) and self._economy.has_bounds

    def _need_bounds(self) -> None:
        if not self._values.tables:
            raise InputError("method: a run with method=paper has no bounds. Use the default.")
        if not self._economy.has_bounds:
            raise InputError(
                "store: an earlier release solved this model without bounds, as it is not convex. "
                "Resume the run to get them."
            )

    def _checked(self, certified: bool | None) -> bool | None:
        if certified:
            self._need_bounds()
        return certified

    def _public(self, public: Name) -> int:
        """A public state's position. By default it is the first."""
        names = self._economy.events.public
        if public is None or (isinstance(public, int | np.integer) and 0 <= public < len(names)):
            return int(public or 0)
        if not names:
            raise InputError("public: this model has no public states. Leave it out.")
        if str(public) not in names:
            raise InputError(f"public: {public!r} is unknown. {suggestion(str(public), [*names])}")
        return names.index(str(public))

    def _stage(self, public: Name) -> int:
        return int(self._economy.stage(self._period, self._public(public)))

    def _previous(self, previous: Name) -> int:
        if previous is None and len(self.types) > 1:
            raise InputError(f"previous: missing. Give the previous type, one of {self.types}.")
        return 0 if previous is None else self._index(previous)

    def _starts(self, kinds: Ints, states: Ints | int) -> Ints:
        """Their numbers. One that the run showed to have no contract is refused."""
        starts = kinds * self._economy.public_count + states
        for start in np.unique(starts)[
            np.isneginf(self.payoff.upper.values.ravel()[np.unique(starts)])
        ]:
            if not self._period:
                raise InputError(
                    f"start: no contract exists {self._economy.start_named(start)}. Choose another."
                )
        return starts

    def _parse(self, promise: ArrayLike, previous: Name) -> tuple[Ints, Floats]:
        """The previous type and the promises in the solver's units, with a row for each vector."""
        kind = self._previous(previous)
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

    def _offers(
        self, promise: ArrayLike, previous: Name, public: Name, certified: bool | None
    ) -> Offers:
        policy = self._values.policy(self._period, self._checked(certified))
        menus = policy.at_promises(self._stage(public), *self._parse(promise, previous))
        if (
            menus.solved.all()
            and (offers := self._values.offers(self._period, menus, certified)).is_solved.all()
        ):
            return offers
        raise RunError(
            "A Bellman solve failed with every solver. Check that the promise is feasible."
        )


def shaped(result: xr.Dataset, promise: ArrayLike) -> xr.Dataset:
    return result if np.ndim(promise) == 2 else result.isel(state=0)
