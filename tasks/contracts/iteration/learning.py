"""The tasks that teach the local GP apart from the bounds' own leaves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tasks.contracts.bounds import gaps, seeds, solving
from tasks.contracts.form.tables import Slopes, Tables
from tasks.contracts.iteration import accuracy, walking
from tasks.contracts.iteration.passes import rows_of
from tasks.contracts.iteration.state import (
    Aim,
    ContractJob,
    State,
    after,
    leaf_solver,
    of_period,
    periods_with_nodes,
    smooth_future,
)
from tasks.contracts.iteration.walking import Share
from tasks.contracts.leaf.queries import normals_of
from tasks.contracts.learning.placing import Directions
from tasks.contracts.learning.slopes import renewed, solve_at
from tasks.contracts.paths.walker import sampled

FIRST_ROUNDS = 6  # of walking and learning, before the bounds of a horizon are worth refining
# Without a horizon, the entries of the first round and of the last that must be done, and how many
# times as many each round has as the one before.
FEWEST, ENOUGH, GROWTH = 30, 250, 1.6
SWEEPS = 3  # of value iteration on a round's entries, before the bounds check them
VALUE_SWEEPS = 5
TRIED, SOLVABLE = 16, 0.2  # leaves that test a GP before a round, and the share that must succeed


def first_slopes(job: ContractJob, aim: Aim) -> list[Slopes]:
    """By period. These rounds are cheap, and find where the contract goes."""
    economy, solver, none = job.model, leaf_solver(job), Tables.none(job.model.program)
    tables, periods = [none] * (economy.horizon or 1), periods_with_nodes(job.model)
    route = walking.route_of(economy, aim, aim.size / 4, Directions.none(economy))
    for turn in range(FIRST_ROUNDS if economy.horizon else 0):
        met = [walking.walk_smoothly(job, tables, route, job.random("first", turn))]
        ranked = [walking.rank(job, tables[t].slopes, met, t, aim.size / 2) for t in periods]
        chosen = walking.choose(job, ranked, aim.size / 2)
        for period in periods:
            future = smooth_future(job, after(economy, tables, period).slopes, period)
            asked = of_period(economy, chosen[~chosen.is_cut], period)
            new, menus = solve_at(solver, future, asked, 0)
            tables[period] = replace(none, slopes=renewed(tables[period].slopes, new[menus.solved]))
    return [own.slopes for own in tables]


@dataclass(frozen=True)
class Round:
    """Of learning without a horizon, once the bounds are narrow.

    Value iteration alone would drift wherever the GP extrapolates. So each round ends with the
    hull's check, which moves a state that it knows to be wrong.
    """

    slopes: Slopes  # before that check
    asked: Directions


def round_sizes(job: ContractJob, known: int, aim: Aim) -> list[float]:
    """From a few entries to many, or one more round if the GP has many already."""
    most = min(aim.size, job.settings.most_directions(job.model.node_count, job.iteration))
    sizes = [min(max(GROWTH * known, FEWEST), most)]
    while sizes[-1] < min(ENOUGH, most):
        sizes.append(min(GROWTH * sizes[-1], most))
    return sizes


def sweep(
    job: ContractJob, state: State, slopes: Slopes, aim: Aim, size: float, turn: int
) -> Round:
    """Chooses the round's entries, and iterates on them.

    A GP against which most leaves fail is given up, as the certified contract needs none.
    """
    given_up = Round(slopes[:0], Directions.none(job.model))
    if turn and not len(slopes):
        return given_up
    economy, solver, rng = job.model, leaf_solver(job, aim.heeded), job.random("learn", turn)
    tables, use = replace(state.tables[0], slopes=slopes), state.uses[1]
    points, far = tables.points[use > 0], seeds.promise_planes(economy, 0)
    met = Directions.of(economy, points.nodes, normals_of(points.prices), use[use > 0])
    met = replace(met, path_masses=use[use > 0] * met.normals[:, -1])
    candidates = [met]
    if size > 2 * FEWEST:
        rows, masses = sampled(met.path_masses, int(size / 20), rng)
        route = walking.route_of(economy, aim, size / 2, replace(met[rows], path_masses=masses))
        route = replace(route, widths=np.full(10, int(size / 20)))
        candidates.append(walking.walk_smoothly(job, [tables], route, rng))
    chosen = walking.choose(job, [walking.rank(job, slopes, candidates, 0, size)], size)
    asked = chosen[~chosen.is_cut] + Directions.of(economy, far.nodes, far.normals, 0 * far.offsets)
    tried = asked[:: len(asked) // TRIED + 1]
    if not solve_at(solver, smooth_future(job, slopes, 0), tried, 0)[1].solved.mean() > SOLVABLE:
        return given_up
    for _ in range(SWEEPS if len(slopes) else 0):
        new, menus = solve_at(solver, smooth_future(job, slopes, 0), asked, economy.most_blocks)
        slopes = renewed(slopes, new[menus.solved])
    return Round(slopes, asked)


def check(job: ContractJob, state: State, swept: Round, aim: Aim, share: Share) -> Slopes:
    """A batch of the round's entries, as the hull corrects them."""
    economy, asked = job.model, swept.asked[rows_of(len(swept.asked), share)]
    # A value that is off by the width goes with prices that are off by about this much.
    radius = min(np.sqrt(_width(job, state) / economy.program.lifetime), 0.03)
    futures = state.tables[0], smooth_future(job, swept.slopes, 0)
    solver = leaf_solver(job, aim.heeded)
    return solving.solve_directions(solver, *futures, asked, economy.most_blocks, radius, 0).slopes


def checked(_: ContractJob, swept: Round, batches: Sequence[Slopes]) -> Slopes:
    return renewed(swept.slopes, Slopes.join(batches))


def _width(job: ContractJob, state: State) -> float:
    return float(accuracy.widths(state.lower, state.upper)[: job.model.own_starts].max())


def with_own_values(job: ContractJob, state: State, floors: Slopes) -> tuple[Slopes, Slopes]:
    """The last two steps of value iteration on the entries' values alone, the later one first.

    They start from what known contracts earn, and stay between the bounds.
    """
    tables, solver, width = state.tables[0], leaf_solver(job), _width(job, state)
    normals, places = normals_of(floors.prices), np.column_stack([floors.states, floors.values])
    room = gaps.below_planes(tables.planes, floors.nodes, normals, places) / normals[:, -1]
    room, asked = np.minimum(room, width), Directions(floors.nodes, normals, *[floors.masses] * 2)
    before = own = replace(floors, values=floors.values + room / 2)
    for _ in range(VALUE_SWEEPS):
        new, menus = solve_at(solver, smooth_future(job, own, 0), asked, 0, responses=False)
        values = new.values + (own.prices * (new.states - own.states)).sum(axis=1)
        values = np.where(menus.solved, values, own.values).clip(
            floors.values, floors.values + room
        )
        before, own = own, replace(own, values=values)
    return own, before
