"""The principal's payoff when she gives the agent a given lifetime utility, such as autarky's."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tasks.arrays import Floats
from tasks.contracts.bounds.exploration import planned_walk
from tasks.contracts.bounds.lower import Lower
from tasks.contracts.bounds.rounds import refined
from tasks.contracts.bounds.rules import no_rules
from tasks.contracts.bounds.upper import Upper
from tasks.contracts.format_1 import GuardedPolicy
from tasks.contracts.iteration.adverse_selection import BEAM
from tasks.contracts.iteration.common import ContractJob, stages_of
from tasks.contracts.leaf import continuation
from tasks.contracts.leaf.delivery import STRICT_PENALTY, is_delivered
from tasks.contracts.leaf.problem import Continuation, Menus, Program, Queries, overwrite
from tasks.contracts.leaf.queries import PENALTY, at_states
from tasks.contracts.leaf.solver import LeafSolver
from tasks.contracts.policy import BoxPolicy, Policy, ResidualPolicy
from tasks.contracts.tables import Bounds


def _giving(program: Program, utility: Floats, penalty: float = PENALTY) -> Queries:
    """After each previous type, his own promise is fixed and the others are free."""
    asked = at_states(program, np.arange(len(utility)), utility[:, None], penalty)
    return asked._replace(rows=program.transition[:, None].copy())


def _delivering(solver: LeafSolver, future: Continuation, utility: Floats) -> Menus:
    menus = solver.solve(future, _giving(solver.program, utility))
    if not is_delivered(menus).all():
        strict = solver.attempt(future, _giving(solver.program, utility, STRICT_PENALTY))
        overwrite(menus, np.arange(len(utility)), strict, ~is_delivered(menus) & strict.solved)
    return menus


def estimate(policy: Policy, utility: Floats) -> Floats:
    assert isinstance(policy, ResidualPolicy | GuardedPolicy | BoxPolicy)
    return _payoff(policy.solver, policy.future, utility)


def _payoff(solver: LeafSolver, future: Continuation, utility: Floats) -> Floats:
    """By previous type. NaN where no menu was found that gives it."""
    menus = _delivering(solver, future, utility)
    return np.where(is_delivered(menus), menus.value, np.nan)


def with_bounds(
    job: ContractJob,
    bounds: Sequence[Bounds],
    utility: Floats,
    fitted: Floats,
    width: float,
    rounds: int,
) -> Floats:
    """An estimate, and a lower and an upper bound. The run's bounds, by period, are refined until
    those are within `width`, which alone is in the user's units.
    """
    # The entries that are solved again are those on which a start near these leans.
    program = job.model.program._replace(reservation=float(utility.mean()))
    stages = stages_of(replace(job, model=replace(job.model, program=program)))
    (d, dimension), unknown = program.loadings.shape, np.full(len(program.starts), np.inf)
    upper = Upper(tuple(own.planes for own in bounds), no_rules(d, dimension, ()), unknown)
    lower = Lower(tuple(own.points for own in bounds), no_rules(d, dimension, (d,)), -unknown)
    first, solver, rng = _giving(program, utility), stages.solvers[0], job.random("autarky")
    low, high = -unknown[:d], unknown[:d]
    for done in range(rounds + 1):
        points, planes = stages.points_after(lower.points, 0), stages.planes_after(upper.planes, 0)
        low = np.fmax(low, _payoff(solver, continuation.lower(program, points), utility))
        menus = solver.solve(continuation.upper(program, planes), first)
        ceiling = menus.dual_bound - menus.row_price[:, 0] * utility
        high = np.minimum(high, np.where(menus.solved, ceiling, np.inf))
        if done == rounds or (high - low).max() <= width / job.model.payoff_unit:
            break
        walk = planned_walk(stages, first, (high - low).clip(0, 1), BEAM, 1e-6, rng)
        count = sum(walk.widths)
        upper, lower = refined(stages, upper, lower, walk, rng, planes=count, points=count)
    high = np.maximum(high, low)
    # Away from the run's paths the GP knows little, and the lower bound has just been refined.
    best = np.where((low <= fitted) & (fitted <= high), fitted, (low + high) / 2)
    return np.array([np.where(np.isfinite(best), best, np.nan), low, high])
