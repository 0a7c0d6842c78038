"""Linear interpolation on simplices, with extra nodes on kinks (Brumm and Grill 2014).

The outputs come in groups, each with kinks of its own. Where a kink crosses an edge of the mesh,
the group has a node there, which splits every simplex that has the edge. So a kink is made of
whole faces, and the function moves continuously with it, as it would not if the nodes were
triangulated anew.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tasks.approximation.meshes import Mesh
from tasks.arrays import Floats, Ints, Table
from tasks.compiled import cached

REACH = 0.02  # into the cube, of the secant that continues the function beyond it


@dataclass(frozen=True)
class Kinks(Table):
    """Nodes on edges: at most one for each edge and group."""

    edges: Ints
    groups: Ints
    shares: Floats  # of the way along the edge, strictly between 0 and 1
    values: Floats  # (node, output of the group)

    @classmethod
    def none(cls, outputs: int) -> "Kinks":
        nowhere = np.zeros(0, np.int64)
        return cls(nowhere, nowhere, np.zeros(0), np.zeros((0, outputs)))


@dataclass(frozen=True)
class Simplicial:
    mesh: Mesh
    values: Floats  # (vertex, output), with the groups side by side
    kinks: Kinks

    def __call__(self, points: Floats) -> Floats:
        inside = points.clip(0, 1)
        values, beyond = self._within(inside), np.abs(points - inside).max(axis=1)
        if len(rows := np.flatnonzero(beyond > 0)):
            # Each simplex's own plane would not meet its neighbour's out there.
            ratios = beyond[rows, None] / REACH
            behind = self._within(inside[rows] - (points - inside)[rows] / ratios)
            values[rows] += ratios * (values[rows] - behind)
        return values

    @cached_property
    def _kink_rows(self) -> Ints:
        """(edge, group), with -1 where there is none."""
        groups = self.values.shape[1] // self.kinks.values.shape[1]
        rows = np.full((len(self.mesh.edges), groups), -1)
        rows[self.kinks.edges, self.kinks.groups] = np.arange(len(self.kinks))
        return rows

    def _within(self, points: Floats) -> Floats:
        mesh, kinks = self.mesh, self.kinks
        arrays = (
            np.require(x, float, ["C", "W"]) for x in (self.values, kinks.shares, kinks.values)
        )
        shape = mesh.lineage.corners, mesh.sides, mesh.edges, self._kink_rows
        return _interpolate(*mesh.locate(points), *shape, *arrays)


@cached
def _interpolate(
    simplices: Ints,
    weights: Floats,
    corners: Ints,
    sides: Ints,
    edges: Ints,
    kink_rows: Ints,
    values: Floats,
    shares: Floats,
    kink_values: Floats,
) -> Floats:
    result, width = np.zeros((len(simplices), values.shape[1])), kink_values.shape[1]
    left = np.empty(len(values))  # by vertex: the weight that no kink has taken
    for p in range(len(simplices)):
        simplex = simplices[p]
        for group in range(kink_rows.shape[1]):
            first = group * width
            for corner in range(corners.shape[1]):
                left[corners[simplex, corner]] = weights[p, corner]
            for side in range(sides.shape[1]):
                edge = sides[simplex, side]
                kink = kink_rows[edge, group]
                if kink >= 0:
                    one, other, share = edges[edge, 0], edges[edge, 1], shares[kink]
                    taken = min(left[one] / (1 - share), left[other] / share)
                    left[one] -= taken * (1 - share)
                    left[other] -= taken * share
                    for out in range(width):
                        result[p, first + out] += taken * kink_values[kink, out]
            for corner in range(corners.shape[1]):
                vertex = corners[simplex, corner]
                for out in range(first, first + width):
                    result[p, out] += left[vertex] * values[vertex, out]
    return result
