"""The first tables, which give valid bounds everywhere."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tasks.contracts.bounds import rules, seeds, solving, starts
from tasks.contracts.bounds.first_contracts import first_contracts
from tasks.contracts.bounds.first_points import best_payoffs, first_points
from tasks.contracts.bounds.rules import Rules
from tasks.contracts.bounds.without_lies import with_efficient_entries
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.tables import Planes, Points, Slopes, Tables
from tasks.contracts.iteration import accuracy
from tasks.contracts.iteration.passes import rows_of
from tasks.contracts.iteration.state import ContractJob, State, after, leaf_solver
from tasks.contracts.iteration.walking import Share
from tasks.contracts.leaf import queries

PLANE_ROUNDS = 3  # of Howard's steps on the first planes of an infinite horizon
MOVED = 1e-6  # a plane that fell by less is not solved again
MOST_LINKS = 5e6  # in the rules of those planes: about 100 MB


def first_state(job: ContractJob) -> State:
    """From the model's ranges, and from contracts that ignore all but the present report."""
    economy = job.model
    if economy.lotteries or economy.public_count > 1:
        state = state_of(economy, first_tables(economy, first_contracts(leaf_solver(job))))
        if not accuracy.is_slow_to_set_up(economy):
            return state
        asked = queries.at_start(economy, np.arange(len(state.lower)))
        earned = starts.earned(leaf_solver(job), after(economy, state.tables, 0), asked)[0]
        return replace(state, lower=earned)
    points, lifetimes = first_points(leaf_solver(job))
    state = state_of(economy, first_tables(economy, points))
    if economy.program.senders.shape[1] == 1:
        tables, upper = with_efficient_entries(economy, state.tables)
        # Not to know the previous type can only cost the principal.
        state = replace(state_of(economy, tables), upper=economy.starts.laws @ upper)
    if accuracy.is_slow_to_set_up(economy):
        state = replace(state, lower=best_payoffs(economy, lifetimes))
    return state


def first_tables(economy: Economy, points: Sequence[Points]) -> tuple[Tables, ...]:
    pairs = zip(seeds.first_planes(economy), points, strict=True)
    return tuple(Tables(*own, Slopes.none(economy.program)) for own in pairs)


def state_of(economy: Economy, tables: tuple[Tables, ...]) -> State:
    """Whose entries have no rules yet."""
    above, below = Rules.none(economy)
    if economy.horizon is None:
        below = below.for_entries(np.arange(len(tables[0].points)))
    unknown = np.full(len(economy.starts.laws), np.inf)
    return State(tables, (above, below), economy.program.heeded, -unknown, unknown, size=0)


def solve_planes(job: ContractJob, later: Tables, period: int, share: Share) -> Planes:
    planes = seeds.unsolved_planes(job.model, period)
    planes = planes[rows_of(len(planes), share)]
    return solving.solved_planes(leaf_solver(job), later.planes, planes)


def with_planes(job: ContractJob, tables: Tables, planes: Sequence[Planes]) -> Tables:
    every = Planes.join([tables.planes, *planes])
    return replace(tables, planes=seeds.with_dead_ends(job.model, every))


def with_slopes(_: ContractJob, tables: Tables, slopes: Sequence[Slopes], period: int) -> Tables:
    return replace(tables, slopes=slopes[period])


def with_planes_for_ever(job: ContractJob, state: State) -> State:
    economy, solver = job.model, leaf_solver(job)
    planes = state.tables[0].planes + seeds.unsolved_planes(economy, 0)
    if len(planes) * economy.most_blocks * economy.width > MOST_LINKS:
        return state  # its planes are valid as they are, and walks will add better ones
    solved = state.rules[0].for_entries(np.arange(len(planes)))
    due = np.ones(len(planes), dtype=bool)
    for turn in range(PLANE_ROUNDS + 2 * (economy.program.actions - 1)):
        solved = solved.updated(solving.solve_planes_again(solver, planes, solved[due]))
        before, planes = planes, rules.lowered(economy, planes, solved, rules.most_steps(economy))
        # The least that he can be given may rise by only one action in each round.
        due = (before.offsets - planes.offsets > MOVED) | (turn + 1 < PLANE_ROUNDS)
        if not due.any():
            break
    tables = replace(state.tables[0], planes=planes)
    return replace(state, tables=(tables,), rules=(solved, state.rules[1]))
