"""The tasks that tighten the bounds."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.contracts.settings import ContractSettings
from pipeline.contracts.state import ContractState
from pipeline.contracts.steps import ContractJob, Labelled, leaf_solver
from tasks import errors
from tasks.arrays import Floats
from tasks.bellman.economy import Economy
from tasks.bellman.queries import at_start
from tasks.bellman.solver import LeafSolver
from tasks.bounds import domain, exploration, improvement
from tasks.bounds.entries import Findings, merge_planes, merge_points
from tasks.bounds.improvement import Gains
from tasks.bounds.tables import Bounds, Planes, Points
from tasks.contracts.policy import CertifiedPolicy
from tasks.contracts.simulation import Visits, visit

WORTHWHILE = 0.1  # an entry is kept if, gained every period, it would close this share of the gap
OFF_PATH = 10.0  # and by this much more if it was not found on a path
POOLED_ALLOWANCE = 4.0  # on the tolerance, where the principal does not know the previous type
SURVEY_DIRECTIONS = 24
WALKED_PATHS = 2  # in one task
SMALL_PAYOFF = 0.01  # the gap is relative to at least this share of the best conceivable payoff


def gap(economy: Economy, bounds: Bounds) -> float:
    """The widest among the types' own starts."""
    own = slice(len(economy.types))
    return errors.relative_gap(bounds.lower[own], bounds.upper[own], smallest_payoff(economy))


def excess(economy: Economy, settings: ContractSettings, state: ContractState) -> float:
    """How many times wider than their tolerance the bounds are."""
    if state.phase.stalled:
        return 0.0
    bounds = _bounds(state)
    overall = errors.relative_gap(bounds.lower, bounds.upper, smallest_payoff(economy))
    widest = max(gap(economy, bounds), overall / POOLED_ALLOWANCE)
    return widest / settings.gap_limit(len(economy.program.basis))


def have_stalled(job: ContractJob, before: Bounds, after: Bounds) -> bool:
    """Without convexity the two sides need not meet, so they are refined while they move."""
    if job.model.convex or not np.isfinite(before.upper - before.lower).all():
        return False
    narrowing = (before.upper - before.lower) - (after.upper - after.lower)
    limit = job.settings.gap_limit(len(job.model.program.basis))
    return bool(narrowing.max() <= 0.1 * limit * payoff_size(job.model, after))


def smallest_payoff(economy: Economy) -> float:
    return SMALL_PAYOFF * max(abs(economy.best_flow), 1e-3) / (1 - economy.discount)


def payoff_size(economy: Economy, bounds: Bounds) -> float:
    return max(float(np.abs(bounds.lower).min()), smallest_payoff(economy))


def horizon(economy: Economy, multiple: float) -> int:
    """The periods after which discounting leaves exp(-multiple)."""
    return math.ceil(multiple / (1 - max(economy.discount, economy.beta)))


def _bounds(state: ContractState) -> Bounds:
    assert state.bounds is not None
    return state.bounds


def least_gain(job: ContractJob, bounds: Bounds) -> float:
    """The improvement for which an entry is worth keeping."""
    program, size = job.model.program, payoff_size(job.model, bounds)
    width = min(
        float((bounds.upper - bounds.lower).min()), 0.01 * float(np.ptp(program.value_range))
    )
    if np.isfinite(size):
        width = max(width, 0.5 * job.settings.gap_limit(len(program.basis)) * size)
    return WORTHWHILE * (1 - job.model.discount) * width


def walk_of(job: ContractJob, bounds: Bounds, task: int, length: int) -> exploration.Walk:
    """Paths from the starts whose bounds are widest, more often than from the others."""
    program = job.model.program
    paths, tasks = WALKED_PATHS, job.settings.walks(len(program.basis))
    widths = np.clip(np.nan_to_num(bounds.upper - bounds.lower), 1e-12, 1e6)
    cumulative = np.cumsum(widths) / widths.sum()
    # Evenly spaced draws, shifted by the golden ratio from one task to the next.
    shift = 0.618034 * (job.iteration * tasks + task)
    starts = np.searchsorted(cumulative, (np.arange(paths) / paths + shift) % 1).clip(
        0, len(widths) - 1
    )
    return exploration.Walk(
        at_start(program, starts), length, least_gain(job, bounds), job.settings.accelerate
    )


def upper_solver(job: ContractJob, state: ContractState, task: int) -> LeafSolver:
    """All lies come in once those to neighbours alone stop paying."""
    is_local = state.phase.local_lies or (task + job.iteration) % 2
    return leaf_solver(job).with_local_lies() if is_local else leaf_solver(job)


def explore_upper(job: ContractJob, state: ContractState, task: int) -> Findings:
    walk, rng = walk_of(job, _bounds(state), task, horizon(job.model, 6)), job.random("upper", task)
    return exploration.explore_upper(
        [upper_solver(job, state, task)], [_bounds(state).planes], walk, rng
    )[0]


def explore_pooled(job: ContractJob, state: ContractState, task: int) -> Findings:
    """What one agent gains by posing as another needs all lies, and shows only on long paths.

    These are the longest tasks of an iteration, so each walks a single path.
    """
    bounds, program = _bounds(state), job.model.program
    pools = np.arange(len(job.model.types), len(program.starts))
    first = at_start(program, pools[[task % len(pools)]])
    walk = replace(walk_of(job, bounds, task, horizon(job.model, 12)), first=first)
    return exploration.explore_upper(
        [leaf_solver(job)], [bounds.planes], walk, job.random("pooled", task)
    )[0]


def explore_lower(job: ContractJob, state: ContractState, task: int) -> Findings:
    walk, rng = walk_of(job, _bounds(state), task, horizon(job.model, 6)), job.random("lower", task)
    return exploration.explore_lower([leaf_solver(job)], [_bounds(state).points], walk, rng)[0]


def simulate_certified(job: ContractJob, bounds: Bounds, paths: int, share: slice) -> Visits:
    policy, length = CertifiedPolicy(leaf_solver(job), bounds.points), horizon(job.model, 4)
    types = np.arange(paths) % len(job.model.types)
    return visit([policy] * min(length, 100), types, job.random("certified"), share)


def survey_domain(job: ContractJob, state: ContractState) -> Findings:
    return domain.survey(leaf_solver(job), _bounds(state), SURVEY_DIRECTIONS, job.random("survey"))


def merge_upper(
    job: ContractJob,
    state: ContractState,
    found: list[Findings],
    survey: Findings,
    leaves: list[Labelled],
) -> tuple[Planes, ...]:
    worthwhile = least_gain(job, _bounds(state))
    planes = merge_planes(_bounds(state).planes, found, worthwhile)
    return merge_planes(
        planes, [survey, *(leaf.findings for leaf in leaves)], OFF_PATH * worthwhile
    )


def merge_lower(
    job: ContractJob,
    state: ContractState,
    found: list[Findings],
    survey: Findings,
    leaves: list[Labelled],
) -> Points:
    worthwhile = least_gain(job, _bounds(state))
    points = merge_points(_bounds(state).points, found, worthwhile)
    return merge_points(
        points, [survey, *(leaf.findings for leaf in leaves)], OFF_PATH * worthwhile
    )


def resolve_upper(job: ContractJob, planes: tuple[Planes, ...], share: slice) -> Gains:
    return improvement.resolve_planes(leaf_solver(job), planes, planes, share)


def resolve_lower(job: ContractJob, points: Points, share: slice) -> Gains:
    return improvement.resolve_points(leaf_solver(job), points, points, share)


def tighten_upper(
    job: ContractJob, state: ContractState, planes: tuple[Planes, ...], gains: list[Gains]
) -> tuple[tuple[Planes, ...], Floats]:
    watched = [rows.states for rows in state.training]
    return improvement.tighten_planes(
        leaf_solver(job), planes, gains, watched, job.settings.accelerate
    )


def tighten_lower(
    job: ContractJob, _: ContractState, points: Points, gains: list[Gains]
) -> tuple[Points, Floats]:
    return improvement.tighten_points(leaf_solver(job), points, gains, job.settings.accelerate)


def combine(
    _: ContractJob,
    state: ContractState,
    above: tuple[tuple[Planes, ...], Floats],
    below: tuple[Points, Floats],
) -> Bounds:
    """A bound once shown stays shown, so the best so far is kept."""
    (planes, upper), (points, lower), old = above, below, _bounds(state)
    return Bounds(planes, points, np.maximum(lower, old.lower), np.minimum(upper, old.upper))


def unchanged(_: ContractJob, state: ContractState) -> Bounds:
    return _bounds(state)


SIDES: dict[str, tuple[Callable[..., Any], ...]] = {
    "upper": (explore_upper, merge_upper, resolve_upper, tighten_upper),
    "lower": (explore_lower, merge_lower, resolve_lower, tighten_lower),
}
