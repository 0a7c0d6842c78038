"""The first bounds: a box from above, pooling contracts from below, and a rough domain."""

import math
from dataclasses import replace

import numpy as np

from tasks.bellman import queries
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
PROMISE_SLOPES = 12
FAN = 32


def crude_bounds(economy: Economy) -> Bounds:
    """Valid, and made without a solve."""
    program, unknown = economy.program, np.full(len(economy.program.starts), np.inf)
    planes = tuple(
        _box_cuts(program) + _promise_planes(program, k) for k in range(len(economy.types))
    )
    return Bounds(planes, _pooling_points(economy), -unknown, unknown)


def initial_bounds(
    solver: LeafSolver, economy: Economy, rng: np.random.Generator, howard: bool = True
) -> Bounds:
    program, bounds = economy.program, crude_bounds(economy)
    coarse = 0.03 * float(np.ptp(program.utility_range))
    corners = np.zeros((2, len(program.basis) + 1))  # of the highest and the lowest promises
    corners[:, :-1] = np.array([[1], [-1]]) / np.sqrt(len(program.basis))
    first = queries.in_directions(program, np.zeros(2, dtype=np.int64), corners)
    walk = Walk(first, math.ceil(4 / (1 - program.beta)), 0.01 * coarse)
    planes, points = bounds.planes, bounds.points
    points = merge_points(points, explore_lower([solver], [points], walk, rng), 0.0)
    for _ in range(DOMAIN_ROUNDS):
        bounds = replace(bounds, planes=planes, points=points)
        gains = resolve_planes(solver.with_local_lies(), planes, planes, slice(None))
        planes, _ = tighten_planes(
            solver.with_local_lies(), planes, [gains], [points.states[:0]] * len(planes), howard
        )
        points = merge_points(points, [survey(solver, bounds, DOMAIN_DIRECTIONS, rng)], coarse)
    return replace(bounds, planes=planes, points=points)


def _pooling_points(economy: Economy) -> Points:
    """Repeating a menu that is incentive compatible by itself is a contract."""
    program = economy.program
    d, dimension = program.loadings.shape
    flows = np.array([evaluate(program.tape, menu)[:, :, 0] for menu in economy.pooling])

    def lifetime(flow: np.ndarray, discount: float) -> np.ndarray:
        step = discount * program.transition
        if economy.horizon is not None:
            flow = flow - np.linalg.matrix_power(step, economy.horizon) @ flow
        return np.linalg.solve(np.eye(d) - step, flow)

    utility = lifetime(flows[:, range(d), range(d)].T, economy.beta)
    payoff = lifetime(flows[:, :, d].T, economy.discount)
    return Points(
        states=np.ascontiguousarray((program.basis @ utility).T),
        values=np.ascontiguousarray((program.transition @ payoff).T),
        kinds=np.zeros(len(flows), dtype=np.int64),
        normals=np.zeros((len(flows), dimension + 1)),
    )


def _promise_planes(program: Program, kind: int) -> Planes:
    """Planes in the type's own promise alone, with the slopes that the model's costs can have.

    They soon price every promise about right, which paths would take long to do for many types.
    """
    d, k = len(program.transition), program.controls
    levels = np.linspace(0.01, 0.99, PROMISE_SLOPES)
    own = np.array([evaluate(program.tape, np.full((d, k), x))[kind] for x in levels])
    gained, paid = own[:, kind, 1 : 1 + k], -own[:, d, 1 : 1 + k]
    slopes = (gained * paid).sum(axis=1) / np.maximum((gained**2).sum(axis=1), 1e-12)
    slopes = np.unique(np.clip(np.append(slopes, 0), -100, 100).round(6))
    normals = np.column_stack([np.outer(slopes, program.loadings[kind]), np.ones(len(slopes))])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    limits = np.array([*[program.utility_range] * len(program.basis), program.value_range])
    offsets = (normals[:, :, None] * limits).max(axis=2).sum(axis=1)
    return Planes(
        normals, offsets, np.zeros_like(normals[:, :-1]), np.full(len(slopes), -DOMAIN_ROUNDS)
    )


def _box_cuts(program: Program) -> Planes:
    """A cut along each axis, both ways, and in a plane all around. They tighten to the set."""
    dimension = len(program.basis)
    directions = np.vstack([-np.eye(dimension), np.eye(dimension)])
    if dimension == 2:
        angles = 2 * np.pi * (np.arange(FAN) + 0.5) / FAN
        directions = np.vstack([directions, np.column_stack([np.cos(angles), np.sin(angles)])])
    return Planes(
        normals=np.column_stack([directions, np.zeros(len(directions))]),
        offsets=(directions[:, :, None] * program.utility_range).max(axis=2).sum(axis=1),
        witnesses=np.zeros_like(directions),
        idle=np.full(len(directions), PINNED),
    )
