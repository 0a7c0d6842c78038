"""Sparse grids on the unit cube: Smolyak's polynomials, and a local hierarchical basis.

A regular grid of level L has the nodes whose levels on the axes sum to at most L. Its size grows
as a polynomial in the dimension, where a tensor's grows exponentially. A grid is known by its
points alone, and beyond the cube each basis function is linear along each axis.

>>> grid = SmolyakGrid.regular(2, 2)
>>> coefficients = grid.fit(grid.points.prod(axis=1, keepdims=True))
>>> len(grid), round(grid.evaluate(coefficients, np.array([[0.2, 0.3]])).item(), 12)
(13, 0.06)
"""

import itertools
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self, cast

import numpy as np

from tasks.approximation import hierarchy
from tasks.approximation.hierarchy import Node, changed, level_within, levels_of, with_ancestors
from tasks.approximation.sparse_sums import CHEBYSHEV, sums
from tasks.arrays import Floats, Ints

__all__ = ["LocalGrid", "SmolyakGrid", "SparseGrid", "level_within"]

MAX_SMOLYAK_LEVEL = 10  # on one axis, where it gives a degree of 1024


@dataclass(frozen=True, eq=False)
class SparseGrid(ABC):
    nodes: Ints  # (node, axis), numbered as in `hierarchy`, each with all its ancestors
    order: int

    def __len__(self) -> int:
        return len(self.nodes)

    def __reduce__(self) -> tuple[Any, ...]:
        """Workers get the nodes, and not all that was cached."""
        return _shared, (type(self), self.nodes.tobytes(), self.nodes.shape[1], self.order)

    @classmethod
    def _of(cls, nodes: Ints, order: int) -> Self:
        return cast(Self, _shared(cls, nodes.astype(np.int64).tobytes(), nodes.shape[1], order))

    @property
    @abstractmethod
    def points(self) -> Floats: ...

    @property
    @abstractmethod
    def _tree(self) -> hierarchy.Tree: ...

    @abstractmethod
    def fit(self, values: Floats) -> Floats:
        """The coefficients (node, output) that pass through the values (node, output)."""

    @abstractmethod
    def refined(self, sizes: Floats, threshold: float, most: int) -> Self:
        """With more nodes after the old ones, beside coefficients whose `sizes` (node,) pass the
        threshold. The largest come first, while there is room among the `most` nodes."""

    def evaluate(self, coefficients: Floats, points: Floats) -> Floats:
        return self.derivatives(coefficients, points, 0)[0]

    def derivatives(
        self, coefficients: Floats, points: Floats, order: int = 2
    ) -> tuple[Floats, Floats, Floats]:
        """Values (point, output), gradients and Hessians. Those above the `order` are empty."""
        coefficients, points = (np.require(x, float, ["C", "W"]) for x in (coefficients, points))
        if (len(coefficients), points.shape[1]) != self.nodes.shape:
            raise ValueError(f"The grid's nodes and axes number {self.nodes.shape}.")
        return sums(self._tree, self.order, coefficients, points, order)

    def basis(self, points: Floats) -> Floats:
        """(point, node): each basis function at each point."""
        return self.evaluate(np.eye(len(self)), points)

    def _with(self, nodes: list[Node]) -> Self:
        return replace(self, nodes=np.vstack([self.nodes, nodes])) if nodes else self


@lru_cache(maxsize=4)
def _shared(kind: Any, nodes: bytes, dimension: int, order: int) -> Any:
    """Every iteration has the same grid, whose tree and factors take a while to find."""
    return kind(np.frombuffer(nodes, np.int64).reshape(-1, dimension), order)


def _nodes_in(blocks: Iterable[Node]) -> list[Node]:
    """A block has all the nodes with a given level on each axis."""
    return [n for block in blocks for n in itertools.product(*map(hierarchy.numbers_on, block))]


def _regular(dimension: int, level: int) -> Ints:
    return np.array(_nodes_in(sorted(hierarchy.blocks_within(dimension, level), key=sum)))


class SmolyakGrid(SparseGrid):
    """Products of Chebyshev polynomials on their extrema (Krueger and Kubler 2004; Judd, Maliar,
    Maliar and Valero 2014). A node's numbers are also its polynomial's degrees."""

    @classmethod
    def regular(cls, dimension: int, level: int) -> Self:
        return cls._of(_regular(dimension, level), CHEBYSHEV)

    @classmethod
    def at(cls, points: Floats) -> Self:
        return cls._of(hierarchy.nodes_at(np.arccos(1 - 2 * points) / np.pi), CHEBYSHEV)

    @cached_property
    def points(self) -> Floats:
        return np.asarray((1 + np.sin(np.pi * (hierarchy.positions(self.nodes) - 0.5))) / 2)

    @cached_property
    def _tree(self) -> hierarchy.Tree:
        return hierarchy.tree_of(self.nodes, self.nodes)

    def basis(self, points: Floats) -> Floats:
        degrees = np.arange(self.nodes.max() + 1)
        line, products = SmolyakGrid(degrees[:, None], CHEBYSHEV), np.ones((len(self), len(points)))
        for own, x in zip(self.nodes.T, points.T, strict=True):
            products[own > 0] *= line.evaluate(np.eye(len(line)), x[:, None]).T[own[own > 0]]
        return products.T

    @cached_property
    def _factors(self) -> Any:
        from scipy.linalg import lu_factor

        return lu_factor(self.basis(self.points), overwrite_a=True)

    def fit(self, values: Floats) -> Floats:
        from scipy.linalg import lu_solve

        return np.ascontiguousarray(lu_solve(self._factors, values, check_finite=False))

    def refined(self, sizes: Floats, threshold: float, most: int) -> Self:
        """By whole blocks, on the axes that need them (Gerstner and Griebel 2003)."""
        blocks: dict[Node, float] = defaultdict(float)
        for block, size in zip(map(tuple, levels_of(self.nodes).tolist()), sizes, strict=True):
            blocks[block] = max(blocks[block], size)
        promise: dict[Node, float] = defaultdict(float)  # the mean size of the blocks just below
        for block, size in blocks.items():
            for axis, level in enumerate(block):
                above = changed(block, axis, level + 1)
                if above not in blocks and level < MAX_SMOLYAK_LEVEL:
                    promise[above] += size / (len(above) - above.count(0))
        known, added = set(blocks), list[Node]()
        for block in sorted(promise, key=lambda block: -promise[block]):
            if promise[block] <= threshold:
                break
            needed = with_ancestors([block], known, lambda level: level - 1)
            if len(self) + len(added) + len(nodes := _nodes_in(needed)) <= most:
                known.update(needed)
                added += nodes
        return self._with(added)


class LocalGrid(SparseGrid):
    """Functions whose support halves at each level (Brumm and Scheidegger 2017).

    Those of order 1 are hats. Those of orders 2 and 3 are pieces of polynomials (Bungartz and
    Griebel 2004), with parabolas across the whole axis at its two ends. A node's coefficient is its
    surplus: what the coarser nodes miss there.
    """

    @classmethod
    def regular(cls, dimension: int, level: int, order: int = 1) -> Self:
        return cls._of(_regular(dimension, level), order)

    @classmethod
    def at(cls, points: Floats, order: int = 1) -> Self:
        return cls._of(hierarchy.nodes_at(points), order)

    @cached_property
    def points(self) -> Floats:
        return hierarchy.positions(self.nodes)

    @cached_property
    def _tree(self) -> hierarchy.Tree:
        return hierarchy.tree_of(self.nodes, np.minimum(self.nodes, levels_of(self.nodes) + 1))

    def fit(self, values: Floats) -> Floats:
        surpluses, depths = np.zeros(values.shape), levels_of(self.nodes).sum(axis=1)
        for depth in range(depths.max() + 1):
            rows = depths == depth
            surpluses[rows] = values[rows] - self.evaluate(surpluses, self.points[rows])
        return surpluses

    def refined(self, sizes: Floats, threshold: float, most: int) -> Self:
        """A node gets its children on every axis."""
        rows = np.argsort(-sizes, kind="stable")[: (sizes > threshold).sum()]
        return self._grown(map(hierarchy.offspring, map(tuple, self.nodes[rows].tolist())), most)

    def including(self, points: Floats, most: int) -> Self:
        """With these points of a finer grid and their ancestors, in turn while there is room."""
        return self._grown(([tuple(node)] for node in hierarchy.nodes_at(points).tolist()), most)

    def _grown(self, families: Iterable[list[Node]], most: int) -> Self:
        known, added = set(map(tuple, self.nodes.tolist())), list[Node]()
        for wanted in families:
            if len(known) + len(needed := with_ancestors(wanted, known)) > most:
                break
            known.update(needed)
            added += needed
        return self._with(added)
