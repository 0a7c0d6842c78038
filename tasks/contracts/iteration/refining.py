"""The tasks that tighten the bounds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.bounds import exploration, off_path
from tasks.contracts.bounds.exploration import SHORT_BEAM
from tasks.contracts.bounds.lower import Lower
from tasks.contracts.bounds.off_path import Findings
from tasks.contracts.bounds.rules import Rules
from tasks.contracts.bounds.stages import Stages
from tasks.contracts.bounds.upper import Upper
from tasks.contracts.iteration import accuracy
from tasks.contracts.iteration.common import ContractJob, stages_of
from tasks.contracts.iteration.state import BoundedState, Phase
from tasks.contracts.leaf.problem import Queries
from tasks.contracts.leaf.queries import at_start, in_directions, select
from tasks.contracts.tables import Planes, Points, distinct

WORTHWHILE = 0.1  # an entry is kept if, gained every period, it would close this share of the gap
SOLVED_AGAIN = 0.5  # old entries, for each solve of the walks
LEAST_SHARE = 0.3  # of the walks' solves, for the bound that moves less
MEMORY = 0.5  # the weight of the iterations before, in how much a bound has moved
STALLED = 0.04  # a narrowing, as a share of the width, that counts as none
SURVEY = 3  # by this iteration, the hull has some breadth
GUIDED_SHARE = 0.25  # of the training inputs
WIDE_DIMENSION = 6  # of the state; from here on, a leaf takes longer than handing out a task
SHORT_WALKS = 64  # of both bounds together, for each of `path_tasks`
FROM_ENTRIES = 0.75  # the share of them that do not start at the first menus
WIDE_STALLED = 0.25  # like STALLED, for an upper bound that heeds only lies to neighbours
REPEATED = 0.1  # of a worthwhile gain: a point that adds less repeats another walk's


@dataclass(frozen=True)
class Merged:
    """A bound with its new entries, and the entries to solve again."""

    side: Upper | Lower
    due: Ints


def excess(job: ContractJob, state: BoundedState) -> Floats:
    ends = (job.model.payoffs(side.bound) for side in (state.lower, state.upper))
    return accuracy.excess(job, *ends)


def least_gain(job: ContractJob, state: BoundedState) -> float:
    """The improvement for which an entry is worth keeping."""
    widths = state.upper.bound - state.lower.bound
    if not np.isfinite(widths).all():
        return 1e-3 * WORTHWHILE
    ends = (job.model.payoffs(side.bound) for side in (state.lower, state.upper))
    allowed = accuracy.allowed_widths(job, *ends) / job.model.payoff_unit
    width = np.maximum(widths, allowed).min() / job.model.annuity
    return WORTHWHILE * min(float(width), 0.01) * (1.0 if state.phase.local_lies else 0.3)


def is_wide(job: ContractJob) -> bool:
    """Whether iterations are few and wide, with many short walks. It never depends on workers."""
    economy = job.model
    is_large = len(economy.program.basis) >= WIDE_DIMENSION and economy.has_lies
    return is_large and economy.horizon is None


def _is_scattered(job: ContractJob, phase: Phase) -> bool:
    """Where lies in many dimensions bind, a plane is of little use away from its own history. The
    upper bound is then the slow one by far, and gains most near the start.
    """
    return not phase.local_lies and len(job.model.program.basis) > 2


def _share(job: ContractJob, phase: Phase, side: Upper | Lower) -> float:
    """Of the walks' solves."""
    moved, both = phase.fall if isinstance(side, Upper) else phase.rise, phase.fall + phase.rise
    if not (both and _is_scattered(job, phase)):
        return 0.5
    return float(np.clip(moved / both, LEAST_SHARE, 1 - LEAST_SHARE))


def walk_count(job: ContractJob, phase: Phase, side: Upper | Lower) -> int:
    each = round(SHORT_WALKS * _share(job, phase, side)) if is_wide(job) else 1
    return job.settings.path_tasks * each


def _from_entries(
    job: ContractJob, phase: Phase, side: Upper | Lower, task: int
) -> tuple[Queries, Floats] | None:
    """Where a short walk starts, unless at the first menus: at entries that the bound leans on.

    They stand for the later periods of a long walk. No two walks get the same.
    """
    stages, count = stages_of(job), round(FROM_ENTRIES * walk_count(job, phase, side))
    (kinds, normals), entries = side.directions(stages), side.rules.entries
    chosen, masses = exploration.priority_sample(
        side.rules.due * normals[entries].any(axis=1), SHORT_BEAM * count, job.random("entries")
    )
    if task >= min(count, len(chosen)):
        return None
    own = entries[chosen[task::count]]
    return in_directions(stages.program, kinds[own], normals[own]), masses[task::count]


def _some_of(first: Queries, masses: Floats, rng: np.random.Generator) -> tuple[Queries, Floats]:
    chosen, masses = exploration.priority_sample(masses, SHORT_BEAM, rng)
    return select(first, chosen), masses


def walk_of(
    job: ContractJob, state: BoundedState, side: Upper | Lower, task: int, rng: np.random.Generator
) -> exploration.Walk:
    """Mostly from the starts whose bounds are widest. Later walks are broader."""
    program, d, phase = job.model.program, len(job.model.types), state.phase
    starts = np.append(np.unique(program.leaders), np.arange(d, len(program.starts)))
    masses = np.clip(np.nan_to_num(excess(job, state)[starts]), 1e-3, 1e6) ** 2
    stages, first, gain = stages_of(job), at_start(program, starts), least_gain(job, state)
    if is_wide(job):
        first, masses = _from_entries(job, phase, side, task) or _some_of(first, masses, rng)
        return exploration.short_walk(stages, first, masses, gain)
    return exploration.planned_walk(
        stages,
        first,
        masses,
        round(2 * _share(job, phase, side) * max(4, 24 / d) * (1 + min(job.iteration, 40) / 10)),
        gain,
        rng,
        backward=job.settings.accelerate,
        shallow=_is_scattered(job, phase) and isinstance(side, Upper) and task % 2 == 1,
    )


def next_phase(job: ContractJob, state: BoundedState, upper: Upper, lower: Lower) -> Phase:
    phase, width = state.phase, float((upper.bound - lower.bound).sum())
    if not np.isfinite(state.upper.bound - state.lower.bound).all():
        return Phase(local_lies=phase.local_lies)
    fall, rise = (state.upper.bound - upper.bound).sum(), (lower.bound - state.lower.bound).sum()
    stalls = int(fall <= STALLED * width)
    if is_wide(job) and fall <= WIDE_STALLED * width:  # it does the work of several iterations
        stalls = phase.local_lies
    return Phase(
        local_lies=max(phase.local_lies - stalls, 0),
        # Without convexity the two sides need not meet, so they are refined while they move.
        stalled=not job.model.convex and bool(fall + rise <= STALLED * width),
        fall=float(fall + MEMORY * phase.fall),
        rise=float(rise + MEMORY * phase.rise),
    )


def _stages(job: ContractJob, state: BoundedState, side: Upper | Lower) -> Stages:
    """All lies come into the upper bound once those to neighbours alone stop paying."""
    is_local = state.phase.local_lies and isinstance(side, Upper)
    return stages_of(job).with_local_lies() if is_local else stages_of(job)


def explore_upper(job: ContractJob, state: BoundedState, task: int) -> list[Planes]:
    upper, rng = state.upper, job.random("upper", task)
    walk = walk_of(job, state, upper, task, rng)
    return exploration.explore_upper(_stages(job, state, upper), upper.planes, walk, rng)


def explore_lower(job: ContractJob, state: BoundedState, task: int) -> list[Points]:
    lower, rng = state.lower, job.random("lower", task)
    return exploration.explore_lower(
        stages_of(job), lower.points, walk_of(job, state, lower, task, rng), rng
    )


def is_surveyed(job: ContractJob) -> bool:
    """A small model's domain is surveyed in every iteration, and a large one's once."""
    return job.iteration == SURVEY or len(job.model.types) * (job.model.horizon or 1) <= 6


def survey(job: ContractJob, state: BoundedState) -> Findings:
    return off_path.survey(
        stages_of(job), state.bounds, least_gain(job, state), job.random("survey")
    )


def guided_rows(labels: Floats) -> Ints:
    """The training inputs at which the hull falls furthest short."""
    return np.argsort(-labels, kind="stable")[: round(GUIDED_SHARE * np.count_nonzero(labels))]


def guide(job: ContractJob, state: BoundedState) -> Findings:
    leaders = job.model.program.leaders
    states = [
        [rows.states[guided_rows(rows.labels)] for rows in distinct(period.training, leaders)]
        for period in state.periods
    ]
    return off_path.at_states(stages_of(job), state.bounds, states, least_gain(job, state))


def merge_upper(
    job: ContractJob, state: BoundedState, walked: list[list[Planes]], others: list[Findings]
) -> Merged:
    found = [*walked, *(findings.planes for findings in others)]
    return _with_due(job, state, state.upper.merged(stages_of(job), found, least_gain(job, state)))


def merge_lower(
    job: ContractJob, state: BoundedState, walked: list[list[Points]], others: list[Findings]
) -> Merged:
    if is_wide(job):
        walked = [state.lower.sifted(walked, REPEATED * least_gain(job, state))]
    return _with_due(job, state, state.lower.merged([*walked, *(found.points for found in others)]))


def _with_due(job: ContractJob, state: BoundedState, side: Upper | Lower) -> Merged:
    walk = walk_of(job, state, side, 0, job.random("count"))
    walked = walk_count(job, state.phase, side) * sum(walk.widths)
    return Merged(side, side.most_due(stages_of(job), round(SOLVED_AGAIN * walked)))


def solve_again(job: ContractJob, state: BoundedState, merged: Merged, share: slice) -> Rules:
    return merged.side.solve_again(_stages(job, state, merged.side), merged.due[share])


def tighten(
    job: ContractJob, state: BoundedState, merged: Merged, solved: list[Rules]
) -> Upper | Lower:
    """`merged` grew from the outline of `state`, which has the rules."""
    stages = stages_of(job)
    earlier: Any = state.upper if isinstance(merged.side, Upper) else state.lower
    side = merged.side.with_rules_of(stages, earlier)
    return side.tightened(stages, solved, job.settings.accelerate)
