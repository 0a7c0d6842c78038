"""The first bounds: a box from above, pooling contracts from below, and a rough domain."""

import math

import numpy as np

from tasks.bellman.economy import Economy, evaluate
from tasks.bellman.problem import Program
from tasks.bellman.solver import LeafSolver
from tasks.bounds.domain import survey
from tasks.bounds.entries import merge_points
from tasks.bounds.exploration import Walk, explore_lower
from tasks.bounds.improvement import resolve_planes, tighten_planes
from tasks.bounds.tables import PINNED, Bounds, Planes, Points

DOMAIN_ROUNDS = 8
DOMAIN_DIRECTIONS = 16


def initial_bounds(solver: LeafSolver, economy: Economy, rng: np.random.Generator) -> Bounds:
    program, d = economy.program, len(economy.types)
    points, planes = _pooling_points(economy), (_box_cuts(program),) * d
    coarse = 0.03 * float(np.ptp(program.utility_range))
    corners = np.zeros((2, len(program.basis) + 1))  # of the highest and the lowest promises
    corners[:, :-1] = np.array([[1], [-1]]) / np.sqrt(len(program.basis))
    walk = Walk(np.zeros(2, dtype=np.int64), math.ceil(4 / (1 - program.beta)), 0.01 * coarse)
    points = merge_points(points, [explore_lower(solver, points, walk, corners, rng)], 0.0)
    for _ in range(DOMAIN_ROUNDS):
        bounds = Bounds(planes, points, np.full(d, -np.inf), np.full(d, np.inf))
        gains = resolve_planes(solver, planes, slice(None))
        planes, _ = tighten_planes(solver, planes, [gains], [points.states[:0]] * d)
        points = merge_points(points, [survey(solver, bounds, DOMAIN_DIRECTIONS, rng)], coarse)
    return Bounds(planes, points, bounds.lower, bounds.upper)


def _pooling_points(economy: Economy) -> Points:
    """Repeating a pooling menu for ever is a contract, with values from a linear solve."""
    program = economy.program
    d, dimension = program.loadings.shape
    flows = np.array([evaluate(program.tape, menu)[:, :, 0] for menu in economy.pooling])
    identity, own = np.eye(d), np.arange(d)
    utility = np.linalg.solve(identity - program.beta * program.transition, flows[:, own, own].T)
    payoff = np.linalg.solve(identity - program.discount * program.transition, flows[:, :, d].T)
    return Points(
        states=np.ascontiguousarray((program.basis @ utility).T),
        values=np.ascontiguousarray((program.transition @ payoff).T),
        kinds=np.zeros(len(flows), dtype=np.int64),
        normals=np.zeros((len(flows), dimension + 1)),
    )


def _box_cuts(program: Program) -> Planes:
    """A cut along each axis, both ways. They tighten to the corners of the feasible set."""
    dimension = len(program.basis)
    axes = np.eye(dimension + 1)[:-1]
    low, high = program.utility_range
    return Planes(
        normals=np.vstack([-axes, axes]),
        offsets=np.repeat([-low, high], dimension),
        witnesses=np.zeros((2 * dimension, dimension)),
        idle=np.full(2 * dimension, PINNED),
    )
