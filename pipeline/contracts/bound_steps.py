"""The tasks that tighten the bounds."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pipeline.contracts.state import ContractState
from pipeline.contracts.steps import ContractJob, Labelled, leaf_solver
from tasks import errors
from tasks.arrays import Floats
from tasks.bellman.economy import Economy
from tasks.bellman.queries import upward
from tasks.bounds import domain, exploration, improvement
from tasks.bounds.entries import Findings, merge_planes, merge_points
from tasks.bounds.improvement import Gains
from tasks.bounds.tables import Bounds, Planes, Points
from tasks.contracts.policy import CertifiedPolicy
from tasks.contracts.simulation import Visits, visit

WORTHWHILE = 0.1  # an entry is kept if, gained every period, it would close this share of the gap
OFF_PATH = 10.0  # and by this much more if it was not found on a path
SURVEY_DIRECTIONS = 24
CERTIFIED_PATHS = 12
SMALL_PAYOFF = 0.01  # the gap is relative to at least this share of the best conceivable payoff


def gap(economy: Economy, bounds: Bounds) -> float:
    return errors.relative_gap(bounds.lower, bounds.upper, _smallest_payoff(economy))


def _smallest_payoff(economy: Economy) -> float:
    return SMALL_PAYOFF * max(abs(economy.best_flow), 1e-3) / (1 - economy.program.discount)


def payoff_size(economy: Economy, bounds: Bounds) -> float:
    return max(float(np.abs(bounds.lower).min()), _smallest_payoff(economy))


def horizon(economy: Economy, multiple: float) -> int:
    """The periods after which discounting leaves exp(-multiple)."""
    return math.ceil(multiple / (1 - max(economy.program.discount, economy.program.beta)))


def _bounds(state: ContractState) -> Bounds:
    assert state.bounds is not None
    return state.bounds


def _worthwhile(job: ContractJob, state: ContractState) -> float:
    bounds, program = _bounds(state), job.model.program
    size = payoff_size(job.model, bounds)
    width = min(
        float((bounds.upper - bounds.lower).max()), 0.01 * float(np.ptp(program.value_range))
    )
    if np.isfinite(size):
        width = max(width, 0.5 * job.settings.gap_limit(len(program.basis)) * size)
    return WORTHWHILE * (1 - program.discount) * width


def _walk(job: ContractJob, state: ContractState, task: int) -> exploration.Walk:
    d = len(job.model.types)
    paths = max(2, d // 2)
    types = (task * paths + job.iteration + np.arange(paths)) % d
    return exploration.Walk(types, horizon(job.model, 6), _worthwhile(job, state))


def explore_upper(job: ContractJob, state: ContractState, task: int) -> Findings:
    solver = leaf_solver(job)
    # Dropping lies relaxes the problem, so its planes are valid, and it has far fewer
    # dimensions. All lies come in once that stops paying.
    if state.phase.local_lies or (task + job.iteration) % 2:
        program = solver.program._replace(sender_count=solver.program.neighbour_count)
        solver = replace(solver, program=program)
    walk, rng = _walk(job, state, task), job.random("upper", task)
    return exploration.explore_upper(solver, _bounds(state).planes, walk, rng)


def explore_lower(job: ContractJob, state: ContractState, task: int) -> Findings:
    walk, rng = _walk(job, state, task), job.random("lower", task)
    normals = upward(job.model.program, len(walk.types))
    return exploration.explore_lower(leaf_solver(job), _bounds(state).points, walk, normals, rng)


def simulate_certified(job: ContractJob, bounds: Bounds) -> Visits:
    types = np.arange(max(CERTIFIED_PATHS, len(job.model.types))) % len(job.model.types)
    policy, length = CertifiedPolicy(leaf_solver(job), bounds.points), horizon(job.model, 4)
    return visit(policy, types, min(length, 100), job.random("certified"))


def survey_domain(job: ContractJob, state: ContractState) -> Findings:
    return domain.survey(leaf_solver(job), _bounds(state), SURVEY_DIRECTIONS, job.random("survey"))


def merge_upper(
    job: ContractJob,
    state: ContractState,
    found: list[Findings],
    survey: Findings,
    leaves: list[Labelled],
) -> tuple[Planes, ...]:
    worthwhile = _worthwhile(job, state)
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
    worthwhile = _worthwhile(job, state)
    points = merge_points(_bounds(state).points, found, worthwhile)
    return merge_points(
        points, [survey, *(leaf.findings for leaf in leaves)], OFF_PATH * worthwhile
    )


def resolve_upper(job: ContractJob, planes: tuple[Planes, ...], share: slice) -> Gains:
    return improvement.resolve_planes(leaf_solver(job), planes, share)


def resolve_lower(job: ContractJob, points: Points, share: slice) -> Gains:
    return improvement.resolve_points(leaf_solver(job), points, share)


def tighten_upper(
    job: ContractJob, state: ContractState, planes: tuple[Planes, ...], gains: list[Gains]
) -> tuple[tuple[Planes, ...], Floats]:
    watched = [rows.states for rows in state.training]
    return improvement.tighten_planes(leaf_solver(job), planes, gains, watched)


def tighten_lower(
    job: ContractJob, _: ContractState, points: Points, gains: list[Gains]
) -> tuple[Points, Floats]:
    return improvement.tighten_points(leaf_solver(job), points, gains)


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
