"""Each bound's own walk, down the histories that it thinks best.

A menu puts a price on the promises after each report, and the walk asks at those prices for a
better point, or for a better plane. Whatever the local GP believes, this closes the bounds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np

from tasks.arrays import Floats, Ints, Table
from tasks.contracts.bounds import gaps
from tasks.contracts.bounds.entries import Found, planes_from, points_from
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.tables import Planes, Points, Tables
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.futures import Packed, pack
from tasks.contracts.leaf.problem import Menus
from tasks.contracts.leaf.queries import guesses_of, no_guesses
from tasks.contracts.leaf.solver import LeafSolver
from tasks.contracts.learning.placing import Directions
from tasks.contracts.paths import walker
from tasks.contracts.paths.walker import Histories, Route, Stop

# How far a new plane's slope may be from the one that the menu before it expected. Left free, it
# would go to corners of the outer set that no contract comes near.
LEAST_RADIUS, MOST_RADIUS = 0.01, 0.3
# This share of the radii is that many times larger, as a flat feasible set needs very steep planes.
BOLD_SHARE, BOLD = 0.15, 100.0
UNPRICED = 1e-6
# A branch whose prices are smaller owes them to the least weight that a leaf gives it.
NOISE_ABOVE, NOISE_BELOW = 3e-6, 1e-4
FREE = 500.0  # a promise to a liar that may be this high is left free
REPACK = 4  # periods of a walk without end, after which its findings join its future

Later = Callable[[int], Tables]  # what the leaves of each step are solved against
Entries = TypeVar("Entries", Planes, Points)


@dataclass(frozen=True)
class Targets(Table):
    """A plane is wanted at each state, with a normal within a radius of this one."""

    nodes: Ints
    normals: Floats
    states: Floats
    radii: Floats
    guesses: Floats

    @classmethod
    def none(cls, economy: Economy) -> "Targets":
        empty = Planes.none(economy.program)
        states = empty.normals[:, 1:]
        return cls(empty.nodes, empty.normals, states, empty.offsets, no_guesses(economy, 0))


@dataclass(frozen=True)
class UpperWalk:
    targets: Targets  # where it went
    found: Found


@dataclass(frozen=True)
class LowerWalk:
    directions: Directions  # where it went
    found: Found
    lie_weights: Floats  # (part, S): how much each lie weighed


def planes_at(
    solver: LeafSolver, future: Packed, at: Targets, iteration: int
) -> tuple[Planes, Menus]:
    radii = at.radii[:, None] * (at.states < FREE)
    asked = queries.delivering(solver.economy, at.nodes, at.normals, at.states, radii)
    menus = solver.solve_from(future, asked._replace(relaxed=True), at.guesses)
    normals = at.normals + np.pad(menus.row_price, ((0, 0), (0, 1)))
    # What is left of a liar's price that fell to nothing would keep the plane from being used.
    is_slight = (solver.program.is_ceiling[at.nodes] > 0) & (normals[:, :-1] > -UNPRICED)
    lost = np.where(is_slight, -normals[:, :-1], 0)
    normals[:, :-1] += lost
    most = np.maximum(*(lost * end for end in solver.program.utility_range)).sum(axis=1)
    sizes = np.maximum(np.linalg.norm(normals, axis=1), UNPRICED)
    scaled = menus._replace(
        dual_bound=(menus.dual_bound + most) / sizes,
        value_price=menus.value_price / sizes[:, None],
        state_price=menus.state_price / sizes[:, None, None],
        multipliers=menus.multipliers / sizes[:, None, None],
    )
    return planes_from(at.nodes, normals / sizes[:, None], scaled, iteration), scaled


def explore_upper(
    solver: LeafSolver,
    later: Later,
    route: Route,
    worthwhile: float,
    iteration: int,
    rng: np.random.Generator,
) -> UpperWalk:
    """Without a horizon it keeps the planes that cut off more than is `worthwhile`. With one it
    keeps none, as the later periods' planes will be lower by the time that they are needed.
    """
    economy, program = solver.economy, solver.program
    visited, found = [Targets.none(economy)], [Found.none(economy)]
    future = _Future(economy, lambda step: later(step).planes, found, "planes")

    def answer(step: int, at: Histories, normals: Floats, expected: Floats) -> Menus:
        radii = LEAST_RADIUS * (MOST_RADIUS / LEAST_RADIUS) ** rng.random(len(at))
        radii *= np.where(rng.random(len(at)) < BOLD_SHARE, BOLD, 1)
        targets = Targets(at.nodes, normals, at.states, radii, no_guesses(economy, len(at)))
        planes, menus = planes_at(solver, future.at(step), targets, iteration)
        visited.append(replace(targets, guesses=guesses_of(program, menus)))
        if economy.horizon is None:
            cut_off = (planes.normals * expected[menus.solved]).sum(axis=1) - planes.offsets
            found.append(Found.of_planes(economy, planes, menus, cut_off > worthwhile))
        return menus

    def gap(step: int, nodes: Ints, normals: Floats, expected: Floats) -> Floats:
        heights = (normals * expected).sum(axis=1)
        return gaps.above_points(program, later(step).points, nodes, normals, heights)

    first = solver.solve(future.at(0), route.first._replace(relaxed=True))
    _follow(economy, route, first, answer, gap, NOISE_ABOVE, rng)
    return UpperWalk(Targets.join(visited), Found.join(found))


def explore_lower(
    solver: LeafSolver,
    later: Later,
    route: Route,
    worthwhile: float,
    iteration: int,
    rng: np.random.Generator,
) -> LowerWalk:
    """Without a horizon it also finds a plane in each direction that it takes.

    The upper bound's own walk is slow to put a price on a threat that its planes make look free.
    """
    economy, program, blocks = solver.economy, solver.program, solver.economy.most_blocks
    visited, found = [Directions.none(economy)], [Found.none(economy)]
    guesses, weighed = [no_guesses(economy, 0)], np.zeros(program.senders.shape)
    future = _Future(economy, lambda step: later(step).points, found, "points")

    def weigh(masses: Floats, menus: Menus) -> Menus:
        rows, own = np.nonzero((menus.reports >= 0) & menus.solved[:, None])
        weights = masses[rows, None] * np.abs(menus.multipliers[rows, own])
        np.add.at(
            weighed,
            program.first_part[menus.stages[rows], 0, 0] + menus.reports[rows, own],
            weights,
        )
        return menus

    def answer(step: int, at: Histories, normals: Floats, expected: Floats) -> Menus:
        asked = Directions.of(economy, at.nodes, normals, at.masses)
        leaves = queries.in_directions(economy, at.nodes, asked.tilted)
        menus = solver.solve(future.at(step), leaves, blocks)
        visited.append(replace(asked, path_masses=at.masses * asked.normals[:, -1]))
        guesses.append(guesses_of(program, menus))
        gains = (menus.objective - (asked.tilted * expected).sum(axis=1))[menus.solved]
        points = points_from(economy, at.nodes, asked.prices, menus)
        found.append(Found.of_points(economy, points, menus, gains > worthwhile))
        return weigh(at.masses, menus)

    def gap(step: int, nodes: Ints, normals: Floats, expected: Floats) -> Floats:
        return gaps.below_planes(later(step).planes, nodes, normals, expected)

    first = weigh(route.masses, solver.solve(future.at(0), route.first))
    _follow(economy, route, first, answer, gap, NOISE_BELOW, rng)
    met = Directions.join(visited)
    if economy.horizon is None:
        asked = queries.in_directions(economy, met.nodes, met.normals)._replace(relaxed=True)
        above = pack(program, planes=later(0).planes)
        menus = solver.solve_from(above, asked, np.concatenate(guesses))
        planes = planes_from(met.nodes, met.normals, menus, iteration)
        found.append(Found.of_planes(economy, planes, menus))
    return LowerWalk(met, Found.join(found), weighed)


@dataclass
class _Future(Generic[Entries]):
    """Without a horizon, what a walk has found serves its later periods."""

    economy: Economy
    table: Callable[[int], Entries]
    found: Sequence[Found]
    kind: str

    def at(self, step: int) -> Packed:
        if self.economy.horizon or step % REPACK == 0:
            table = self.table(step)
            if self.economy.horizon is None:
                table = table.join([table, *(getattr(own, self.kind) for own in self.found)])
            self._packed = pack(self.economy.program, **{self.kind: table})  # type: ignore[arg-type]
        return self._packed


def _follow(
    economy: Economy,
    route: Route,
    first: Menus,
    answer: Callable[[int, Histories, Floats, Floats], Menus],
    gap: Callable[[int, Ints, Floats, Floats], Floats],
    least: float,
    rng: np.random.Generator,
) -> None:
    """A branch matters by its probability, by the price of the promises that follow it, and by how
    far apart the bounds are there. A threat must be feasible even if it is never carried out.

    Both functions take each branch's normal, and the (state, value) that its menu expected.
    """
    normals = expected = np.zeros(0)

    def branch(stop: Stop) -> tuple[Ints, Ints, Floats]:
        nonlocal normals, expected
        menus, width = stop.menus, route.widths[stop.step : stop.step + 1].sum()
        prices = np.dstack([menus.state_price, menus.value_price])
        sizes = np.linalg.norm(prices, axis=2)
        where = np.nonzero(menus.solved[:, None] & (sizes > least) & (width > 0))
        masses, nodes = stop.histories.masses[where[0]] * sizes[where], menus.nodes[where]
        normals = Directions.of(economy, nodes, prices[where], masses).normals
        expected = np.column_stack([menus.states[where], menus.continuation[where]])
        apart = gap(stop.step, nodes, normals, expected)
        chosen, masses = walker.sampled(masses * apart, width, rng)
        normals, expected = normals[chosen], expected[chosen]
        return where[0][chosen], where[1][chosen], masses / apart[chosen]

    def visit(step: int, histories: Histories) -> Menus:
        return answer(step, histories, normals, expected)

    for _ in walker.walk(route.masses, first, visit, branch):
        pass
