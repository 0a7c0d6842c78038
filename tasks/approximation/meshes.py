"""Meshes of simplices on the unit cube, which are refined by halving edges.

The cube starts as one simplex for each order of the axes (Kuhn's triangulation). Halving an edge
splits every simplex that has it, so neighbours always share whole faces. A mesh is known by its
`splits`: the edges that were halved, in turn. Its vertices are the cube's corners and then the
middles of those edges.
"""

import itertools
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.compiled import cached


class Lineage(NamedTuple):
    """Every simplex that there ever was, the cube's own first."""

    corners: Ints  # (simplex, corner): its vertices
    halves: Ints  # the first of its two halves, or 0 if it is whole
    ends: Ints  # (simplex, 2): the corners of the halved edge, which each half in turn gives up


@dataclass(frozen=True, eq=False)
class Mesh:
    dimension: int
    splits: Ints  # (split, 2)

    def __reduce__(self) -> tuple[Any, ...]:
        """Workers get the splits, and not all that was cached."""
        return _shared, (self.dimension, self.splits.tobytes())

    @staticmethod
    def of(dimension: int, splits: Ints) -> "Mesh":
        return _shared(dimension, splits.astype(np.int64).tobytes())

    @staticmethod
    def regular(dimension: int, count: int) -> "Mesh":
        """Halves all the longest edges, for as long as it then has at most `count` vertices."""
        mesh = Mesh.of(dimension, np.zeros((0, 2), np.int64))
        while len(mesh.points) + len(longest := _longest(mesh.lengths)) <= count:
            mesh = mesh.halved(longest)
        return mesh

    def halved(self, edges: Ints) -> "Mesh":
        """With these rows of `edges` halved, in their order."""
        return Mesh.of(self.dimension, np.vstack([self.splits, self.edges[edges]]))

    @cached_property
    def points(self) -> Floats:
        corners = np.arange(2**self.dimension)[:, None] >> np.arange(self.dimension) & 1
        points = np.vstack([corners, np.empty((len(self.splits), self.dimension))])
        for vertex, (one, other) in enumerate(self.splits.tolist(), len(corners)):
            points[vertex] = (points[one] + points[other]) / 2
        return points

    @cached_property
    def lineage(self) -> Lineage:
        corners: list[list[int]] = []
        holders: dict[tuple[int, int], list[int]] = defaultdict(list)

        def add(vertices: list[int]) -> None:
            for edge in itertools.combinations(sorted(vertices), 2):
                holders[edge].append(len(corners))
            corners.append(vertices)

        for axes in itertools.permutations(range(self.dimension)):
            add([0, *itertools.accumulate(1 << axis for axis in axes)])
        parted: dict[int, list[int]] = {}
        for middle, (one, other) in enumerate(self.splits.tolist(), 2**self.dimension):
            for simplex in holders.pop((one, other)):
                if simplex not in parted:
                    own = corners[simplex]
                    parted[simplex] = [len(corners), own.index(one), own.index(other)]
                    for end in (one, other):
                        add([middle if vertex == end else vertex for vertex in own])
        table = np.array([parted.get(simplex, [0, 0, 0]) for simplex in range(len(corners))])
        return Lineage(np.array(corners), table[:, 0].copy(), table[:, 1:].copy())

    @cached_property
    def _edges_and_sides(self) -> tuple[Ints, Ints]:
        is_whole, count = self.lineage.halves == 0, len(self.points)
        pairs = np.transpose(np.triu_indices(self.dimension + 1, 1))
        ends = np.sort(self.lineage.corners[is_whole], axis=1)[:, pairs]
        keys, rows = np.unique(ends @ [count, 1], return_inverse=True)
        sides = np.zeros((len(is_whole), len(pairs)), np.int64)
        sides[is_whole] = rows.reshape(-1, len(pairs))
        return np.column_stack(np.divmod(keys, count)), sides

    @property
    def edges(self) -> Ints:
        """(edge, 2): its vertices, the older first."""
        return self._edges_and_sides[0]

    @property
    def sides(self) -> Ints:
        """(simplex, side): a whole simplex's rows of `edges`, in ascending order."""
        return self._edges_and_sides[1]

    @property
    def lengths(self) -> Floats:
        return np.asarray(np.linalg.norm(np.diff(self.points[self.edges], axis=1)[:, 0], axis=1))

    def along(self, edges: Ints | slice, shares: Floats) -> Floats:
        """The points at these shares of the way along the edges."""
        one, other = self.points[self.edges[edges].T]
        return np.asarray(one + shares[:, None] * (other - one))

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        """For points of the cube: their simplices, and the weights of its corners."""
        return _descend(self.lineage, np.require(points, float, ["C", "W"]))


@lru_cache(maxsize=4)
def _shared(dimension: int, splits: bytes) -> Mesh:
    """Every iteration has the same mesh, whose simplices take a while to find."""
    return Mesh(dimension, np.frombuffer(splits, np.int64).reshape(-1, 2))


def _longest(lengths: Floats) -> Ints:
    return np.flatnonzero(lengths > 0.999 * lengths.max())


@cached
def _descend(lineage: Lineage, points: Floats) -> tuple[Ints, Floats]:
    count, dimension = points.shape
    simplices, weights = np.empty(count, np.int64), np.empty((count, dimension + 1))
    for p in range(count):
        # The cube's simplex steps along the axes from the largest coordinate to the smallest.
        simplex, taken, above = 0, 0, 1.0
        for corner in range(dimension):
            best, rank, seen = -1, 0, 0
            for axis in range(dimension):
                if not taken >> axis & 1:
                    if best < 0 or points[p, axis] > points[p, best]:
                        best, rank = axis, seen
                    seen += 1
            simplex, taken = simplex * seen + rank, taken | 1 << best
            weights[p, corner], above = above - points[p, best], points[p, best]
        weights[p, dimension] = above
        while lineage.halves[simplex]:
            half = int(weights[p, lineage.ends[simplex, 0]] > weights[p, lineage.ends[simplex, 1]])
            lost, kept = lineage.ends[simplex, half], lineage.ends[simplex, 1 - half]
            weights[p, kept] -= weights[p, lost]
            weights[p, lost] *= 2
            simplex = lineage.halves[simplex] + half
        simplices[p] = simplex
    return simplices, weights
