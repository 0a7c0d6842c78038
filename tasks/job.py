"""What every task of an iteration is given, and the measures that the last one gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from tasks.arrays import stream
from tasks.settings import Settings
from tasks.tally import Tally

Measures = Mapping[str, float | np.ndarray]  # numbers, or one number for each type
Model = TypeVar("Model")
Options = TypeVar("Options", bound=Settings)


@dataclass(frozen=True)
class Job(Generic[Model, Options]):
    """The first argument of every task."""

    model: Model
    settings: Options
    iteration: int
    tally: Tally = field(default_factory=Tally)  # the task's own
    inputs: Tally = field(default_factory=Tally)  # of the tasks that it rests on

    def random(self, purpose: str, *indices: int) -> np.random.Generator:
        return stream(self.settings.seed, purpose, self.iteration, *indices)
