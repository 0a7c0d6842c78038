"""A period whose value function is a GP."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from tasks.arrays import Floats
from tasks.recursive.gp.values import Future, ValueFunction, slopes_of
from tasks.recursive.leaf.stage import BatchedStage
from tasks.recursive.program import Program
from tasks.recursive.space import Places
from tasks.tally import Tally


class GPStage(BatchedStage):
    def __init__(
        self,
        program: Program,
        values: ValueFunction,
        later: ValueFunction,
        inputs: Floats,
        controls: Floats,
        eigenvalues: Floats,
    ) -> None:
        super().__init__(program, inputs, controls)
        self.values, self.later, self.eigenvalues = values, later, eigenvalues

    def prospects(self, *, calm: bool) -> Future:
        return Future.of(self.program, self.later, calm=calm)

    @cached_property
    def width(self) -> int:
        future = self.prospects(calm=False)
        return len(future.nodes) * future.gp.inputs.size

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

    def draws(self, later: "GPStage", rng: np.random.Generator) -> Iterator["GPStage"]:
        from tasks.recursive.gp.draws import drawn_from_slopes, drawn_from_values

        if self.later.trend is None:
            drawn = drawn_from_values(self.later, self.domain, rng)
        else:
            shocks = len(self.controls)
            found = later.decide(Places.every(self.inputs, shocks), Tally())
            gradients = np.where(found.solved[:, None], found.gradient, np.nan)
            drawn = drawn_from_slopes(
                self.later, self.inputs, gradients.reshape(shocks, *self.inputs.shape), rng
            )
        return (
            GPStage(self.program, self.values, own, self.inputs, self.controls, self.eigenvalues)
            for own in drawn
        )
