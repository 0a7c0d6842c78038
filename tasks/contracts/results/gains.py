"""Bounds on other contracts than the one that a run solved for, from that run's tables."""

from collections.abc import Callable

import numpy as np

from tasks.arrays import Floats
from tasks.contracts.form.economy import Economy
from tasks.contracts.iteration.first import state_of
from tasks.contracts.iteration.plan import refinements
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.problem import Queries
from tasks.contracts.leaf.queries import KEPT
from tasks.contracts.results.values import Values


def giving(economy: Economy, utility: Floats) -> Queries:
    """From each start, the previous type's own promise is fixed and the others are free."""
    asked = queries.at_start(economy, np.arange(economy.own_starts))
    penalty = np.full((len(utility), 1, 2), queries.PENALTY)
    return asked._replace(rows=asked.weight[:, None], target=utility[:, None], penalty=penalty)


def estimate(values: Values, asked: Queries) -> Floats:
    """NaN where no menu was found that meets the rows."""
    menus = values.policy(0).answer(asked)
    return np.where(menus.solved & (queries.missed(asked, menus) <= KEPT), menus.value, np.nan)


def bounds(
    values: Values, asked: Queries, allowed: Callable[[Floats], Floats], rounds: int
) -> Floats:
    """(2, n), refined until they are as close as is `allowed` for them, or for that many rounds."""
    ends = np.array([[-np.inf], [np.inf]]).repeat(len(asked.layout), axis=1)
    state = state_of(values.economy, values.tables)
    for done, refined in enumerate(refinements(values.job, state, asked, allowed(ends))):
        ends = np.array(
            [np.fmax(ends[0], refined.found.lower), np.fmin(ends[1], refined.found.upper)]
        )
        if done == rounds or (ends[1] - ends[0] <= allowed(ends)).all():
            break
    return np.maximum(ends, ends[0])


def with_estimate(fitted: Floats, ends: Floats) -> Floats:
    """Away from the run's paths the GP knows little, and the bounds have just been refined."""
    best = np.where((ends[0] <= fitted) & (fitted <= ends[1]), fitted, ends.mean(axis=0))
    return np.array([np.where(np.isfinite(best), best, np.nan), *ends])
