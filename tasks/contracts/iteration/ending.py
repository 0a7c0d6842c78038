"""The task that reads the bounds on the first menus from an iteration's tables."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.bounds.exploration import LowerWalk
from tasks.contracts.bounds.starts import Bracket, bracket
from tasks.contracts.form.tables import Tables
from tasks.contracts.iteration import accuracy, howard
from tasks.contracts.iteration.state import (
    Aim,
    ContractJob,
    State,
    after,
    leaf_solver,
    smooth_future,
)
from tasks.contracts.leaf.problem import empty_menus

HEEDED = 0.01  # the share of the multipliers on a report's lies, from which one of them is heeded


@dataclass(frozen=True)
class Refined:
    state: State  # with the bounds of the aim's first menus
    found: Bracket
    fitted: Floats  # their objectives against the local GP; NaN where it has none


def conclude(
    job: ContractJob,
    tables: Sequence[Tables],
    rules: howard.BothRules,
    below: Sequence[LowerWalk],
    aim: Aim,
) -> Refined:
    economy, solver, later = job.model, leaf_solver(job, aim.heeded), after(job.model, tables, 0)
    fitted, smooth = np.full(len(aim.masses), np.nan), None
    if len(later.slopes) or economy.horizon == 1:
        smooth = solver.guess(smooth_future(job, later.slopes, 0), aim.first)
        fitted = np.where(smooth.solved, smooth.objective, np.nan)
    found = bracket(solver, later, aim.first, smooth if economy.horizon else None)
    with np.errstate(invalid="ignore"):
        margin = 0.5 * (found.upper - found.lower) + 1e-6
        is_within = (found.lower - margin <= fitted) & (fitted <= found.upper + margin)
        trusts_gp = bool(is_within[aim.masses > 1e-100].all())
    if economy.horizon is None and below:
        kept, rules = howard.with_use(job, tables[0], rules, found, aim.masses)
        tables = [kept]
    heeded = _heeded(job, aim.heeded, below, float(np.fmin(found.upper - found.lower, 1e3).max()))
    state = State(tuple(tables), rules, heeded, found.lower, found.upper, aim.size, trusts_gp)
    return Refined(state, found, fitted)


def first_reading(job: ContractJob, state: State, aim: Aim) -> Refined:
    """What the first contracts earn, and the most that any could. No leaf is solved."""
    lower = state.lower[accuracy.distinct_starts(job.model)[0]]
    upper = np.full(len(lower), job.model.program.value_range[1])
    unsolved = empty_menus(job.model.program, aim.first, 1)
    found = Bracket(lower, upper, unsolved, unsolved)
    return Refined(replace(state, lower=lower, upper=upper), found, np.full(len(lower), np.nan))


def _heeded(job: ContractJob, heeded: Ints, below: Sequence[LowerWalk], width: float) -> Ints:
    """With the lies that the lower bound pays to deter. In the first iteration it pays for many."""
    if job.iteration < 2 or not below:
        return heeded
    weights = np.sum([own.lie_weights for own in below], axis=0)
    weights[:, 0] = 0
    # Ignoring a lie gains about a lifetime times its multiplier squared.
    least = 0.1 * np.sqrt(max(width, 1e-12) / job.model.program.lifetime)
    shares = HEEDED * weights.sum(axis=1, keepdims=True) + 1e-9
    return np.asarray(heeded | (weights > np.minimum(least, shares)))
