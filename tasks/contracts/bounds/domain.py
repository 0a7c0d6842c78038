"""The set of feasible states (Abreu, Pearce and Stacchetti 1990), from outside and inside."""

import numpy as np

from tasks.arrays import Floats
from tasks.contracts.bounds.entries import planes_from, points_from
from tasks.contracts.leaf import continuation, queries
from tasks.contracts.leaf.problem import Program
from tasks.contracts.leaf.queries import PENALTY
from tasks.contracts.leaf.solver import LeafSolver
from tasks.contracts.tables import PINNED, Bounds, Planes, Points

MISS_TOLERANCE = 1e-8  # in units of utility
SLIGHT = 1e-3
MAPPED_DIMENSIONS = 2  # up to here cuts are few enough to keep even when no bound needs them


def survey(
    solver: LeafSolver, bounds: Bounds, count: int, rng: np.random.Generator
) -> tuple[Planes, Points]:
    """Cuts and points in random directions, and in those of the hull's own faces."""
    program = solver.program
    dimension = len(program.basis)
    edge = extreme_states(bounds.points, count, rng)
    spread = 0.05 * max(np.ptp(bounds.points.states), 1e-3)
    nearby = (edge + np.roll(edge, 1, axis=0)) / 2 + spread * rng.normal(size=edge.shape)
    asked = _cheaply(program, _any_way_to(program, nearby))
    nearest = solver.solve(continuation.lower(program, bounds.points), asked)
    outside = nearest.solved & (np.abs(nearest.slack).max(axis=1) > MISS_TOLERANCE)
    # A little off each face, so that one end of it is best.
    faces = nearest.row_price[outside] + 0.01 * rng.normal(size=(outside.sum(), dimension))
    directions = np.vstack([faces, rng.normal(size=(count, dimension))])
    return reach_along(solver, bounds, directions[:count])


def reach_along(solver: LeafSolver, bounds: Bounds, directions: Floats) -> tuple[Planes, Points]:
    """How far the feasible set may reach in each direction, and a point that it does reach."""
    program, types = solver.program, np.zeros(len(directions), dtype=np.int64)
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    normals = np.column_stack([directions, np.zeros(len(directions))])
    asked = queries.in_directions(program, types, normals)
    outer = solver.solve(continuation.upper(program, bounds.planes), asked)
    inner = solver.solve(continuation.lower(program, bounds.points), _cheaply(program, asked))
    cuts = planes_from(outer, normals, outer.utility @ program.basis.T)[outer.solved]
    if len(program.basis) <= MAPPED_DIMENSIONS:
        cuts.idle[:] = PINNED
    return cuts, points_from(program, types, inner, normals)[inner.solved]


def feasibility(solver: LeafSolver, bounds: Bounds, states: Floats) -> Floats:
    """1 where a contract delivers the state, -1 where none can, and 0 where we cannot tell."""
    program = solver.program
    asked = _any_way_to(program, states)
    firmly = _cheaply(program, asked._replace(penalty=PENALTY * asked.penalty))
    inner = solver.solve(continuation.lower(program, bounds.points), firmly)
    outer = solver.solve(continuation.upper(program, bounds.planes), asked)
    delivered = inner.solved & (np.abs(inner.slack).max(axis=1) <= MISS_TOLERANCE)
    excess = (outer.row_price * states).sum(axis=1) - outer.dual_bound
    return np.where(delivered, 1.0, np.where(outer.solved & (excess > MISS_TOLERANCE), -1.0, 0.0))


def shadows(
    solver: LeafSolver, bounds: Bounds, axes: Floats, sides: int = 180
) -> tuple[Floats, Floats]:
    """The corners of polygons inside and around the feasible set, projected onto axes (2, K)."""
    angles = 2 * np.pi * (np.arange(sides) + 0.5) / sides
    compass = np.column_stack([np.cos(angles), np.sin(angles)])
    normals = np.column_stack([compass @ axes, np.zeros(sides)])
    program = solver.program
    asked = queries.in_directions(program, np.zeros(sides, dtype=np.int64), normals)
    reached = solver.solve(continuation.lower(program, bounds.points), asked)
    inner = reached.utility[reached.solved] @ program.basis.T @ axes.T
    reach = solver.solve(continuation.upper(program, bounds.planes), asked).dual_bound
    pairs = np.stack([compass, np.roll(compass, 1, axis=0)], axis=1)
    offsets = np.column_stack([reach, np.roll(reach, 1)])
    return inner, np.linalg.solve(pairs, offsets[:, :, None])[:, :, 0]


def extreme_states(points: Points, count: int, rng: np.random.Generator) -> Floats:
    """Corners of the hull, in directions that are random relative to its shape."""
    centred = points.states - points.states.mean(axis=0)
    whitened = np.linalg.svd(centred, full_matrices=False)[0]
    directions = rng.normal(size=(count, whitened.shape[1]))
    return points.states[(directions @ whitened.T).argmax(axis=1)]


def sample_states(points: Points, count: int, rng: np.random.Generator) -> Floats:
    """Feasible states spread through the hull: mixtures of three corners and two other points.

    Those keep them off its faces, where a promise can be kept in one way only.
    """
    corners = extreme_states(points, 3 * count, rng).reshape(count, 3, -1)
    others = points.states[rng.integers(len(points), size=(count, 2))]
    weights = rng.dirichlet([0.7, 0.7, 0.7, 0.5, 0.5], count)
    mixed = np.einsum("nc,nck->nk", weights, np.concatenate([corners, others], axis=1))
    return np.asarray(0.98 * mixed + 0.02 * points.states.mean(axis=0))


def _cheaply(program: Program, asked: queries.Queries) -> queries.Queries:
    """With a slight care for the payoff. Without any, a whole face of the hull can be best."""
    return asked._replace(weight=asked.weight + SLIGHT / len(program.transition))


def _any_way_to(program: Program, states: Floats) -> queries.Queries:
    types = np.zeros(len(states), dtype=np.int64)
    return queries.at_any_cost(queries.at_states(program, types, states, 1.0))
