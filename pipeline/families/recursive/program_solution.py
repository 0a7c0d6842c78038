"""A solved dynamic program."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from model_specs import InputError
from pipeline.families.recursive.solution import RecursiveSolution, only_solved, shaped
from tasks.arrays import Floats
from tasks.recursive import ergodic
from tasks.recursive.evaluation import decide, euler_errors
from tasks.recursive.program import Future
from tasks.recursive.program_state import ProgramState
from tasks.recursive.space import Places
from tasks.tally import Tally

if TYPE_CHECKING:
    from sklearn.mixture import BayesianGaussianMixture


class ProgramSolution(RecursiveSolution[ProgramState]):
    def value(self, state: ArrayLike, shock: str | int = 0) -> float | Floats:
        values = self._state.values(self._parse(state, shock))
        return values if np.ndim(state) == 2 else float(values[0])

    def value_band(self, state: ArrayLike, shock: str | int = 0, level: float = 0.95) -> xr.Dataset:
        """The GP's `mean` and a credible band from `low` to `high`. It is a belief, not a bound."""
        from scipy.special import ndtri

        if not 0 < level < 1:
            raise InputError("level: give a probability between 0 and 1.")
        places, values = self._parse(state, shock), self._state.values
        covariance = values.gp.covariance
        # The noise is what the value varies by off the active subspace.
        variance = (
            values.gp.variance(places.states @ values.directions)
            + covariance.noise * covariance.amplitude
        )
        mean, reach = values(places), ndtri((1 + level) / 2) * np.sqrt(variance)
        return shaped(
            self._dataset("point", {"mean": mean, "low": mean - reach, "high": mean + reach}), state
        )

    def errors(self, state: ArrayLike, shock: str | int = 0) -> xr.Dataset:
        """The `bellman_residual` in units of value, and the relative `euler_error`."""
        places, program = self._parse(state, shock), self._family.model
        decisions = decide(program, self._future, places, Tally())
        columns = {
            "bellman_residual": np.where(
                decisions.solved, decisions.value - self._state.values(places), np.nan
            ),
            "euler_error": euler_errors(program, self._future, places, decisions, Tally()),
        }
        return shaped(self._dataset("point", columns), state)

    @property
    def active_subspace(self) -> xr.Dataset:
        """The `eigenvalues`, and the `directions` that the GP uses, both in the unit cube."""
        directions = self._state.values.directions * (self._space.high - self._space.low)[:, None]
        variables = {
            "eigenvalues": ("rank", self._state.eigenvalues),
            "directions": (("state", "direction"), directions),
        }
        return xr.Dataset(variables, coords={"state": self.states})

    def ergodic_set(self, seed: int = 0) -> "BayesianGaussianMixture":
        """A scikit-learn BayesianGaussianMixture, fitted to the states that long paths visit."""
        return ergodic.learn(self._family.model, self._state.values, seed, Tally())

    def _band(self, states: Floats, shock: int) -> xr.Dataset:
        return self.value_band(states, shock)

    @cached_property
    def _future(self) -> Future:
        return Future(self._family.model, self._state.values)

    def _choices(self, places: Places) -> Floats:
        shares = self._space.to_unit
        nearest = cdist(shares(places.states), shares(self._state.inputs)).argmin(axis=1)
        guess = self._state.controls[places.types, nearest]
        decisions = decide(self._family.model, self._future, places, Tally(), guess)
        return only_solved(decisions.controls, decisions.solved, places)

    def _outcome(self, name: str | None, states: Floats, shock: str | int) -> Floats:
        return (
            np.asarray(self.value(states, shock))
            if name in (None, "value")
            else super()._outcome(name, states, shock)
        )
