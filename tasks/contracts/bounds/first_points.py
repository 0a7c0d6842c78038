"""The first contracts: menus that are incentive compatible alone, whatever was reported."""

from dataclasses import replace

import numpy as np

from model_specs.errors import Infeasible
from tasks.arrays import Floats
from tasks.contracts.bounds.entries import points_from
from tasks.contracts.bounds.stages import Stages, nothing_more
from tasks.contracts.leaf import continuation, queries
from tasks.contracts.leaf.problem import VIOLATION_TOLERANCE, Program
from tasks.contracts.leaf.solver import LeafSolver
from tasks.contracts.model.economy import Economy
from tasks.contracts.model.flows import evaluate
from tasks.contracts.model.outside import flows_of
from tasks.contracts.tables import Points

# The price of utility, in the solver's units, is near 1 where the contract starts.
PRICES = np.array([0, 1 / 8, 1 / 4, 1 / 2, 0.7, 0.85, 1, 1.2, 1.4, 2, 4, 8])
GENEROUS = 1e3  # the price at which cost hardly counts


def first_points(stages: Stages, economy: Economy) -> tuple[Points, ...]:
    """By period. All keep the agent from leaving."""
    return (_repeated(stages, economy),) if economy.horizon is None else _chained(stages, economy)


def _repeated(stages: Stages, economy: Economy) -> Points:
    program, solver = stages.program, stages.solvers[0]
    d, can_leave = len(program.leaders), np.isfinite(program.floors)
    menus = [economy.pooling, _static_menus(solver)]
    if can_leave.any():
        for_ever: Floats = np.asarray(np.linalg.inv(np.eye(d) - economy.beta * program.transition))
        menus.append(_static_menus(solver, for_ever[can_leave], program.floors[can_leave]))
    utility, payoff = (
        np.linalg.solve(np.eye(d) - discount * program.transition, flow)
        for flow, discount in zip(
            _flows(program, np.concatenate(menus)), (economy.beta, economy.discount), strict=True
        )
    )
    return _some(points_of(program, utility, payoff)[stays(program, utility)], "")


def _chained(stages: Stages, economy: Economy) -> tuple[Points, ...]:
    """Each period's menu follows one that is about as generous."""
    programs = [solver.program for solver in stages.solvers]
    floors, chains = (np.array([getattr(p, n) for p in programs]) for n in ("floors", "transition"))
    least = flows_of(floors, chains, economy.beta, economy.horizon)
    kinds_of_menus: list[list[Floats]] = []
    for period, solver in enumerate(stages.solvers):
        if period and not economy.later:
            kinds_of_menus.append(kinds_of_menus[0])
            continue
        can_leave = np.isfinite(least[period])
        own = [economy.after(period).pooling, _static_menus(solver)]
        if np.isfinite(floors).any():
            rows = np.eye(len(can_leave))[can_leave]
            own.append(_static_menus(solver, rows, least[period][can_leave]))
        kinds_of_menus.append([menus if len(menus) else own[0] for menus in own])
    counts = np.max([list(map(len, own)) for own in kinds_of_menus], axis=0)

    points: list[Points] = []
    later, is_kept = np.zeros((2, len(chains[0]), counts.sum())), np.ones(counts.sum(), dtype=bool)
    for period in reversed(range(len(programs))):
        program, solver = programs[period], stages.solvers[period]
        flows = [
            _ranked(program, *pair) for pair in zip(kinds_of_menus[period], counts, strict=True)
        ]
        now = np.concatenate(flows, axis=2)
        utility, payoff = now + np.array([program.beta, program.discount])[:, None, None] * later
        later, is_kept = program.transition @ [utility, payoff], is_kept & stays(program, utility)
        found = points_of(program, utility, payoff)[is_kept]
        if np.isfinite(floors).any():  # he may need more in one period than any menu gives
            found += _solved(solver, points[0] if points else nothing_more(program).points)
        points.insert(0, _some(found, f" in period {period}"))
    return tuple(points)


def _static_menus(
    solver: LeafSolver, rows: Floats | None = None, least: Floats | None = None
) -> Floats:
    """The best menus of a single period, at several prices of utility, with rows @ U >= least."""
    d = len(solver.program.leaders)
    program = solver.program._replace(beta=0.0, discount=0.0, floors=np.full(d, -np.inf))
    asked = _at_prices(program, np.append(PRICES, GENEROUS))
    if rows is not None and least is not None:
        asked = queries.with_floors(asked, rows, least, np.full(len(asked.weight), queries.PENALTY))
    future = continuation.lower(program, nothing_more(program).points)
    menus = replace(solver, program=program, fallback=False).attempt(future, asked)
    return menus.controls[menus.solved]


def _solved(solver: LeafSolver, later: Points) -> Points:
    program, asked = solver.program, _at_prices(solver.program, np.array([0, 1, GENEROUS]))
    menus = solver.attempt(continuation.lower(program, later), asked)
    normals = np.zeros((len(asked.weight), len(program.basis) + 1))
    return points_from(program, np.zeros(len(normals), np.int64), menus, normals)[menus.solved]


def _at_prices(program: Program, prices: Floats) -> queries.Queries:
    """With the same weight on every type."""
    (d, dimension), count = program.loadings.shape, len(prices)
    asked = queries.in_directions(program, np.zeros(count, int), np.zeros((count, dimension + 1)))
    even = np.full((count, d), 1 / d) / (1 + prices[:, None])
    return asked._replace(weight=even, price=prices[:, None] * even)


def _flows(program: Program, menus: Floats) -> Floats:
    """(2, type, menu): utility and payoff."""
    d, flows = len(program.leaders), np.array([evaluate(program.tape, m)[:, :, 0] for m in menus])
    return np.array([flows[:, range(d), range(d)].T, flows[:, :, d].T])


def _ranked(program: Program, menus: Floats, count: int) -> Floats:
    """The flows of that many of the menus, from the least generous to the most."""
    flows = _flows(program, menus)
    order = np.argsort(flows[0].mean(axis=0), kind="stable")
    return flows[:, :, order[np.linspace(0, len(order) - 1, count).round().astype(int)]]


def stays(program: Program, utility: Floats) -> np.ndarray:
    return np.asarray((program.floors - VIOLATION_TOLERANCE <= utility.T).all(axis=1))


def points_of(program: Program, utility: Floats, payoff: Floats) -> Points:
    """From lifetime values (type, contract)."""
    return Points(
        states=np.ascontiguousarray((program.basis @ utility).T),
        values=np.ascontiguousarray((program.transition @ payoff).T),
        kinds=np.zeros(utility.shape[1], dtype=np.int64),
        normals=np.zeros((utility.shape[1], len(program.basis) + 1)),
    )


def _some(points: Points, when: str) -> Points:
    if not len(points):
        raise Infeasible(
            f"model.outside_option: no contract was found that keeps every type from leaving{when} "
            "and under which he tells the truth. Lower it, or widen the limits of the outcomes."
        )
    return points
