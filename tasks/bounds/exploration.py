"""Finds new planes and points along paths, each bound on the paths that it thinks best.

Against the planes the principal is too hopeful about some states, so we follow her there and
cut them down. Against the points she lacks contracts that would suit some prices, so we follow
the prices and build them. Both passes then walk back, so that what was learnt late on a path
reaches its start.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from tasks.arrays import Floats, Ints, draw
from tasks.bellman import continuation, queries
from tasks.bellman.problem import Menus, Queries
from tasks.bellman.queries import PENALTY
from tasks.bellman.solver import LeafSolver
from tasks.bounds.entries import (
    Findings,
    planes_from,
    points_from,
    with_planes,
    with_points,
)
from tasks.bounds.tables import Planes, Points

Item = TypeVar("Item")
UNDELIVERED = 1e-7  # a slack above this calls for a cut


@dataclass(frozen=True)
class Walk:
    """A batch of paths."""

    first: Queries  # each path's first menu
    length: int  # the periods after that
    worthwhile: float  # the least improvement for which an entry is kept
    backward: bool = True


def explore_upper(
    solvers: Sequence[LeafSolver],
    planes: Sequence[tuple[Planes, ...]],
    walk: Walk,
    rng: np.random.Generator,
) -> list[Findings]:
    """Solvers, tables and findings are by period, and the last holds for all later ones."""
    tables = [list(by_type) for by_type in planes]

    def solve(period: int, asked: Queries) -> Menus:
        solver = _at(solvers, period)
        return solver.solve(continuation.upper(solver.program, _at(tables, period + 1)), asked)

    def keep(
        period: int, types: Ints, menus: Menus, rows: Floats, weight: float, states: Floats
    ) -> None:
        prices = np.einsum("nm,nmk->nk", menus.row_price, rows)
        found, own = planes_from(menus, prices, weight, states), _at(tables, period)
        for kind in set(types[menus.solved].tolist()):
            chosen = found[menus.solved & (types == kind)]
            own[kind] = with_planes(own[kind], chosen, walk.worthwhile)

    def visit(period: int, types: Ints, states: Floats) -> tuple[Queries, Menus]:
        asked, rows = queries.after_reports(_at(solvers, period).program, types, states, PENALTY)
        menus = solve(period, asked)
        keep(period, types, menus, rows, 1.0, states)
        beyond = menus.solved & (menus.value - menus.objective > PENALTY * UNDELIVERED)
        if beyond.any():
            nearest = solve(period, queries.at_any_cost(queries.select(asked, beyond)))
            keep(period, types[beyond], nearest, rows[beyond], 0.0, states[beyond])
        return asked, menus

    asked, menus, trail = walk.first, solve(0, walk.first), []
    for period in range(1, walk.length + 1):
        paths, types = _next_reports(asked, menus, rng)
        trail.append((period, types, menus.states[paths, types]))
        asked, menus = visit(*trail[-1])
    for stop in reversed(trail[:-1] if walk.backward else []):
        visit(*stop)
    return [
        Findings(planes=tuple(new[len(old) :] for new, old in zip(*pair, strict=True)))
        for pair in zip(tables, planes, strict=True)
    ]


def explore_lower(
    solvers: Sequence[LeafSolver], points: Sequence[Points], walk: Walk, rng: np.random.Generator
) -> list[Findings]:
    """By period, like `explore_upper`."""
    tables = [[table] for table in points]

    def solve(period: int, asked: Queries) -> Menus:
        solver = _at(solvers, period)
        return solver.solve(continuation.lower(solver.program, _at(tables, period + 1)[0]), asked)

    def visit(period: int, types: Ints, normals: Floats) -> tuple[Queries, Menus]:
        program, own = _at(solvers, period).program, _at(tables, period)
        asked = queries.in_directions(program, types, normals)
        menus = solve(period, asked)
        found = points_from(program, types, menus, normals)
        own[0] = with_points(own[0], found[menus.solved], walk.worthwhile)
        return asked, menus

    asked, menus, trail = walk.first, solve(0, walk.first), []
    for period in range(1, walk.length + 1):
        paths, reports = _next_reports(asked, menus, rng)
        weights = asked.weight[paths, reports] * solvers[0].program.discount
        normals = np.column_stack([menus.state_price[paths, reports], weights])
        sizes = np.linalg.norm(normals, axis=1)
        priced = sizes > 1e-6
        trail.append((period, reports[priced], normals[priced] / sizes[priced, None]))
        asked, menus = visit(*trail[-1])
    for stop in reversed(trail[:-1] if walk.backward else []):
        visit(*stop)
    return [
        Findings(points=new[len(old) :], linked=True)
        for (new,), old in zip(tables, points, strict=True)
    ]


def _at(by_period: Sequence[Item], period: int) -> Item:
    return by_period[min(period, len(by_period) - 1)]


def _next_reports(asked: Queries, menus: Menus, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """The paths that go on, and a report for each.

    A report matters by its probability, and by the price of the promises that follow it: a
    threat must be feasible even if it is never carried out. Rare ones are drawn more often.
    """
    paths = np.flatnonzero(menus.solved)
    prices = np.linalg.norm(menus.state_price[paths], axis=2)
    chances = asked.weight[paths] / np.maximum(
        asked.weight[paths].sum(axis=1, keepdims=True), 1e-300
    )
    shares = prices / np.maximum(prices.sum(axis=1, keepdims=True), 1e-6)
    return paths, draw(np.sqrt(chances + shares + 1e-20), rng)
