"""Policies between the points at which they were solved. Inputs are in the unit cube."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tasks.approximation.simplicial import Simplicial
from tasks.approximation.sparse_grids import LocalGrid, SmolyakGrid, SparseGrid
from tasks.arrays import Floats
from tasks.gp.regression import GaussianProcess

SPARSE = ("smolyak", "sparse-grid")


def tensor(knots: Sequence[Floats]) -> Floats:
    return np.stack(np.meshgrid(*knots, indexing="ij"), axis=-1).reshape(-1, len(knots))


@dataclass(frozen=True)
class Approximation:
    """Values (point, output) at points, which are a tensor of `knots` if linear or chebyshev."""

    kind: str
    points: Floats
    values: Floats
    gp: GaussianProcess | None = None  # of the values divided by `scales`
    simplicial: Simplicial | None = None
    order: int = 3  # of a sparse grid's local basis

    @property
    def knots(self) -> list[Floats]:
        return [np.unique(column) for column in self.points.T]

    @cached_property
    def scales(self) -> Floats:
        return output_scales(self.values)

    def __call__(self, points: Floats) -> Floats:
        if self.gp is not None:
            # Not `mean`, whose plain sum is much slower than BLAS on these many points.
            cross = self.gp.covariance.correlation(points, self.gp.inputs)
            return np.asarray(self.scales * (self.gp.level + cross @ self.gp.weights))
        if self.simplicial is not None:
            return self.simplicial(points)
        if self.kind in SPARSE:
            return self.sparse_grid.evaluate(self.coefficients, points)
        if self.kind == "linear":
            return np.asarray(self._interpolator(points))
        return np.asarray(self._polynomials(points) @ self.coefficients)

    @cached_property
    def _interpolator(self) -> Any:
        from scipy.interpolate import RegularGridInterpolator

        grid = self.values.reshape(*map(len, self.knots), -1)
        return RegularGridInterpolator(self.knots, grid, bounds_error=False, fill_value=None)

    @cached_property
    def _degrees(self) -> np.ndarray:
        return np.array(list(itertools.product(*(range(len(axis)) for axis in self.knots))))

    def _polynomials(self, points: Floats) -> Floats:
        # Far outside their interval polynomials explode, so there they are held constant.
        terms = np.polynomial.chebyshev.chebvander(
            np.clip(2 * points - 1, -1.01, 1.01), self._degrees.max()
        )
        return np.asarray(terms[:, np.arange(points.shape[1]), self._degrees].prod(axis=2))

    @cached_property
    def sparse_grid(self) -> SparseGrid:
        if self.kind == "smolyak":
            return SmolyakGrid.at(self.points)
        return LocalGrid.at(self.points, self.order)

    @cached_property
    def coefficients(self) -> Floats:
        if self.kind in SPARSE:
            return self.sparse_grid.fit(self.values)
        return np.asarray(np.linalg.solve(self._polynomials(self.points), self.values))


def output_scales(values: Floats) -> Floats:
    """So that outputs in different units can share one covariance."""
    return np.asarray(np.maximum(values.std(axis=0), 1e-9 * np.abs(values).max(axis=0) + 1e-300))


def midpoints(knots: Sequence[Floats]) -> list[Floats]:
    return [(axis[1:] + axis[:-1]) / 2 for axis in knots]
