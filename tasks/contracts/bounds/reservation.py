"""The most utility that a contract can give, and a first contract that the agent accepts."""

import numpy as np

from tasks.arrays import Floats
from tasks.contracts.bounds.exploration import planned_walk
from tasks.contracts.bounds.lower import Lower
from tasks.contracts.bounds.rounds import refined
from tasks.contracts.bounds.stages import Stages
from tasks.contracts.bounds.upper import Upper
from tasks.contracts.leaf import continuation, queries
from tasks.contracts.leaf.problem import Program, Queries

MAX_ROUNDS, BEAM = 30, 4
CLOSE = 1e-4  # in units of utility: how well the most is known before the search ends


def most_utility(stages: Stages, upper: Upper) -> Floats:
    """A ceiling on what a contract can promise after each previous type."""
    future = continuation.upper(stages.program, stages.planes_after(upper.planes, 0))
    menus = stages.solvers[0].solve(future, _most_generous(stages.program))
    return np.where(menus.solved, menus.dual_bound, stages.program.utility_range[1])


def reach_for_reservation(
    stages: Stages, upper: Upper, lower: Lower, rng: np.random.Generator
) -> tuple[Upper, Lower]:
    """Refine both bounds toward the highest promises, until the agent accepts some contract or
    it is known how far short they all fall.
    """
    first = _most_generous(stages.program)
    for _ in range(MAX_ROUNDS):
        if np.isfinite(lower.bound).all() or np.isinf(stages.program.reservation):
            break
        future = continuation.lower(stages.program, stages.points_after(lower.points, 0))
        reached, most = stages.solvers[0].solve(future, first), most_utility(stages, upper)
        unknown = np.where(reached.solved, most - reached.objective, 1.0)
        if unknown.max() <= CLOSE and most.min() < stages.program.reservation:
            break
        walk = planned_walk(stages, first, np.maximum(unknown, CLOSE), BEAM, 1e-3 * CLOSE, rng)
        upper, lower = refined(stages, upper, lower, walk, rng, planes=100, points=0)
    return upper, lower


def _most_generous(program: Program) -> Queries:
    d = len(program.loadings)
    return queries.in_directions(
        program, np.arange(d), np.column_stack([program.loadings, np.zeros(d)])
    )
