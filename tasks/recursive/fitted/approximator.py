"""What value iteration asks of an approximator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import ClassVar, Self

import numpy as np

from model_specs import InputError
from tasks.arrays import Floats
from tasks.recursive.settings import ProgramSettings
from tasks.recursive.space import Space

Local = tuple[Floats, Floats, Floats]  # value (n,), gradient (n, d) and Hessian (n, d, d)
MAX_STATES = 100  # as every solve works with the whole Hessian


def mixed(parts: Local, mix: Floats) -> Local:
    """Each part has a second axis for the output, which is summed with the weights `mix`."""
    value, gradient, hessian = (np.einsum("no,no...->n...", mix, part) for part in parts)
    return value, gradient, hessian


class Approximator(ABC):
    """A function on the unit cube with an output for each shock. It never changes."""

    title: ClassVar[str]
    reach: ClassVar[float] = 0.0  # how far beyond the cube it can be trusted
    has_kinks: ClassVar[bool] = False
    points: Floats  # (n, dimension), at which it wants its labels (n, shock)

    @classmethod
    def check(cls, space: Space, settings: ProgramSettings) -> None:
        """Raise an InputError if it cannot take this model."""
        if space.dimension > MAX_STATES:
            raise InputError(
                f"solver.approximator: {settings.approximator} takes up to {MAX_STATES} states. "
                "Choose gp."
            )

    @classmethod
    @abstractmethod
    def zero(cls, space: Space, settings: ProgramSettings) -> Self:
        """With its first points."""

    @abstractmethod
    def __call__(self, points: Floats) -> Floats:
        """(n, output)."""

    @abstractmethod
    def local(self, points: Floats, mix: Floats) -> Local:
        """Of the sum of its outputs with the weights `mix` (n, output)."""

    @property
    @abstractmethod
    def width(self) -> int:
        """About how many numbers `local` holds at once for one point."""

    @abstractmethod
    def fitter(self) -> Callable[[Floats], Self]:
        """From labels to their fit. It is linear, so that a policy's value is a linear system."""

    def learnt(self, labels: Floats, start: Self, settings: ProgramSettings, seed: int) -> Self:
        """The fit, with a shape that suits these labels. The search begins at that of `start`."""
        return self.fitter()(labels)

    @abstractmethod
    def refined(self, space: Space, settings: ProgramSettings) -> Self:
        """The same function with more points, if the settings leave room for them."""

    def draws(self, rng: np.random.Generator) -> Iterator[Self]:
        """From its posterior, if it has one."""
        raise NotImplementedError

    def deviation(self, points: Floats) -> Floats | None:
        """Of its posterior, if it has one."""
        return None

    @property
    def features(self) -> int:
        """How many dimensions it reduces the state to."""
        return int(self.points.shape[1])

    @abstractmethod
    def arrays(self) -> dict[str, np.ndarray]:
        """Each has an axis, and only the first differs in length between a run's periods."""

    @classmethod
    @abstractmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self: ...
