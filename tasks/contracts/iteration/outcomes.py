"""Measures the error of each policy's outcomes, and chooses the default policy by that."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from tasks.arrays import Floats
from tasks.contracts.iteration import accuracy
from tasks.contracts.iteration.state import ContractJob, State, after, policy_of
from tasks.contracts.iteration.walking import Share
from tasks.contracts.leaf import queries
from tasks.contracts.paths import errors
from tasks.contracts.paths.errors import Errors
from tasks.contracts.paths.walker import Route, narrowing
from tasks.contracts.policy import Policy
from tasks.job import Measures

# On the difference between a policy's two ways. Against event trees, that was at times under half
# of the true error.
CAUTION = 1.5
LEAF_ERROR = 5e-5  # what a leaf's own tolerance can leave, which both ways share
# The learnt policy's error must be below this share of the certified one's, by more than noise.
# Either estimate may be off by that factor, as a sample misses the GP's rare large errors.
CLEARLY, NOISE = 0.5, 1e-4
DEPTH = 3.0  # without a horizon, errors are measured until discounting leaves exp(-DEPTH)
LEAVES, LEAVES_IN_A_WALK = (300, 5000), 600  # the fewest and the most in all, and in one task
GLANCE_LEAVES, GLANCE_STEPS = 20, 5
FEWEST_WORK = 5e5  # in the units of `leaf_cost`


def shares(size: int) -> list[Share]:
    """The walks after an iteration of that size. Their number never depends on the workers."""
    total = max(int(np.clip(size / 4, *LEAVES)) // LEAVES_IN_A_WALK, 1)
    return [(i, total) for i in range(total)]


def measure(job: ContractJob, state: State, certified: bool, share: Share) -> Errors:
    leaves, steps = np.clip(state.size / 4, *LEAVES), round(DEPTH / (1 - job.model.patience)) + 2
    if leaves == LEAVES[0]:  # fewer still, where each is very slow
        leaves = np.clip(FEWEST_WORK / accuracy.leaf_cost(job.model), 2 * GLANCE_LEAVES, leaves)
    return _walk(job, state, certified, leaves / share[1], steps, share[0])


def glance(job: ContractJob, state: State, certified: bool) -> Errors:
    """For the progress line of a run that is far from its end."""
    return _walk(job, state, certified, GLANCE_LEAVES, GLANCE_STEPS, 0)


def _walk(
    job: ContractJob, state: State, certified: bool, leaves: float, steps: int, number: int
) -> Errors:
    economy = job.model

    @cache
    def policy(period: int) -> Policy:
        return policy_of(job, after(economy, state.tables, period), period, certified=certified)

    starts, copies = accuracy.distinct_starts(economy)
    counts = np.bincount(copies[: economy.own_starts], minlength=len(starts))
    counts = counts * np.isfinite(state.lower)  # of the starts that have a contract, if any does
    masses = counts / counts.sum() if counts.any() else np.full(len(starts), 1 / len(starts))
    widths = narrowing(economy, leaves, economy.horizon - 1 if economy.horizon else steps)
    route = Route(queries.at_start(economy, starts), masses, widths)
    return errors.measure(lambda t: policy(economy.period(t)), route, job.random("errors", number))


def measures(
    job: ContractJob,
    of_learnt: Sequence[Errors | None],
    of_certified: Sequence[Errors | None],
    ends: tuple[Floats, Floats],
) -> Measures:
    """The default is the learnt policy, unless it was measured to be the worse of the two."""
    economy, learnt, safe = job.model, Errors.pooled(of_learnt), Errors.pooled(of_certified)
    if not np.isfinite(ends[0]).any():  # there is no contract whose outcomes could be off
        learnt = safe = None
    is_open = accuracy.open_starts(economy, ends[1])
    lower, upper = (float(own[is_open].mean()) if len(is_open) else np.nan for own in ends)
    width, loss = upper - lower, lower - learnt.earned - 3 * learnt.doubt if learnt else np.nan
    if safe and economy.convex and safe.loss > width:
        # The certified contract loses no more than the width, so it is the other way that is off.
        safe = replace(safe, outcomes=safe.outcomes * np.sqrt(max(width, 0) / safe.loss))
    own = learnt or safe or errors.UNMEASURED
    is_worse = (
        learnt and safe and (learnt.outcomes > CLEARLY * safe.outcomes - NOISE or loss > 1e-8)
    )
    # A GP cannot prove that the principal stays, so where she may leave it is never the default.
    if safe and (is_worse or economy.principal_may_leave):
        own = safe
    residual, earned = economy.payoff_unit * own.residual, economy.payoffs(np.array(own.earned))
    return {
        "outcome_error": _outcome_error(own),
        "learnt_outcome_error": _outcome_error(learnt),
        "certified_outcome_error": _outcome_error(safe),
        "prefers_certified": own is not learnt,
        "bounds_width": economy.payoff_unit * width,
        "learnt_loss": economy.payoff_unit * loss,
        "path_slack": economy.utility_unit * own.slack,
        "residual": residual,
        "overshoot": economy.payoff_unit * own.overshoot,
        **({"lottery_share": (safe or own).lotteries} if economy.lotteries else {}),
        "leave_one_out": residual / (1 + abs(earned)),
    }


def _outcome_error(found: Errors | None) -> float:
    return np.nan if found is None else CAUTION * found.outcomes + LEAF_ERROR
