"""The first bounds: a box from above, and contracts that repeat one menu from below."""

from dataclasses import replace

import numpy as np

from model_specs.errors import Infeasible
from tasks.arrays import Floats, stream
from tasks.contracts.bounds.lower import Lower
from tasks.contracts.bounds.reservation import most_utility, reach_for_reservation
from tasks.contracts.bounds.rules import no_rules
from tasks.contracts.bounds.stages import Stages, nothing_more
from tasks.contracts.bounds.upper import Upper
from tasks.contracts.leaf import continuation, queries
from tasks.contracts.leaf.problem import Program
from tasks.contracts.leaf.solver import LeafSolver
from tasks.contracts.model.economy import Economy
from tasks.contracts.model.flows import evaluate
from tasks.contracts.tables import PINNED, Planes, Points, shared

# The price of utility, in the solver's units, is near 1 where the contract starts.
PRICES = np.array([0, 1 / 8, 1 / 4, 1 / 2, 0.7, 0.85, 1, 1.2, 1.4, 2, 4, 8])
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
    program = stages.program
    tables = [_box_cuts(program) + _promise_planes(program, k) for k in np.unique(program.leaders)]
    planes = (shared(tables, program.leaders),) * len(stages.solvers)
    d, dimension = program.loadings.shape
    return Upper(planes, no_rules(d, dimension, ()), np.full(len(program.starts), np.inf))


def with_first_points(
    stages: Stages, economy: Economy, upper: Upper, rng: np.random.Generator
) -> tuple[Upper, Lower]:
    program, unknown = economy.program, np.full(len(economy.program.starts), np.inf)
    (d, dimension), periods = program.loadings.shape, range(len(stages.solvers))
    menus = np.concatenate([economy.pooling, _static_menus(stages.solvers[0])])
    flows = np.array([evaluate(program.tape, menu)[:, :, 0] for menu in menus])
    points = tuple(_repeated(economy.after(period), flows) for period in periods)
    lower = Lower(points, no_rules(d, dimension, (d,)), -unknown).tightened(stages, [])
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


def _static_menus(solver: LeafSolver) -> Floats:
    """The best menus of a single period, at several prices of utility."""
    program = solver.program._replace(beta=0.0, discount=0.0)
    d, dimension = program.loadings.shape
    prices = np.append(PRICES, 1e3)[:, None]
    asked = queries.in_directions(
        program, np.zeros(len(prices), int), np.zeros((len(prices), dimension + 1))
    )
    even = np.full((len(prices), d), 1 / d) / (1 + prices)
    asked = asked._replace(weight=even, price=prices * even)
    future = continuation.lower(program, nothing_more(program).points)
    menus = replace(solver, program=program, fallback=False).attempt(future, asked)
    return menus.controls[menus.solved]


def _repeated(economy: Economy, flows: Floats) -> Points:
    """Repeating a menu that is incentive compatible by itself is a contract."""
    program = economy.program
    d, dimension = program.loadings.shape

    def lifetime(flow: Floats, discount: float) -> Floats:
        step = discount * program.transition
        if economy.horizon is not None:
            flow = flow - np.linalg.matrix_power(step, economy.horizon) @ flow
        return np.asarray(np.linalg.solve(np.eye(d) - step, flow), dtype=float)

    utility = lifetime(flows[:, range(d), range(d)].T, economy.beta)
    payoff = lifetime(flows[:, :, d].T, economy.discount)
    return Points(
        states=np.ascontiguousarray((program.basis @ utility).T),
        values=np.ascontiguousarray((program.transition @ payoff).T),
        kinds=np.zeros(len(flows), dtype=np.int64),
        normals=np.zeros((len(flows), dimension + 1)),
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


def _around_the_range(program: Program, normals: Floats, idle: int) -> Planes:
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    limits = np.array([*[program.utility_range] * len(program.basis), program.value_range])
    offsets = (normals[:, :, None] * limits).max(axis=2).sum(axis=1)
    return Planes(normals, offsets, np.zeros_like(normals[:, :-1]), np.full(len(normals), idle))
