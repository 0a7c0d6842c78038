"""One period of a dynamic program, with its value function and the future that it faces."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from tasks.arrays import Flags, Floats, Table, stream
from tasks.gp.subspaces import spectrum
from tasks.recursive.program import Program
from tasks.recursive.space import Places
from tasks.tally import Tally


@dataclass(frozen=True)
class Decisions(Table):
    solved: Flags
    controls: Floats  # the continuous ones, and then each discrete choice's position
    value: Floats  # minus infinity where it is certain that no choice is feasible
    reward: Floats
    gradient: Floats  # of the value in the state, by the envelope theorem
    following: Floats  # (n, branch, dimension)
    violation: Floats
    worth: Floats  # about how much the reward changes when the controls double

    @property
    def is_infeasible(self) -> Flags:
        return np.asarray(self.value == -np.inf)


class Stage(ABC):
    program: Program
    domain: Floats  # (2, dimension): the box on which the value is known

    @abstractmethod
    def value(self, places: Places) -> Floats: ...

    @abstractmethod
    def slopes(self, places: Places) -> Floats:
        """(n, dimension), of the value."""

    def deviation(self, places: Places) -> Floats:
        """How far the value is believed to be off: by default its residual, in every period."""
        residuals = self.decide(places, Tally()).value - self.value(places)
        return np.abs(residuals) * self.program.annuity

    def subspace(self) -> tuple[Floats, Floats]:
        """The spectrum of the gradients, and the directions in use, for the box as a unit cube."""
        space, (low, high) = self.program.space, self.domain
        states = low + space.spread(200, 0, "subspace") * (high - low)
        slopes = self.slopes(Places.every(states, len(space.types)))
        return spectrum(slopes * (space.high - space.low))[0], np.eye(space.dimension)

    @abstractmethod
    def guess(self, places: Places) -> Floats:
        """Controls to start from."""

    @abstractmethod
    def solve(self, places: Places, controls: Floats) -> Decisions:
        """The best continuous controls, with the discrete choices kept as they are."""

    @abstractmethod
    def solve_tilted(
        self, places: Places, controls: Floats, weight: float, tilt: Floats
    ) -> Decisions:
        """The nearest best controls if the future counts `weight` times, and the next states are
        worth `tilt` (n, branch, dimension) more at the margin.
        """

    @abstractmethod
    def marginal(self, places: Places, following: Floats, *, calm: bool = False) -> Floats:
        """The future's slopes in the next states. If `calm`, without the noise added to them."""

    @property
    @abstractmethod
    def typical_controls(self) -> Floats:
        """The mean size of each continuous one."""

    def draws(self, later: Self, rng: np.random.Generator) -> Iterator[Self]:
        """This period again and again, facing draws from the posterior of the `later` value."""
        raise NotImplementedError

    def decide(self, places: Places, tally: Tally, guess: Floats | None = None) -> Decisions:
        """The best of all choices."""
        program, count = self.program, len(self.program.space.choice_names)
        controls = (self.guess(places) if guess is None else guess).copy()
        best = None
        for option in program.options:
            controls[:, count:] = option
            found = self.solve(places, controls)
            if best is None:
                best = found
                continue
            is_better = np.where(
                best.solved, found.solved & (found.value > best.value), ~found.is_infeasible
            )
            best.put(np.flatnonzero(is_better), found[is_better])
        assert best is not None
        problems = {**places.columns(), "period": np.full(len(places), program.space.period)}
        tally.count(best.solved | best.is_infeasible, problems)
        return best

    @cached_property
    def spread(self) -> float:
        """Of the value between ordinary states and shocks. A wall where it falls without end
        makes its whole range useless as a scale.
        """
        rng, (low, high) = stream(0, "spread"), self.domain
        kinds = rng.integers(len(self.program.space.types), size=64)
        values = self.value(
            Places(kinds, low + rng.uniform(0.1, 0.9, (64, len(low))) * (high - low))
        )
        quartiles = np.quantile(values, [0.25, 0.75])
        return (
            float(np.ptp(quartiles) + 1e-3 * np.ptp(values) + 1e-6 * np.abs(quartiles).max())
            or 1e-200
        )

    def scale(self, decisions: Decisions) -> Floats:
        """Of one period's reward, which a Bellman residual is judged against."""
        least = np.fmax(self.spread / self.program.annuity, 1e-7 * np.abs(decisions.value))
        return np.asarray(np.fmax(decisions.worth, least))


def middle_controls(program: Program, count: int) -> Floats:
    return np.tile(
        np.append(program.space.choice_limits.mean(axis=0), program.options[0]), (count, 1)
    )
