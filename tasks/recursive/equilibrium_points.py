"""Where time iteration solves the conditions, where it checks them, and where it adds points."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tasks.approximation.interpolants import SPARSE, Approximation, midpoints, tensor
from tasks.approximation.meshes import Mesh
from tasks.approximation.sparse_grids import LocalGrid, SmolyakGrid, level_within
from tasks.arrays import Floats, Ints
from tasks.gp import active_learning
from tasks.recursive.equilibrium_adaptation import candidates, finer_local_grid, finer_smolyak
from tasks.recursive.equilibrium_settings import (
    ACCEPTED_LARGEST,
    ACCEPTED_MEAN,
    EquilibriumSettings,
)
from tasks.recursive.space import Space, toward_the_walls

MAX_GRID_DIMENSIONS = 3
HELD_OUT = 400
NEW_POINTS = 0.25  # of a GP's points, or of a polynomial's degree, at one refinement
MAX_DEGREE = 60
MAX_PIECES, GRID_GROWTH = 4, 3  # of an interval and of a whole grid, at one refinement


def first_points(space: Space, settings: EquilibriumSettings, kind: str) -> Floats:
    count = settings.first_points(space.dimension)
    if kind in SPARSE:
        level = level_within(space.dimension, min(count, settings.most_points(kind)))
        grid = SmolyakGrid if kind == "smolyak" else LocalGrid
        return grid.regular(space.dimension, level).points
    if space.dimension > MAX_GRID_DIMENSIONS:
        return toward_the_walls(space.spread(count, settings.seed, "inputs"))
    knots = np.linspace(0, 1, max(2, round(count ** (1 / space.dimension))))
    return tensor([knots if kind == "linear" else toward_the_walls(knots)] * space.dimension)


def first_mesh(space: Space, settings: EquilibriumSettings) -> Mesh:
    count = min(settings.first_points(space.dimension), settings.most_points("simplicial"))
    return Mesh.regular(space.dimension, count)


def held_out(space: Space, policy: Approximation, seed: int) -> Floats:
    """Drawn anew after each refinement, which may have taken some of them as points."""
    points = space.spread(HELD_OUT, seed, f"held out from {len(policy.points)}")
    points[::2] = toward_the_walls(points[::2])
    if policy.kind in ("sparse-grid", "simplicial"):
        return np.vstack([candidates(policy), points])
    if policy.kind != "linear":
        return points
    centres = tensor(midpoints(policy.knots))
    return centres if space.dimension == 1 else np.vstack([centres, points])


def refined(
    settings: EquilibriumSettings,
    policy: Approximation,
    checked: Floats,
    errors: Floats,
    tolerance: float,
) -> Floats:
    """Active learning: more points where the `errors` at the `checked` ones are too large."""
    most, knots = settings.most_points(policy.kind), policy.knots
    if policy.kind == "smolyak":
        return finer_smolyak(policy, most)
    if policy.kind == "sparse-grid":
        return finer_local_grid(policy, checked, errors, tolerance, most)
    if policy.kind == "linear":
        return _finer_grid(policy, _by_cell(knots, checked, errors), tolerance, most)
    if policy.kind == "chebyshev":
        # Whoever chooses polynomials has a degree in mind, so it rises only if it must.
        count, dimension = int((1 + NEW_POINTS) * len(knots[0])) + 1, len(knots)
        is_needed = errors.max() > (settings.residual_tolerance or ACCEPTED_MEAN)
        if not is_needed or count > MAX_DEGREE or count**dimension > most:
            return policy.points
        return tensor([toward_the_walls(np.linspace(0, 1, count))] * dimension)
    count = min(max(1, int(NEW_POINTS * len(policy.points))), most - len(policy.points))
    scores = np.where(errors > tolerance, errors, -np.inf)
    chosen = active_learning.best_spaced(checked, scores, policy.points, count, 1e-4)
    return np.vstack([policy.points, checked[chosen]])


def _finer_grid(policy: Approximation, errors: Floats, tolerance: float, most: int) -> Floats:
    """Divides intervals until all promise the same error: the least that the points allow."""
    knots, bends = policy.knots, _bends(policy)
    blame = errors.clip(max=1.0) * bends / bends.sum(axis=0)
    slabs = [np.moveaxis(b, axis, 0).reshape(b.shape[axis], -1) for axis, b in enumerate(blame)]
    by_axis = [(slab.max(axis=1), np.median(slab, axis=1)) for slab in slabs]
    level = least = tolerance / (2 * len(knots))
    most = min(most, GRID_GROWTH * len(policy.points))
    while level < 10:
        # A kink must not take all the points from the smooth parts, where errors add up.
        usual = max(least, level * ACCEPTED_MEAN / ACCEPTED_LARGEST)
        excess = [np.maximum(largest / level, median / usual) for largest, median in by_axis]
        # An interval's error falls with the square of its width.
        pieces = [np.ceil(np.sqrt(own)).clip(1, MAX_PIECES).astype(int) for own in excess]
        if np.prod([counts.sum() + 1 for counts in pieces]) <= most:
            return tensor([_divided(*pair) for pair in zip(knots, pieces, strict=True)])
        level *= 1.2
    return policy.points


def _bends(policy: Approximation) -> Floats:
    """(axis, *cells): how far the policy is from a straight line along each axis."""
    knots, bends = policy.knots, []
    grid = (policy.values / policy.scales).reshape(*map(len, knots), -1)
    for axis, line in enumerate(knots):
        widths = np.diff(line)
        turns = np.abs(np.diff(np.diff(np.moveaxis(grid, axis, -1)) / widths)).max(axis=-2)
        turns = np.pad(turns, [(0, 0)] * (len(knots) - 1) + [(1, 1)])
        by_corner = np.moveaxis(turns, -1, axis)
        for other in range(len(knots)):
            by_corner = sliding_window_view(by_corner, 2, axis=other).max(axis=-1)
        bends.append(np.moveaxis(np.moveaxis(by_corner, axis, -1) * widths, -1, axis))
    return np.array(bends) + 1e-12


def _divided(knots: Floats, pieces: Ints) -> Floats:
    cells = zip(knots[:-1], knots[1:], pieces, strict=True)
    return np.unique(np.concatenate([np.linspace(low, high, n + 1) for low, high, n in cells]))


def _by_cell(knots: list[Floats], points: Floats, errors: Floats) -> Floats:
    largest = np.zeros([len(axis) - 1 for axis in knots])
    cells = (axis[1:-1].searchsorted(x) for axis, x in zip(knots, points.T, strict=True))
    np.maximum.at(largest, tuple(cells), errors)
    return largest
