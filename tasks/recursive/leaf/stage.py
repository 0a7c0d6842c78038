"""A period whose leaves are solved in batches, against a value known at scattered states."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from tasks.arrays import Floats, Ints
from tasks.recursive.leaf.batches import Batch, Outlook, Prospects
from tasks.recursive.program import Program
from tasks.recursive.space import Places
from tasks.recursive.stage import Decisions, Stage, middle_controls

BATCH_NUMBERS = 400_000  # in the largest array of a batch


class BatchedStage(Stage):
    leaf: type[Batch] = Batch

    def __init__(self, program: Program, inputs: Floats, controls: Floats) -> None:
        """`controls` (shock, input, control) may have no rows yet."""
        self.program, self.inputs, self.controls = program, inputs, controls
        self.domain = np.array([inputs.min(axis=0), inputs.max(axis=0)])

    @abstractmethod
    def prospects(self, *, calm: bool) -> Prospects:
        """The future. If `calm`, without the noise that is added to the state."""

    @property
    @abstractmethod
    def width(self) -> int:
        """How many numbers the future holds at once for one next state."""

    @cached_property
    def future(self) -> Prospects:
        return self.prospects(calm=False)

    @cached_property
    def typical_controls(self) -> Floats:
        own = self.controls[:, :, : len(self.program.space.choice_names)]
        return np.asarray(np.abs(own).sum(axis=(0, 1)) / max(own.shape[0] * own.shape[1], 1))

    def guess(self, places: Places) -> Floats:
        if not self.controls.size:
            return middle_controls(self.program, len(places))
        shares = self.program.space.to_unit
        return np.asarray(
            self.controls[
                places.types, cdist(shares(places.states), shares(self.inputs)).argmin(axis=1)
            ]
        )

    def marginal(self, places: Places, following: Floats, *, calm: bool = False) -> Floats:
        future = self.prospects(calm=True) if calm else self.future
        return future(np.arange(len(places)), places.types, following).gradient

    def solve(self, places: Places, controls: Floats) -> Decisions:
        return self._batches(places, controls, lambda _: self.future)

    def solve_tilted(
        self, places: Places, controls: Floats, weight: float, tilt: Floats
    ) -> Decisions:
        return self._batches(places, controls, lambda part: Tilted(self.future, weight, tilt[part]))

    def _batches(
        self, places: Places, controls: Floats, future: Callable[[slice], Prospects]
    ) -> Decisions:
        program, count = self.program, len(self.program.space.choice_names)
        width = len(program.branches) * self.width
        size = max(1, BATCH_NUMBERS // max(width, 10 * count))
        parts = [slice(first, first + size) for first in range(0, len(places), size)]
        return Decisions.join(
            [
                self.leaf(program, future(p), places[p], controls[p, count:]).solve(
                    controls[p, :count] if self.controls.size else None
                )
                for p in parts
            ]
        )


class Tilted:
    """A future that counts `weight` times, and marginal values (n, branch, dimension) on top."""

    def __init__(self, future: Prospects, weight: float, tilt: Floats) -> None:
        self.future, self.weight, self.tilt, self.directions = (
            future,
            weight,
            tilt,
            future.directions,
        )

    def __call__(self, rows: Ints, types: Ints, following: Floats) -> Outlook:
        value, gradient, *bends = (
            self.weight * part for part in self.future(rows, types, following)
        )
        return Outlook(
            value + (self.tilt[rows] * following).sum(axis=(1, 2)),
            gradient + self.tilt[rows],
            *bends,
        )
