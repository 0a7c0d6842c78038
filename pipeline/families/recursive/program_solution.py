"""A solved dynamic program."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from model_specs import InputError
from pipeline.families.base_solution import check_simulation
from pipeline.families.recursive.program import ProgramFamily
from pipeline.families.recursive.solution import RecursiveSolution, shaped
from pipeline.store.history import latest
from pipeline.store.records import Run
from tasks.arrays import Floats
from tasks.errors import RunError
from tasks.recursive.bands import policy_quantiles
from tasks.recursive.diagnosis import describe_place, likely_cause
from tasks.recursive.euler import euler_errors
from tasks.recursive.settings import WITH_A_POSTERIOR
from tasks.recursive.space import Places
from tasks.recursive.stage import Stage
from tasks.tally import Tally

if TYPE_CHECKING:
    from sklearn.mixture import BayesianGaussianMixture

FAR = 0.25  # outside the domain of the solution, as a share of its width
MAX_DRAWS = 100_000


def _check_level(level: float) -> None:
    if not 0 < level < 1:
        raise InputError("level: give a probability between 0 and 1.")


class ProgramSolution(RecursiveSolution[Any]):
    """A solved dynamic program. A state is a vector, or an array with one in each row.

    Examples
    --------
    >>> import dyninc
    >>> model = dyninc.dynamic_program(
    ...     states={"cake": (0, 1)},
    ...     controls={"bite": (0, 1)},
    ...     reward=lambda bite: dyninc.crra(bite, 1),
    ...     motion=lambda cake, bite: cake - bite,
    ...     beta=1,
    ...     horizon=4,
    ... )
    >>> solution = dyninc.solve(model, progress=False)
    >>> [round(float(solution.at(period).policy([1.0]).bite), 3) for period in range(4)]
    [0.25, 0.333, 0.5, 1.0]
    """

    def __init__(
        self, run: Run, family: ProgramFamily[Any], state: object, period: int = 0
    ) -> None:
        self._program, self._method = family.program.at(period), family
        super().__init__(run, family, state, self._program.space)

    def at(self, period: int) -> "ProgramSolution":
        """With a finite horizon, the solution with the values and policies of a later period.

        Parameters
        ----------
        period
            How many periods later. The first is 0.
        """
        if self._program.horizon is None:
            return self
        left = self._program.horizon - self._space.period
        if period not in range(left):
            raise InputError(f"period: give a whole number from 0 to {left - 1}.")
        later = ProgramSolution(
            self._run, self._method, self._stored, self._space.period + int(period)
        )
        if self._stored is not None:
            later._stages = self._stages
        return later

    def value(self, state: ArrayLike, shock: str | int = 0) -> float | Floats:
        """The expected discounted sum of rewards.

        Parameters
        ----------
        state, shock
            The state, in the order of `states`, and the shock's name or position.
        """
        values = self._stage.value(self._parse(state, shock))
        return values if np.ndim(state) == 2 else float(values[0])

    def value_band(self, state: ArrayLike, shock: str | int = 0, level: float = 0.95) -> xr.Dataset:
        """The value's `mean`, and a band from `low` to `high`. It is a belief, not a bound.

        Parameters
        ----------
        state, shock
            As for `value`.
        level
            The probability of the band: a GP's credible band, or else a normal one whose
            deviation is the Bellman residual there, paid in every remaining period.
        """
        from scipy.special import ndtri

        _check_level(level)
        places = self._parse(state, shock)
        mean, reach = (
            self._stage.value(places),
            ndtri((1 + level) / 2) * self._stage.deviation(places),
        )
        return shaped(
            self._dataset("point", {"mean": mean, "low": mean - reach, "high": mean + reach}), state
        )

    def policy_band(
        self,
        state: ArrayLike,
        shock: str | int = 0,
        level: float = 0.95,
        draws: int = 200,
        seed: int = 0,
    ) -> xr.Dataset:
        """What `policy` gives, over a dimension `band`: `low`, `median` and `high`.

        Next period's value is drawn from a GP's posterior, and the choice is solved for against
        each draw. The band is a belief about that one fit, and not a bound.

        Parameters
        ----------
        state, shock
            As for `value`.
        level
            The share of the draws that lie within the band.
        draws
            How many value functions to draw.
        seed
            The same seed gives the same draws.

        Examples
        --------
        >>> band = dyninc.solve("ramsey", approximator="gp", progress=False).policy_band([3.0])
        >>> low, median, high = band.consumption.values
        >>> bool(low < median < high)
        True
        """
        if (approximator := self._method.settings.approximator) not in WITH_A_POSTERIOR:
            raise InputError(
                f"policy_band: the approximator {approximator} has no posterior to draw from. "
                f"Solve with one of {', '.join(WITH_A_POSTERIOR)}, or see `errors`."
            )
        _check_level(level)
        least = int(np.ceil(round(2 / (1 - level), 6))) - 1
        if not (isinstance(draws, int | np.integer) and least <= draws <= MAX_DRAWS):
            raise InputError(
                f"draws: a level of {level:g} needs a whole number of at least {least:,}. Give at "
                f"most {MAX_DRAWS:,}."
            )
        check_simulation(1, 1, seed)
        places, shares = self._parse(state, shock), 0.5 + level * np.array([-0.5, 0, 0.5])
        quantiles, solved = policy_quantiles(
            self._stages, self._space.period, places, self._choices(places), shares, draws, seed
        )
        if solved.min() < level * draws:
            warnings.warn(
                f"Only {solved.min()} of {draws} draws were solved at the state "
                f"{places.states[solved.argmin()].tolist()!r:.200}. The band omits the others.",
                RuntimeWarning,
                stacklevel=2,
            )
        last = {name: "state" if name == "next_state" else f"{name}_element" for name in quantiles}
        variables = {n: (("point", "band", last[n])[: v.ndim], v) for n, v in quantiles.items()}
        coords = {"band": ["low", "median", "high"], "state": self.states}
        return shaped(xr.Dataset(variables, coords), state)

    def errors(self, state: ArrayLike, shock: str | int = 0) -> xr.Dataset:
        """The `bellman_residual` in units of value, and the relative `euler_error`.

        Parameters
        ----------
        state, shock
            As for `value`.
        """
        places, stage = self._parse(state, shock), self._stage
        decisions, euler = stage.decide(places, Tally()), np.full(len(places), np.nan)
        if (solved := decisions.solved).any():
            euler[solved] = euler_errors(
                self._stages, self._space.period, places[solved], decisions[solved], Tally()
            )
        residuals = np.where(solved, decisions.value - stage.value(places), np.nan)
        return shaped(
            self._dataset("point", {"bellman_residual": residuals, "euler_error": euler}), state
        )

    @property
    def active_subspace(self) -> xr.Dataset:
        """The `eigenvalues`, and the `directions` that the value uses, in the unit cube."""
        eigenvalues, directions = self._stage.subspace()
        variables = {
            "eigenvalues": ("rank", eigenvalues),
            "directions": (("state", "direction"), directions),
        }
        return xr.Dataset(variables, coords={"state": self.states})

    def ergodic_set(self, seed: int = 0) -> "BayesianGaussianMixture":
        """A scikit-learn BayesianGaussianMixture, fitted to the states that long paths visit.

        Parameters
        ----------
        seed
            Of the paths and the fit.
        """
        from tasks.recursive.gp import ergodic

        return ergodic.learn(self._stages, seed, Tally())

    @cached_property
    def _stages(self) -> Sequence[Stage]:
        return self._method.stages(self._state)

    @property
    def _stage(self) -> Stage:
        return self._stages[self._space.period]

    def _parse(self, state: ArrayLike, shock: str | int) -> Places:
        places = super()._parse(state, shock)
        for axis, levels in self._program.levels.items():
            if not np.isclose(places.states[:, [axis]], levels).any(axis=1).all():
                message = f"{self.states[axis]} only takes the values {levels.tolist()}."
                warnings.warn(f"{message} Others are not checked.", RuntimeWarning, stacklevel=3)
        return places

    def _band(self, states: Floats, shock: int) -> xr.Dataset:
        return self.value_band(states, shock)

    def _drawn(self, states: Floats, shock: int) -> Floats:
        low, high = self._stage.domain
        line = self._program.on_levels(low + self._space.to_unit(states) * (high - low))
        return np.asarray(line[self._stage.decide(self._parse(line, shock), Tally()).solved])

    def _choices(self, places: Places) -> Floats:
        stage, space = self._stage, self._space
        if (
            np.abs(places.states - stage.domain.mean(axis=0))
            > (0.5 + FAR) * np.ptp(stage.domain, axis=0)
        ).any():
            is_ergodic = latest(self._run.history).get("on_ergodic_set")
            where = "the states that paths visit" if is_ergodic else "the limits of the states"
            warnings.warn(
                f"The state is far outside {where}, so its policy is not checked.",
                RuntimeWarning,
                stacklevel=3,
            )
        decisions = stage.decide(places, Tally())
        if not decisions.solved.all():
            shock, state = (
                column[decisions.solved.argmin()] for column in (places.types, places.states)
            )
            place = describe_place(self._program, space.period, shock, dict(enumerate(state[:10])))
            raise RunError(
                f"The solve at {place} failed. {likely_cause(self._program, shock, state)}"
            )
        return decisions.controls

    def _walk(
        self, first: Places, steps: int, rng: np.random.Generator
    ) -> tuple[Places, dict[str, Floats]]:
        """A finite horizon ends the path."""
        if self._program.horizon is None:
            return super()._walk(first, steps, rng)
        visited, rows = [first], []
        for view in map(self.at, range(min(steps, self._program.horizon - self._space.period))):
            choices = view._choices(visited[-1])
            rows.append(view._space.outcomes(visited[-1], choices))
            visited.append(view._space.moved(visited[-1], choices, rng))
        return Places.join(visited[:-1]), {
            name: np.concatenate([row[name] for row in rows]) for name in rows[0]
        }

    def _outcome(self, name: str | None, states: Floats, shock: str | int) -> Floats:
        if name in (None, "value"):
            return np.asarray(self.value(states, shock))
        return super()._outcome(name, states, shock)
