"""How far apart the bounds are at given places. That tells a walk where it has most to gain."""

from collections.abc import Iterator

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.form.program import Program
from tasks.contracts.form.tables import Planes, Points

LIMITS = 1e-9, 1e3  # so that no place is ruled out, and none drowns all others
MOST_CELLS = 1_000_000  # of one product of matrices


def reach(program: Program, points: Points, nodes: Ints, normals: Floats) -> Floats:
    """The furthest that a point of each node reaches along its normal."""
    found, spaces = np.zeros(len(nodes)), program.spaces[points.nodes]
    for node, batches in _by_node(nodes, len(points)):
        is_own = spaces == program.spaces[node]
        corners = np.vstack([points.states[is_own].T, points.values[is_own, program.columns[node]]])
        for rows in batches:
            found[rows] = _products(normals[rows], corners).max(axis=1, initial=-1e6)
    return found


def above_points(
    program: Program, points: Points, nodes: Ints, normals: Floats, heights: Floats
) -> Floats:
    return (heights - reach(program, points, nodes, normals)).clip(*LIMITS)


def below_planes(planes: Planes, nodes: Ints, normals: Floats, places: Floats) -> Floats:
    """How far each (state, value) can move along its normal before it meets a plane."""
    gaps = np.zeros(len(nodes))
    for node, batches in _by_node(nodes, len(planes)):
        is_own = planes.nodes == node
        sides, offsets = planes.normals[is_own].T, planes.offsets[is_own]
        for rows in batches:
            room, slant = offsets - _products(places[rows], sides), _products(normals[rows], sides)
            gaps[rows] = (room / slant.clip(1e-3)).min(axis=1, initial=1e6)
    return gaps.clip(*LIMITS)


def _products(rows: Floats, columns: Floats) -> Floats:
    """Without BLAS, whose rounding depends on its threads."""
    return np.asarray(np.einsum("nk,km->nm", rows, np.ascontiguousarray(columns)))


def _by_node(nodes: Ints, entries: int) -> Iterator[tuple[int, list[Ints]]]:
    for node in np.unique(nodes).tolist():
        rows = np.flatnonzero(nodes == node)
        yield node, np.array_split(rows, 1 + len(rows) * entries // MOST_CELLS)
