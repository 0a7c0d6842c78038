"""Finds new planes and points along paths, each bound on the paths that it thinks best.

Against the planes the principal is too hopeful about some states, so we follow her there and
cut them down. Against the points she lacks contracts that would suit some prices, so we follow
the prices and build them. Both passes then walk back, so that what was learnt late on a path
reaches its start.
"""

from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints, draw
from tasks.bellman import continuation, queries
from tasks.bellman.delivery import PENALTY
from tasks.bellman.problem import Menus, Program
from tasks.bellman.solver import LeafSolver
from tasks.bounds.entries import (
    Findings,
    planes_from,
    points_from,
    with_planes,
    with_points,
)
from tasks.bounds.tables import Planes, Points

UNDELIVERED = 1e-7  # a slack above this calls for a cut


@dataclass(frozen=True)
class Walk:
    """A batch of paths."""

    types: Ints  # each path's previous type at the start
    length: int
    worthwhile: float  # the least improvement for which an entry is kept


def explore_upper(
    solver: LeafSolver, planes: tuple[Planes, ...], walk: Walk, rng: np.random.Generator
) -> Findings:
    program, tables = solver.program, list(planes)

    def keep(types: Ints, menus: Menus, rows: Floats, weight: float, states: Floats) -> None:
        prices = np.einsum("nm,nmk->nk", menus.row_price, rows)
        found = planes_from(menus, prices, weight, states)
        for kind in set(types[menus.solved].tolist()):
            chosen = found[menus.solved & (types == kind)]
            tables[kind] = with_planes(tables[kind], chosen, walk.worthwhile)

    def visit(types: Ints, states: Floats) -> Menus:
        future = continuation.upper(program, tables)
        asked, rows = queries.after_reports(program, types, states, PENALTY)
        menus = solver.solve(future, asked)
        keep(types, menus, rows, 1.0, states)
        beyond = menus.solved & (menus.value - menus.objective > PENALTY * UNDELIVERED)
        if beyond.any():
            nearest = solver.solve(future, queries.at_any_cost(queries.select(asked, beyond)))
            keep(types[beyond], nearest, rows[beyond], 0.0, states[beyond])
        return menus

    types, trail = walk.types, []
    menus = solver.solve(continuation.upper(program, tables), queries.at_start(program, types))
    for _ in range(walk.length):
        paths, types = _next_reports(program, types, menus, rng)
        trail.append((types, menus.states[paths, types]))
        menus = visit(*trail[-1])
    for types, states in reversed(trail[:-1]):
        visit(types, states)
    return Findings(planes=tuple(new[len(old) :] for new, old in zip(tables, planes, strict=True)))


def explore_lower(
    solver: LeafSolver, points: Points, walk: Walk, normals: Floats, rng: np.random.Generator
) -> Findings:
    """Each path starts with the best menu along its normal."""
    program, table = solver.program, points

    def visit(types: Ints, normals: Floats) -> Menus:
        nonlocal table
        future = continuation.lower(program, table)
        menus = solver.solve(future, queries.in_directions(program, types, normals))
        found = points_from(program, types, menus, normals)
        table = with_points(table, found[menus.solved], walk.worthwhile)
        return menus

    types, trail = walk.types, []
    for _ in range(walk.length):
        trail.append((types, normals))
        menus = visit(types, normals)
        paths, reports = _next_reports(program, types, menus, rng)
        weights = normals[paths, -1] * program.transition[types[paths], reports] * program.discount
        normals = np.column_stack([menus.state_price[paths, reports], weights])
        sizes = np.linalg.norm(normals, axis=1)
        priced = sizes > 1e-6
        types, normals = reports[priced], normals[priced] / sizes[priced, None]
    for types, normals in reversed(trail[:-1]):
        visit(types, normals)
    return Findings(points=table[len(points) :])


def _next_reports(
    program: Program, types: Ints, menus: Menus, rng: np.random.Generator
) -> tuple[Ints, Ints]:
    """The paths that go on, and a report for each.

    A report matters by its probability, and by the price of the promises that follow it: a
    threat must be feasible even if it is never carried out. Rare ones are drawn more often.
    """
    paths = np.flatnonzero(menus.solved)
    prices = np.linalg.norm(menus.state_price[paths], axis=2)
    shares = prices / np.maximum(prices.sum(axis=1, keepdims=True), 1e-6)
    return paths, draw(np.sqrt(program.transition[types[paths]] + shares), rng)
