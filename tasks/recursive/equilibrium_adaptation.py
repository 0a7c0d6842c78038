"""How sparse grids and meshes of simplices grow where the conditions' errors are large.

A local grid or a mesh is checked at the very points that it could add next, and adds the worst.
"""

from dataclasses import replace

import numpy as np

from tasks.approximation.interpolants import Approximation
from tasks.approximation.meshes import Mesh
from tasks.approximation.sparse_grids import LocalGrid
from tasks.arrays import Floats, Ints

GROWTH = 2  # of the number of points, at one refinement
CANDIDATES = 2  # of a local grid, for each point that it has
SPREAD = 4  # a point is added if its error is within this factor of the worst
SHORTEST_EDGE = 1e-7


def candidates(policy: Approximation) -> Floats:
    """The middles of a mesh's edges, or the children of a local grid's largest surpluses."""
    if policy.simplicial:
        mesh = policy.simplicial.mesh
        return mesh.along(slice(None), np.full(len(mesh.edges), 0.5))
    count, dimension = policy.points.shape
    most = (1 + CANDIDATES) * count + 2 * dimension
    return policy.sparse_grid.refined(_sizes(policy), -1.0, most).points[count:]


def finer_smolyak(policy: Approximation, most: int) -> Floats:
    sizes, grid = _sizes(policy), policy.sparse_grid
    return grid.refined(sizes, -1.0, min(most, GROWTH * len(grid))).points


def finer_local_grid(
    policy: Approximation, checked: Floats, errors: Floats, tolerance: float, most: int
) -> Floats:
    """The `checked` points begin with the candidates."""
    grid, count = policy.sparse_grid, len(candidates(policy))
    assert isinstance(grid, LocalGrid)
    # Between the candidates, the errors of several add up.
    own = errors[:count]
    wanted = checked[_worst(own, tolerance * own.max() / errors.max())]
    return grid.including(wanted, min(most, GROWTH * len(grid))).points


def finer_mesh(mesh: Mesh, checked: Floats, errors: Floats, tolerance: float, most: int) -> Mesh:
    """The `checked` points begin with the candidates."""
    count, lengths = len(mesh.edges), mesh.lengths
    by_edge, others = errors[:count].copy(), errors[count:]
    # An error that no side of its simplex shows, as beside a curved kink, goes to the longest.
    sides = mesh.sides[mesh.locate(checked[count:].clip(0, 1))[0]]
    seen = by_edge[sides]
    blame = np.where((others > 2 * seen.max(axis=1))[:, None], lengths[sides], seen)
    np.maximum.at(by_edge, sides[np.arange(len(sides)), blame.argmax(axis=1)], others)
    room = max(0, min(most, GROWTH * len(mesh.points)) - len(mesh.points))
    return mesh.halved(_worst(np.where(lengths > SHORTEST_EDGE, by_edge, 0), tolerance)[:room])


def hats_fit_better(policy: Approximation) -> bool:
    """Whether a local grid of order 1 would have foreseen the newer points better."""
    newer = slice(len(policy.points) // 2, None)
    return bool(_sizes(replace(policy, order=1))[newer].sum() < _sizes(policy)[newer].sum())


def _sizes(policy: Approximation) -> Floats:
    return np.asarray(np.abs(policy.coefficients / policy.scales).max(axis=1))


def _worst(errors: Floats, tolerance: float) -> Ints:
    """Rows that deserve a point, the worst first."""
    count = (errors > max(tolerance / 2, min(errors.max(), 0.1) / SPREAD)).sum()
    return np.argsort(-errors, kind="stable")[:count]
