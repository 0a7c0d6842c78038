"""A period whose value function is any approximator."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from tasks.arrays import Floats
from tasks.recursive.fitted.values import BoxedValue, Future
from tasks.recursive.leaf.kinks import KinkedBatch
from tasks.recursive.leaf.stage import BatchedStage
from tasks.recursive.program import Program
from tasks.recursive.space import Places


class FittedStage(BatchedStage):
    def __init__(
        self, program: Program, values: BoxedValue, later: BoxedValue, controls: Floats
    ) -> None:
        super().__init__(program, values.inputs, controls)
        self.values, self.later, self.domain = values, later, values.box
        if later.fit.has_kinks:
            self.leaf = KinkedBatch

    def prospects(self, *, calm: bool) -> Future:
        return Future(self.program, self.later, calm=calm)

    @cached_property
    def width(self) -> int:
        return len(self.prospects(calm=False).nodes) * self.later.fit.width

    def _own(self, places: Places) -> Floats:
        return np.eye(len(self.program.space.types))[places.types]

    def value(self, places: Places) -> Floats:
        return self.values(places.states, self._own(places))

    def slopes(self, places: Places) -> Floats:
        return self.values.local(places.states, self._own(places))[1]

    def deviation(self, places: Places) -> Floats:
        found = self.values.fit.deviation(self.values.shares(places.states))
        return super().deviation(places) if found is None else found

    def draws(self, later: "FittedStage", rng: np.random.Generator) -> Iterator["FittedStage"]:
        return (
            FittedStage(self.program, self.values, replace(self.later, fit=own), self.controls)
            for own in self.later.fit.draws(rng)
        )
