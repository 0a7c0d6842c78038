"""The tasks that walk down the tree of reports, and choose where the next leaves are solved.

The local GP's walk follows the contract's own paths. Each bound has paths of its own, which spread
further, since it mixes entries wherever it falls between them.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.bounds import exploration, gaps
from tasks.contracts.bounds.exploration import LowerWalk, UpperWalk
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.tables import Slopes, Tables
from tasks.contracts.iteration.state import (
    Aim,
    ContractJob,
    after,
    leaf_solver,
    of_period,
    smooth_future,
)
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.futures import Packed
from tasks.contracts.learning import placing, walks
from tasks.contracts.learning.placing import Directions
from tasks.contracts.paths.walker import Route, narrowing, sampled

Share = tuple[int, int]  # which of how many tasks
Uses = tuple[Floats, Floats]  # of the first period's planes, and of its points
DEPTH = 40  # periods of a walk without a horizon, at most


def route_of(economy: Economy, aim: Aim, solves: float, entries: Directions) -> Route:
    """Without a horizon it also starts at `entries`, which stand for the periods after its last."""
    if economy.horizon:
        return Route(aim.first, aim.masses, narrowing(economy, solves, economy.horizon - 1))
    depth = depth_of(economy)
    later = entries.path_masses / max(entries.path_masses.sum(), 1e-300)
    masses = np.append(aim.masses, later / (1 - economy.patience**depth))
    first = queries.joined(
        aim.first, queries.in_directions(economy, entries.nodes, entries.normals)
    )
    return Route(first, masses, np.full(depth, int(np.ceil(solves / depth))))


def depth_of(economy: Economy) -> int:
    return min(DEPTH, 5 + round(4 / (1 - economy.patience)))


def _widest(
    economy: Economy,
    entries: Directions,
    solves: float,
    gap: Callable[[Ints], Floats],
    rng: np.random.Generator,
) -> Directions:
    """A walk's width of them, drawn by their use and by how far apart the bounds are there."""
    if economy.horizon:
        return Directions.none(economy)
    count = int(np.ceil(solves / depth_of(economy)))
    some, masses = sampled(entries.path_masses, 10 * count, rng, 0.5)
    apart = gap(some)
    rows, masses = sampled(masses * apart, count, rng, 0.8)
    return replace(entries[some[rows]], path_masses=masses / apart[rows])


def walk_above(
    job: ContractJob, tables: Sequence[Tables], uses: Uses, aim: Aim, solves: float, share: Share
) -> UpperWalk:
    economy, rng, (planes, points) = job.model, job.random("upper", share[0]), tables[0].bounds

    def gap(rows: Ints) -> Floats:
        own = planes[rows]
        return gaps.above_points(economy.program, points, own.nodes, own.normals, own.offsets)

    entries = _widest(
        economy, Directions(planes.nodes, planes.normals, uses[0], uses[0]), solves, gap, rng
    )
    route, later = route_of(economy, aim, solves, entries), partial(after, economy, tables)
    solver = leaf_solver(job, aim.heeded)
    return exploration.explore_upper(solver, later, route, aim.worthwhile, job.iteration, rng)


def walk_below(
    job: ContractJob, tables: Sequence[Tables], uses: Uses, aim: Aim, solves: float, share: Share
) -> LowerWalk:
    economy, rng, (planes, points) = job.model, job.random("lower", share[0]), tables[0].bounds
    normals, use = queries.normals_of(points.prices), uses[1] * points.prices.any(axis=1)

    def gap(rows: Ints) -> Floats:
        own = points[rows]
        places = np.column_stack([own.states, own.own_values(economy.program)])
        return gaps.below_planes(planes, own.nodes, normals[rows], places)

    entries = _widest(economy, Directions(points.nodes, normals, use, use), solves, gap, rng)
    route, later = route_of(economy, aim, solves, entries), partial(after, economy, tables)
    route = replace(route, masses=route.masses / share[1])
    solver = leaf_solver(job, aim.heeded)
    return exploration.explore_lower(solver, later, route, aim.worthwhile, job.iteration, rng)


def walk_smoothly(
    job: ContractJob, tables: Sequence[Tables], route: Route, rng: np.random.Generator
) -> Directions:
    economy = job.model

    @cache
    def future(period: int) -> Packed:
        return smooth_future(job, after(economy, tables, period).slopes, period)

    return walks.met_directions(leaf_solver(job), lambda t: future(economy.period(t)), route, rng)


def walk_paths(
    job: ContractJob, tables: Sequence[Tables], _: Uses, aim: Aim, solves: float, share: Share
) -> Directions:
    """For a model with a horizon."""
    route = route_of(job.model, aim, solves, Directions.none(job.model))
    route = replace(route, masses=route.masses / share[1])
    return walk_smoothly(job, tables, route, job.random("paths", share[0]))


def hopes(job: ContractJob, above: UpperWalk) -> Directions:
    """Where the upper bound's walk went. The lower bound cannot walk until it has a contract."""
    at = above.targets
    return Directions.of(job.model, at.nodes, at.normals, np.ones(len(at)) / max(len(at), 1))


def rank(
    job: ContractJob, slopes: Slopes, met: Sequence[Directions], period: int, size: float
) -> Directions:
    """A period's candidates, for an iteration that will solve about `size` in all."""
    economy = job.model
    own = [Directions.none(economy), *(of_period(economy, own, period) for own in met)]
    candidates = Directions.join(own)
    if economy.moves_public:
        candidates += placing.elsewhere(economy, candidates, job.random("elsewhere", period))
    fair = (
        narrowing(economy, size, economy.horizon - 1)[period - 1] if economy.horizon else size / 3
    )
    if job.settings.acquisition == "uniform":
        return placing.shuffled(candidates, job.random("uniform", period))
    return placing.ranked(candidates, slopes, 3 * int(fair) + 10)


def choose(job: ContractJob, rankings: Sequence[Directions], size: float) -> Directions:
    return placing.best_of([Directions.none(job.model), *rankings], int(size))
