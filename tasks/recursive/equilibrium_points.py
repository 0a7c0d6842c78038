"""Where time iteration solves the conditions, where it checks them, and where it adds points."""

import numpy as np

from tasks.approximation.interpolants import Approximation, bisected, midpoints, tensor
from tasks.arrays import Floats
from tasks.gp import active_learning
from tasks.recursive.equilibrium_settings import ACCEPTED_MEAN, EquilibriumSettings
from tasks.recursive.space import Space, toward_the_walls

MAX_GRID_DIMENSIONS = 3
HELD_OUT = 400
NEW_POINTS = 0.25  # of a GP's points, or of a polynomial's degree, at one refinement
MAX_DEGREE, MAX_PIECES = 60, 8
WORST_CELLS = 0.1  # where points are scarce, only cells with this share of the largest error split


def first_points(space: Space, settings: EquilibriumSettings, kind: str) -> Floats:
    count = settings.first_points(space.dimension)
    if space.dimension > MAX_GRID_DIMENSIONS:
        return toward_the_walls(space.spread(count, settings.seed, "inputs"))
    knots = np.linspace(0, 1, max(2, round(count ** (1 / space.dimension))))
    return tensor([knots if kind == "linear" else toward_the_walls(knots)] * space.dimension)


def held_out(space: Space, policy: Approximation, seed: int) -> Floats:
    """Drawn anew after each refinement, which may have taken some of them as points."""
    points = space.spread(HELD_OUT, seed, f"held out from {len(policy.points)}")
    points[::2] = toward_the_walls(points[::2])
    if policy.kind != "linear":
        return points
    centres = tensor(midpoints(policy.knots))
    return centres if space.dimension == 1 else np.vstack([centres, points])


def refined(
    settings: EquilibriumSettings,
    policy: Approximation,
    checked: Floats,
    errors: Floats,
    unsettled: float,
) -> Floats:
    """Active learning: more points where the `errors` at the `checked` ones are too large."""
    # Errors near that of the unfinished iteration say nothing about the points.
    tolerance, most = max(settings.aim, 2 * unsettled), settings.most_points(policy.kind)
    errors, knots = np.minimum(errors, 1e300), policy.knots
    if policy.kind == "linear":
        errors = _by_cell(knots, checked, errors)
        if len(knots) == 1 and len(line := _divided(knots[0], errors, tolerance)) <= most:
            return line[:, None]
        return bisected(knots, errors, max(tolerance, WORST_CELLS * min(errors.max(), 1.0)), most)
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


def _divided(knots: Floats, errors: Floats, tolerance: float) -> Floats:
    """A line's error falls with the square of a cell's width. Aiming low saves later rounds."""
    pieces = np.ceil(np.sqrt(errors.clip(max=MAX_PIECES**2 * tolerance) / (tolerance / 4)))
    counts = np.where(errors > tolerance / 2, pieces.clip(max=MAX_PIECES), 1).astype(int)
    cells = zip(knots[:-1], knots[1:], counts, strict=True)
    return np.unique(np.concatenate([np.linspace(low, high, n + 1) for low, high, n in cells]))


def _by_cell(knots: list[Floats], points: Floats, errors: Floats) -> Floats:
    largest = np.zeros([len(axis) - 1 for axis in knots])
    cells = (axis[1:-1].searchsorted(x) for axis, x in zip(knots, points.T, strict=True))
    np.maximum.at(largest, tuple(cells), errors)
    return largest
