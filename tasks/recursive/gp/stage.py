"""A period whose value function is a GP, with the leaf that solves in batches."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from tasks.arrays import Floats
from tasks.recursive.gp.values import Future, Tilted, ValueFunction, slopes_of
from tasks.recursive.leaf.batches import Batch, Prospects
from tasks.recursive.program import Program
from tasks.recursive.space import Places
from tasks.recursive.stage import Decisions, Stage, middle_controls

BATCH_NUMBERS = 400_000  # in the largest array of a batch


class GPStage(Stage):
    def __init__(
        self,
        program: Program,
        values: ValueFunction,
        later: ValueFunction,
        inputs: Floats,
        controls: Floats,
        eigenvalues: Floats,
    ) -> None:
        """`controls` (shock, input, control) may have no rows yet."""
        self.program, self.values, self.later, self.inputs, self.controls = (
            program,
            values,
            later,
            inputs,
            controls,
        )
        self.eigenvalues = eigenvalues
        self.domain = np.array([inputs.min(axis=0), inputs.max(axis=0)])

    @cached_property
    def future(self) -> Future:
        return Future.of(self.program, self.later)

    @cached_property
    def typical_controls(self) -> Floats:
        own = self.controls[:, :, : len(self.program.space.choice_names)]
        return np.asarray(np.abs(own).sum(axis=(0, 1)) / max(own.shape[0] * own.shape[1], 1))

    def value(self, places: Places) -> Floats:
        return self.values(places)

    def slopes(self, places: Places) -> Floats:
        return slopes_of(self.values, places)

    def deviation(self, places: Places) -> Floats:
        gp = self.values.gp  # its noise is what the value varies by off the active subspace
        variance = gp.variance(places.states @ self.values.directions)
        return np.asarray(np.sqrt(variance + gp.covariance.noise * gp.covariance.amplitude))

    def subspace(self) -> tuple[Floats, Floats]:
        directions = (
            self.values.directions * (self.program.space.high - self.program.space.low)[:, None]
        )
        return self.eigenvalues, directions / np.linalg.norm(directions, axis=0)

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
        future = Future.of(self.program, self.later, calm=True) if calm else self.future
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
        width = len(program.branches) * len(self.future.nodes) * self.future.gp.inputs.size
        size = max(1, BATCH_NUMBERS // max(width, 10 * count))
        parts = [slice(first, first + size) for first in range(0, len(places), size)]
        return Decisions.join(
            [
                Batch(program, future(p), places[p], controls[p, count:]).solve(
                    controls[p, :count] if self.controls.size else None
                )
                for p in parts
            ]
        )
