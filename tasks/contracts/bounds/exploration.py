"""Finds new planes and points, each bound on the histories that it thinks best.

A walk goes down the tree of reports from the first menu. In each period it follows a few
branches, drawn by how much they matter to the payoff. A menu puts a price on the promises after
each report, and the walk asks at those prices for a better plane or a better point.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints, Table
from tasks.contracts.bounds.entries import planes_from, points_from, with_planes, with_points
from tasks.contracts.bounds.stages import Stages
from tasks.contracts.leaf import continuation, queries
from tasks.contracts.leaf.problem import Menus, Queries
from tasks.contracts.tables import Planes, PlanesByType, Points, distinct, shared

# How far a new plane's slope may be from the one that the menu before it expected. Left free,
# it would go to corners of the outer set that no contract comes near.
LEAST_RADIUS, MOST_RADIUS = 0.03, 0.3
UNPRICED = 1e-6
DEPTH = 6.0  # a walk goes on until discounting leaves exp(-DEPTH)
SPARE_PERIODS = 10  # and then this far: an impatient agent's promises can run far in a few
SHORT_DEPTH, SHORT_BEAM = 1.2, 2


@dataclass(frozen=True)
class Walk:
    first: Queries  # the first menus
    masses: Floats  # how much each of them matters
    widths: Sequence[int]  # the branches to follow in each later period
    worthwhile: float  # the least improvement for which an entry is kept
    backward: bool  # whether to walk back, so that what was learnt late reaches the start


@dataclass(frozen=True)
class Branches(Table):
    reports: Ints
    states: Floats  # (n, K): what the menu before promised
    normals: Floats  # (n, K + 1): its prices of that state and of its value, with length 1
    lie_prices: Floats  # (n, d): what it would pay to lower each liar's promise, on that scale
    masses: Floats


# Solves a period's branches, and gives the queries, the menus and the length of each one's prices.
Visit = Callable[[int, Branches], tuple[Queries, Menus, Floats]]


def explore_upper(
    stages: Stages, planes: Sequence[PlanesByType], walk: Walk, rng: np.random.Generator
) -> list[Planes]:
    """The new planes, by period and then by group of types."""
    leaders = stages.program.leaders
    groups, by_type = np.unique(leaders, return_inverse=True)[1], list(planes)

    def solve(period: int, asked: Queries) -> Menus:
        solver = stages.solvers[stages.stage(period)]
        later = stages.planes_after(by_type, period)
        return solver.solve(continuation.upper(solver.program, later), asked)

    def visit(period: int, at: Branches) -> tuple[Queries, Menus, Floats]:
        radii = LEAST_RADIUS * (MOST_RADIUS / LEAST_RADIUS) ** rng.random(len(at))
        asked, rows = queries.near_prices(
            stages.program_of(period), at.reports, at.states, at.normals, at.lie_prices, radii
        )
        menus, normals = solve(period, asked), at.normals.copy()
        normals[:, :-1] += np.einsum("nm,nmk->nk", menus.row_price, rows)
        found, own = planes_from(menus, normals, at.states), groups[at.reports]
        tables = distinct(by_type[stages.stage(period)], leaders)
        for group in set(own[menus.solved].tolist()):
            chosen = found[menus.solved & (own == group)]
            tables[group] = with_planes(tables[group], chosen, walk.worthwhile)
        by_type[stages.stage(period)] = shared(tables, leaders)
        return asked, menus, np.linalg.norm(normals, axis=1)

    _walk(stages, walk, solve(0, walk.first), visit, rng)
    return [
        new[len(old) :]
        for now, before in zip(by_type, planes, strict=True)
        for new, old in zip(distinct(now, leaders), distinct(before, leaders), strict=True)
    ]


def explore_lower(
    stages: Stages, points: Sequence[Points], walk: Walk, rng: np.random.Generator
) -> list[Points]:
    """The new points, by period."""
    tables = list(points)

    def solve(period: int, asked: Queries) -> Menus:
        solver = stages.solvers[stages.stage(period)]
        later = stages.points_after(tables, period)
        return solver.solve(continuation.lower(solver.program, later), asked)

    def visit(period: int, at: Branches) -> tuple[Queries, Menus, Floats]:
        stage, program = stages.stage(period), stages.program_of(period)
        asked = queries.in_directions(program, at.reports, at.normals)
        menus = solve(period, asked)
        found = points_from(program, at.reports, menus, at.normals)
        tables[stage] = with_points(tables[stage], found[menus.solved], walk.worthwhile)
        return asked, menus, np.ones(len(at))

    _walk(stages, walk, solve(0, walk.first), visit, rng)
    return [new[len(old) :] for new, old in zip(tables, points, strict=True)]


def _walk(stages: Stages, walk: Walk, menus: Menus, visit: Visit, rng: np.random.Generator) -> None:
    asked, masses, trail = walk.first, walk.masses, []
    for period, width in enumerate(walk.widths, start=1):
        if (span := stages.spans[stages.stage(period)]) is not None:
            # Across a flat set a price is arbitrary, and would drown the one along it.
            menus = menus._replace(state_price=menus.state_price @ span)
        branches = _branches(stages, asked, menus, masses, width, rng)
        if not len(branches):
            break
        asked, menus, sizes = visit(period, branches)
        masses = branches.masses / np.maximum(sizes, UNPRICED)
        trail.append((period, branches))
    for stop in reversed(trail[:-1] if walk.backward else []):
        visit(*stop)


def _branches(
    stages: Stages,
    asked: Queries,
    menus: Menus,
    masses: Floats,
    count: int,
    rng: np.random.Generator,
) -> Branches:
    """A report matters by its probability, and by the price of the promises that follow it: a
    threat must be feasible even if it is never carried out.
    """
    program = stages.program
    normals = np.concatenate(
        [menus.state_price, program.discount * asked.weight[..., None]], axis=2
    )
    sizes = np.linalg.norm(normals, axis=2)
    is_open = menus.solved[:, None] & (sizes > UNPRICED)
    chosen, masses = priority_sample(
        np.where(is_open, masses[:, None] * sizes, 0).ravel(), count, rng
    )
    where = np.divmod(chosen, sizes.shape[1])
    size = sizes[where][:, None]
    lie_prices = program.beta * menus.sender_duals[where] / size
    return Branches(where[1], menus.states[where], normals[where] / size, lie_prices, masses)


def priority_sample(masses: Floats, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Up to `count` different places, with masses that stand for those left out as well.

    This is the priority sampling of Duffield, Lund and Thorup (2007).
    """
    priorities = masses / (1 - rng.random(len(masses)))
    order = np.argsort(-priorities, kind="stable")
    chosen = order[:count][masses[order[:count]] > 0]
    return chosen, np.maximum(masses[chosen], priorities[order[count:]].max(initial=0))


def short_walk(stages: Stages, first: Queries, masses: Floats, worthwhile: float) -> Walk:
    """One of many, which between them start all over the tree."""
    patience = max(stages.program.beta, stages.program.discount)
    widths = [SHORT_BEAM] * round(SHORT_DEPTH / (1 - patience))
    return Walk(first, masses, widths, worthwhile, backward=False)


def planned_walk(
    stages: Stages,
    first: Queries,
    masses: Floats,
    beam: int,
    worthwhile: float,
    rng: np.random.Generator,
    *,
    backward: bool = True,
    shallow: bool = False,
) -> Walk:
    """From up to `beam` of these first menus. It narrows as the periods come to matter less.

    A `shallow` walk spends about as many solves, nearer to the start.
    """
    patience = max(stages.program.beta, stages.program.discount)
    beam, narrowing, depth = (3 * beam, 1.0, DEPTH / 2.5) if shallow else (beam, 0.5, DEPTH)
    periods = (
        len(stages.solvers) - 1
        if stages.ending
        else round(depth / (1 - patience)) + SPARE_PERIODS * (not shallow)
    )
    widths = np.maximum(np.round(beam * patience ** (narrowing * np.arange(periods))), 1).astype(
        int
    )
    chosen, masses = priority_sample(masses, beam, rng)
    # With one table for all periods, Howard's steps carry late findings back for less.
    backward = backward and stages.ending is not None
    return Walk(queries.select(first, chosen), masses, widths.tolist(), worthwhile, backward)
