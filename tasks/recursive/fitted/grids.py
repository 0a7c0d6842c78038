"""Sparse grids as approximators: Smolyak's polynomials, and a local basis that adapts."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from model_specs import InputError
from tasks.approximation.hierarchy import levels_of
from tasks.approximation.sparse_grids import LocalGrid, SmolyakGrid, SparseGrid, level_within
from tasks.arrays import Floats
from tasks.recursive.fitted.approximator import Approximator, Local, mixed
from tasks.recursive.settings import ProgramSettings
from tasks.recursive.space import Space

ORDER = 3  # of the local basis. With hats, the policy would be a step function of the state.
FIRST_POINTS, FIRST_OF_MANY = {1: 65, 2: 65, 3: 177}, 400  # at most, by the number of states
GROWTH = 1.6  # of the points in one refinement, which is too little to refine everywhere
ROUNDING = 1e-13  # a coefficient that is a smaller share of the value says nothing


@dataclass(frozen=True)
class OnASparseGrid(Approximator):
    grid: SparseGrid
    coefficients: Floats

    @staticmethod
    @abstractmethod
    def regular(dimension: int, level: int) -> SparseGrid: ...

    @staticmethod
    @abstractmethod
    def grid_at(points: Floats) -> SparseGrid: ...

    @abstractmethod
    def sizes(self) -> Floats:
        """By point: how much its neighbourhood wants more of them."""

    @classmethod
    def check(cls, space: Space, settings: ProgramSettings) -> None:
        super().check(space, settings)
        for key in ("initial_points", "max_points"):
            if (getattr(settings, key) or np.inf) < (least := 2 * space.dimension + 1):
                raise InputError(f"solver.{key}: a sparse grid of these states needs {least}.")

    @classmethod
    def zero(cls, space: Space, settings: ProgramSettings) -> Self:
        count = settings.initial_points or FIRST_POINTS.get(space.dimension, FIRST_OF_MANY)
        level = level_within(space.dimension, min(count, settings.room()))
        grid = cls.regular(space.dimension, level)
        return cls(grid, np.zeros((len(grid), len(space.types))))

    @property
    def points(self) -> Floats:  # type: ignore[override]
        return self.grid.points

    def __call__(self, points: Floats) -> Floats:
        return self.grid.evaluate(self.coefficients, points)

    def local(self, points: Floats, mix: Floats) -> Local:
        return mixed(self.grid.derivatives(self.coefficients, points), mix)

    @property
    def width(self) -> int:
        return int(self.coefficients.shape[1] * self.features**2)

    def fitter(self) -> Callable[[Floats], Self]:
        return lambda labels: replace(self, coefficients=self.grid.fit(labels))

    def refined(self, space: Space, settings: ProgramSettings) -> Self:
        least, most = ROUNDING * np.abs(self.coefficients).max(), len(self.grid)
        grid = self.grid
        while len(grid) == len(self.grid) and most < settings.room():  # a block may need more room
            most = min(int(GROWTH * most) + 1, settings.room())
            grid = self.grid.refined(self.sizes(), least, most)
        added = ((0, len(grid) - len(self.grid)), (0, 0))
        return type(self)(grid, np.pad(self.coefficients, added))

    def arrays(self) -> dict[str, np.ndarray]:
        return {"points": self.points, "coefficients": self.coefficients}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> Self:
        return cls(cls.grid_at(arrays["points"]), arrays["coefficients"])


class Smolyak(OnASparseGrid):
    title = "Smolyak's polynomials"

    @staticmethod
    def regular(dimension: int, level: int) -> SparseGrid:
        return SmolyakGrid.regular(dimension, level)

    @staticmethod
    def grid_at(points: Floats) -> SparseGrid:
        return SmolyakGrid.at(points)

    def sizes(self) -> Floats:
        return np.asarray(np.abs(self.coefficients).max(axis=1))


class AdaptiveGrid(OnASparseGrid):
    title = "an adaptive sparse grid"
    has_kinks = True

    @staticmethod
    def regular(dimension: int, level: int) -> SparseGrid:
        return LocalGrid.regular(dimension, level, ORDER)

    @staticmethod
    def grid_at(points: Floats) -> SparseGrid:
        return LocalGrid.at(points, ORDER)

    def sizes(self) -> Floats:
        """What each surplus adds to the slopes, since the policy depends on those."""
        steepness = 2.0 ** levels_of(self.grid.nodes).max(axis=1)
        return np.asarray(np.abs(self.coefficients).max(axis=1) * steepness)
