"""The tasks by which the bounds of an infinite horizon come to follow themselves."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Floats
from tasks.contracts.bounds import rules as howard
from tasks.contracts.bounds import solving, sustaining
from tasks.contracts.bounds.entries import Found
from tasks.contracts.bounds.exploration import Targets, UpperWalk
from tasks.contracts.bounds.rules import Rules
from tasks.contracts.bounds.starts import Bracket
from tasks.contracts.form.tables import Tables
from tasks.contracts.iteration.state import Aim, ContractJob, leaf_solver
from tasks.contracts.iteration.walking import Share
from tasks.contracts.leaf.queries import no_guesses
from tasks.contracts.learning.placing import Directions

BothRules = tuple[Rules, Rules]  # of the planes, and of the points
SOLVED_AGAIN = 2.0  # old entries of each kind, for each leaf of a walk
MAX_IDLE = 5  # iterations for which an unused plane is kept
SUSTAINED = 1 / 3  # candidates for `sustain`, for each leaf of a walk
KEPT_USE = 1e-6  # of every entry that is kept for good, so that it is solved again now and then


@dataclass(frozen=True)
class Merged:
    tables: Tables
    due: BothRules  # of the entries that are to be solved again


def sustain(job: ContractJob, old: Tables, above: Sequence[UpperWalk], aim: Aim) -> Found:
    """Points near where the upper bound's walks went, that need not lean on known ones."""
    economy, solver = job.model, leaf_solver(job, aim.heeded)
    targets = Targets.join([own.targets for own in above])
    met = Directions.of(economy, targets.nodes, targets.normals, np.ones(len(targets)))
    rows = job.random("sustain").permutation(len(met))[: int(SUSTAINED * aim.size)]
    hoped = sustaining.hoped_for(solver, old.planes, met.nodes[rows], met.prices[rows])
    points = sustaining.self_generating(solver, old.points, hoped, aim.worthwhile * economy.annuity)
    return replace(
        Found.none(economy), points=points, point_guesses=no_guesses(economy, len(points))
    )


def merge(job: ContractJob, old: Tables, rules: BothRules, found: Found, aim: Aim) -> Merged:
    """The new entries are due, since none leans on another yet."""
    tables = Tables(
        old.planes + found.planes, old.points + found.points.found_in(job.iteration), old.slopes
    )
    count = round(SOLVED_AGAIN * aim.size)
    above = rules[0].most_due(count) + rules[0].of_last(len(tables.planes), found.plane_guesses)
    below = rules[1].most_due(count) + rules[1].of_last(len(tables.points), found.point_guesses)
    return Merged(tables, (above, below))


def solve_again(job: ContractJob, merged: Merged, aim: Aim, share: Share) -> BothRules:
    # An entry that fails keeps its old rule, so a long rescue is not worth its steps.
    solver = replace(leaf_solver(job, aim.heeded), is_persistent=False)
    planes, points = merged.tables.bounds
    above, below = (own[share[0] :: share[1]] for own in merged.due)
    return (
        solving.solve_planes_again(solver, planes, above),
        solving.solve_points_again(solver, points, below),
    )


def tighten(
    job: ContractJob, merged: Merged, rules: BothRules, solved: Sequence[BothRules]
) -> tuple[Tables, BothRules]:
    economy, tables = job.model, merged.tables
    steps = howard.most_steps(economy) if job.settings.accelerate else 1
    above, below = (own.updated(Rules.join(new)) for own, *new in zip(rules, *solved, strict=True))
    planes = howard.lowered(economy, tables.planes, above, steps)
    points = howard.raised(economy, tables.points, below, steps)
    return Tables(planes, points, tables.slopes), (above, below)


def with_use(
    job: ContractJob, tables: Tables, rules: BothRules, found: Bracket, masses: Floats
) -> tuple[Tables, BothRules]:
    """Notes how much the bounds on the payoff lean on each entry, and drops idle planes."""
    economy, planes, (above, below) = job.model, tables.planes, rules
    use = howard.use_of_points(economy, tables.points, below, found.below, masses)
    below = replace(below, due=below.due + (use + KEPT_USE)[below.entries])
    use = howard.use_of_planes(economy, planes, above, found.above, masses)
    above = replace(above, due=above.due + (use + KEPT_USE * (planes.used == 0))[above.entries])
    used = np.where((use > howard.NEGLIGIBLE_USE) & (planes.used > 0), job.iteration, planes.used)
    dropped = (used > 0) & (used <= job.iteration - MAX_IDLE)
    kept = replace(planes, used=used)[~dropped]
    return replace(tables, planes=kept), (above.without(dropped, planes.offsets), below)
