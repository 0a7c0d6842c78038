"""The first bounds: a box from above, and simple contracts from below."""

import numpy as np

from model_specs.errors import Infeasible
from tasks.arrays import Floats, stream
from tasks.contracts.bounds.first_points import PRICES, first_points
from tasks.contracts.bounds.lower import Lower
from tasks.contracts.bounds.reservation import most_utility, reach_for_reservation
from tasks.contracts.bounds.rules import no_rules
from tasks.contracts.bounds.stages import Stages
from tasks.contracts.bounds.upper import Upper
from tasks.contracts.bounds.without_lies import with_efficient_entries
from tasks.contracts.leaf.problem import Program
from tasks.contracts.leaf.solver import LeafSolver
from tasks.contracts.model.economy import Economy
from tasks.contracts.tables import PINNED, Planes, shared

FIRST_ROUNDS = 3  # of solving the first planes
FAN = 32


def first_bounds(stages: Stages, economy: Economy, rng: np.random.Generator) -> tuple[Upper, Lower]:
    """The lower one is finite, unless the agent accepts no contract."""
    upper, local = first_planes(stages), stages.with_local_lies()
    for _ in range(FIRST_ROUNDS):
        solved = upper.solve_again(local, np.arange(upper.size(stages)))
        upper = upper.tightened(local, [solved])
    return with_first_points(stages, economy, upper, rng)


def first_planes(stages: Stages) -> Upper:
    """Before any solve."""
    program, planes = stages.program, []
    varies = any(own.program.tape is not program.tape for own in stages.solvers)
    for own in (solver.program for solver in stages.solvers):
        tables = [_box_cuts(own) + _promise_planes(own, k) for k in np.unique(program.leaders)]
        tables = [table + _envy_cuts(own) for table in tables] if varies else tables
        planes.append(shared(tables, program.leaders))
    unknown = np.full(len(program.starts), np.inf)
    d, dimension = program.loadings.shape
    return Upper(tuple(planes), no_rules(d, dimension, ()), unknown)


def with_first_points(
    stages: Stages, economy: Economy, upper: Upper, rng: np.random.Generator
) -> tuple[Upper, Lower]:
    program, unknown = economy.program, np.full(len(economy.program.starts), np.inf)
    (d, dimension), points = program.loadings.shape, first_points(stages, economy)
    lower = Lower(points, no_rules(d, dimension, (d,)), -unknown)
    if not economy.has_lies and economy.convex:
        upper, lower = with_efficient_entries(stages, economy, upper, lower)
    lower = lower.tightened(stages, [])
    return reach_for_reservation(stages, upper, lower, rng)


def refuse_impossible_reservation(economy: Economy) -> None:
    """If it is more than even the best outcomes for ever would give."""
    program = economy.program
    if program.reservation < program.utility_range[1]:
        return
    stages = Stages.of(economy, LeafSolver(program, is_needed=False))
    most = most_utility(stages, first_bounds(stages, economy, stream(0, "domain"))[0])
    limit, least = economy.utilities(np.array([program.utility_range[1], most.min()]))
    raise Infeasible(
        f"model.reservation_utility: no contract gives more than {limit:.6g}, even if the agent "
        f"cannot lie. As he can, the most is {least:.6g} after {economy.types[most.argmin()]}. "
        "Lower it."
    )


def _promise_planes(program: Program, kind: int) -> Planes:
    """Planes in the type's own promise alone.

    They soon price every promise about right, which paths would take long to do for many types.
    """
    normals = np.column_stack([np.outer(PRICES, program.loadings[kind]), np.ones(len(PRICES))])
    return _around_the_range(program, normals, PINNED)


def _box_cuts(program: Program) -> Planes:
    """A cut along each axis, both ways, and in a plane all around. They tighten to the set."""
    dimension = len(program.basis)
    directions = np.vstack([-np.eye(dimension), np.eye(dimension)])
    if dimension == 2:
        angles = 2 * np.pi * (np.arange(FAN) + 0.5) / FAN
        directions = np.vstack([directions, np.column_stack([np.cos(angles), np.sin(angles)])])
    normals = np.column_stack([directions, np.zeros(len(directions))])
    return _around_the_range(program, normals, PINNED if dimension <= 2 else -FIRST_ROUNDS)


def _envy_cuts(program: Program) -> Planes:
    """On how much more one type can be promised than his neighbour.

    Once types no longer matter, as in retirement, that is nothing. Walks are slow to find so.
    """
    own = zip(program.senders, program.neighbour_count, strict=True)
    pairs = np.array(
        [(r, i) for r, (row, count) in enumerate(own) for i in row[1:count]], int
    ).reshape(-1, 2)
    rows = np.linalg.pinv(program.basis)
    directions = rows[pairs[:, 0]] - rows[pairs[:, 1]]
    directions = directions[np.abs(directions).max(axis=1) > 1e-9]
    return _around_the_range(
        program, np.column_stack([directions, np.zeros(len(directions))]), PINNED
    )


def _around_the_range(program: Program, normals: Floats, idle: int) -> Planes:
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    limits = np.array([*[program.utility_range] * len(program.basis), program.value_range])
    offsets = (normals[:, :, None] * limits).max(axis=2).sum(axis=1)
    return Planes(normals, offsets, np.zeros_like(normals[:, :-1]), np.full(len(normals), idle))
