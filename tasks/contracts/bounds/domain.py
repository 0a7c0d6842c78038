"""The set of feasible states (Abreu, Pearce and Stacchetti 1990), from outside and inside."""

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.bounds.entries import Found, planes_from, points_from
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.tables import Points, Tables
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.futures import pack
from tasks.contracts.leaf.problem import Queries
from tasks.contracts.leaf.queries import KEPT, PENALTY
from tasks.contracts.leaf.solver import LeafSolver
from tasks.contracts.learning.slopes import FURTHEST

SLIGHT = 1e-3  # a care for the payoff. Without any, a whole face of the hull can be best.


def has_near_edges(economy: Economy) -> bool:
    """Generous limits can put the edges of the feasible set where no contract comes near."""
    return bool(np.ptp(economy.utility_box) <= 2 * FURTHEST * economy.program.lifetime)


def reach_along(solver: LeafSolver, later: Tables, nodes: Ints, directions: Floats) -> Found:
    """How far each node's feasible set may reach in its direction, and a point that it reaches."""
    economy, blocks = solver.economy, solver.economy.most_blocks
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    normals = np.column_stack([directions, np.zeros(len(nodes))])
    asked = queries.in_directions(economy, nodes, normals)
    cheaply = asked._replace(weight=SLIGHT * economy.chances(nodes))
    inner = solver.attempt(pack(solver.program, points=later.points), cheaply, blocks)
    points = points_from(economy, nodes, directions / SLIGHT, inner)
    future, guesses = (
        pack(solver.program, planes=later.planes),
        queries.guesses_of(solver.program, inner),
    )
    outer = solver.solve_from(future, asked._replace(relaxed=True), guesses, is_needed=False)
    planes = planes_from(nodes, normals, outer, 0)
    return Found.join(
        [Found.of_points(economy, points, inner), Found.of_planes(economy, planes, outer)]
    )


def edge_normals(
    solver: LeafSolver, points: Points, later: Points, nodes: Ints, rng: np.random.Generator
) -> Floats:
    """For each node, the direction of a face of its hull, or else a random one."""
    economy = solver.economy
    corners = [_corners(economy, points, node, 2, rng) for node in nodes]
    nearby = np.array([own.mean(axis=0) for own in corners])
    nearby += 0.05 * max(np.ptp(points.states), 1e-3) * rng.normal(size=nearby.shape)
    normals = np.column_stack([0 * nearby, np.full(len(nodes), SLIGHT)])
    asked = queries.delivering(economy, nodes, normals, nearby, np.ones(nearby.shape))
    nearest = solver.attempt(pack(solver.program, points=later), asked)
    is_face = nearest.solved & (np.abs(nearest.row_price).max(axis=1) > 0.5)
    # A little off each face, so that one end of it is best.
    normals = np.where(is_face[:, None], 100 * nearest.row_price, 0) + rng.normal(size=nearby.shape)
    normals = np.where(economy.program.is_ceiling[nodes], -np.abs(normals), normals)
    return np.asarray(normals * economy.basis(nodes).any(axis=2))


def sample_states(
    economy: Economy, points: Points, nodes: Ints, rng: np.random.Generator
) -> Floats:
    """A feasible state for each node: a mixture of three corners of its hull and two other points.

    Those keep it off the faces, where a promise can be kept in one way only.
    """
    states, spaces = np.zeros((len(nodes), economy.width)), economy.program.spaces
    for node in np.unique(nodes).tolist():
        own, count = points.states[spaces[points.nodes] == spaces[node]], int((nodes == node).sum())
        corners = _corners(economy, points, node, 3 * count, rng).reshape(count, 3, -1)
        parts = np.hstack([corners, own[rng.integers(len(own), size=(count, 2))]])
        mixed = np.einsum("nc,nck->nk", rng.dirichlet([0.7, 0.7, 0.7, 0.5, 0.5], count), parts)
        states[nodes == node] = 0.98 * mixed + 0.02 * own.mean(axis=0)
    return states


def _corners(
    economy: Economy, points: Points, node: int, count: int, rng: np.random.Generator
) -> Floats:
    """Of the node's hull, in directions that are random relative to its shape."""
    spaces = economy.program.spaces
    states = points.states[spaces[points.nodes] == spaces[node]]
    whitened = np.linalg.svd(states - states.mean(axis=0), full_matrices=False)[0]
    directions = rng.normal(size=(count, whitened.shape[1]))
    return np.asarray(states[(directions @ whitened.T).argmax(axis=1)])


def feasibility(solver: LeafSolver, later: Tables, asked: Queries) -> Ints:
    """1 where a contract meets the rows, -1 where none can, and 0 where we cannot tell."""
    firmly = asked._replace(weight=np.full(asked.weight.shape, SLIGHT / asked.weight.shape[1]))
    inner = solver.solve(pack(solver.program, points=later.points), firmly)
    any_way = asked._replace(weight=0 * asked.weight, penalty=asked.penalty / PENALTY)
    outer = solver.attempt(pack(solver.program, planes=later.planes), any_way)
    is_met = inner.solved & (queries.missed(asked, inner) <= KEPT)
    excess = (outer.row_price * asked.target).sum(axis=1) - outer.dual_bound
    return np.where(is_met, 1, np.where(excess > KEPT, -1, 0))


def shadows(
    solver: LeafSolver, later: Tables, stage: int, axes: Floats, sides: int = 180
) -> tuple[Floats, Floats]:
    """The corners of polygons inside and around the feasible set of axes (2, d) @ U."""
    angles = 2 * np.pi * (np.arange(sides) + 0.5) / sides
    compass = np.column_stack([np.cos(angles), np.sin(angles)])
    asked = queries.unconstrained(np.full(sides, stage), 0 * compass @ axes, compass @ axes)
    reached = solver.attempt(pack(solver.program, points=later.points), asked)
    reach = solver.attempt(pack(solver.program, planes=later.planes), asked).dual_bound
    pairs = np.stack([compass, np.roll(compass, 1, axis=0)], axis=1)
    offsets = np.column_stack([reach, np.roll(reach, 1)])
    outer = np.linalg.solve(pairs, offsets[:, :, None])[:, :, 0]
    return reached.utility[reached.solved] @ axes.T, outer
