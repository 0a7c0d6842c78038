"""The tasks that tighten the bounds."""

from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.bounds import exploration, off_path
from tasks.contracts.bounds.lower import Lower
from tasks.contracts.bounds.off_path import Findings
from tasks.contracts.bounds.rules import Rules
from tasks.contracts.bounds.stages import Stages
from tasks.contracts.bounds.upper import Upper
from tasks.contracts.iteration import accuracy
from tasks.contracts.iteration.common import ContractJob, stages_of
from tasks.contracts.iteration.state import BoundedState, Phase
from tasks.contracts.leaf.queries import at_start
from tasks.contracts.tables import Planes, Points, distinct

WORTHWHILE = 0.1  # an entry is kept if, gained every period, it would close this share of the gap
SOLVED_AGAIN = 0.5  # old entries, for each solve of the walks
LEAST_SHARE = 0.3  # of the walks' solves, for the bound that moves less
MEMORY = 0.5  # the weight of the iterations before, in how much a bound has moved
STALLED = 0.04  # a narrowing, as a share of the width, that counts as none
SURVEY = 3  # by this iteration, the hull has some breadth
GUIDED_SHARE = 0.25  # of the training inputs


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


def walk_of(
    job: ContractJob, state: BoundedState, side: Upper | Lower, task: int, rng: np.random.Generator
) -> exploration.Walk:
    """Mostly from the starts whose bounds are widest. Later walks are broader."""
    program, d, phase = job.model.program, len(job.model.types), state.phase
    starts = np.append(np.unique(program.leaders), np.arange(d, len(program.starts)))
    masses = np.clip(np.nan_to_num(excess(job, state)[starts]), 1e-3, 1e6) ** 2
    # Where lies in many dimensions bind, a plane is of little use away from its own history. The
    # upper bound is then the slow one by far, and gains most near the start.
    is_scattered, is_upper = (
        not phase.local_lies and len(program.basis) > 2,
        isinstance(side, Upper),
    )
    moved, both = phase.fall if is_upper else phase.rise, phase.fall + phase.rise
    share = np.clip(moved / both, LEAST_SHARE, 1 - LEAST_SHARE) if is_scattered and both else 0.5
    return exploration.planned_walk(
        stages_of(job),
        at_start(program, starts),
        masses,
        round(2 * share * max(4, 24 / d) * (1 + min(job.iteration, 40) / 10)),
        least_gain(job, state),
        rng,
        backward=job.settings.accelerate,
        shallow=is_scattered and is_upper and task % 2 == 1,
    )


def next_phase(job: ContractJob, state: BoundedState, upper: Upper, lower: Lower) -> Phase:
    phase, width = state.phase, float((upper.bound - lower.bound).sum())
    if not np.isfinite(state.upper.bound - state.lower.bound).all():
        return Phase(local_lies=phase.local_lies)
    fall, rise = (state.upper.bound - upper.bound).sum(), (lower.bound - state.lower.bound).sum()
    return Phase(
        local_lies=max(phase.local_lies - int(fall <= STALLED * width), 0),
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
    return _with_due(job, state, state.lower.merged([*walked, *(found.points for found in others)]))


def _with_due(job: ContractJob, state: BoundedState, side: Upper | Lower) -> Merged:
    walked = job.settings.path_tasks * sum(walk_of(job, state, side, 0, job.random("count")).widths)
    return Merged(side, side.most_due(stages_of(job), round(SOLVED_AGAIN * walked)))


def solve_again(job: ContractJob, state: BoundedState, merged: Merged, share: slice) -> Rules:
    return merged.side.solve_again(_stages(job, state, merged.side), merged.due[share])


def tighten(job: ContractJob, merged: Merged, solved: list[Rules]) -> Upper | Lower:
    return merged.side.tightened(stages_of(job), solved, job.settings.accelerate)
