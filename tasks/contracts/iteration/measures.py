"""The last tasks of an iteration, which measure how far it has come."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tasks.arrays import Flags, Floats, Ints
from tasks.contracts.bounds.starts import most_utility
from tasks.contracts.iteration import accuracy, adverse_selection, outcomes
from tasks.contracts.iteration.ending import Refined
from tasks.contracts.iteration.state import (
    Aim,
    ContractJob,
    Progress,
    State,
    after,
    leaf_solver,
)
from tasks.contracts.iteration.walking import Share
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.problem import FAILED
from tasks.contracts.paths.errors import Errors
from tasks.job import Measures
from tasks.tally import TooManyFailures

HOPELESS = 3  # iterations after which a run stops, if no first menu has been solved yet
KNOWN = 1e-4  # in units of utility: how well the most is known before a reservation is refused
LEEWAY = 1e-7  # in units of payoff: rounding may leave autarky this far below her option
CROSSED = 1e-3  # likewise: no rounding puts the upper bound this far below the lower

Ends = tuple[Floats, Floats]  # the bounds on the payoff from each start, in the solver's units


def aim_of(job: ContractJob, state: State) -> Aim:
    economy, starts = job.model, accuracy.distinct_starts(job.model)[0]
    state = replace(state, size=state.size or accuracy.first_size(job))
    with np.errstate(invalid="ignore"):
        widths = (state.upper - state.lower)[starts]
    allowed = _allowed(job, (state.lower, state.upper))[starts]
    return Aim.at(economy, state, queries.at_start(economy, starts), widths, allowed)


def _allowed(job: ContractJob, ends: Ends) -> Floats:
    payoffs = map(job.model.payoffs, ends)
    return accuracy.allowed_widths(job.model, job.settings, *payoffs) / job.model.payoff_unit


def excess(job: ContractJob, ends: Ends) -> float:
    """How many times wider than their tolerance the bounds are, at worst."""
    return float(np.nan_to_num(accuracy.widths(*ends) / _allowed(job, ends), nan=np.inf).max())


def _ends(job: ContractJob, before: Ends, refined: Refined) -> Ends:
    """A bound once shown stays shown. Both are minus infinity at a start without a contract."""
    economy, copies = job.model, accuracy.distinct_starts(job.model)[1]
    lower = np.maximum(before[0], refined.state.lower[copies])
    upper = np.minimum(before[1], refined.state.upper[copies])
    upper = np.where(upper > lower - CROSSED, np.maximum(upper, lower), upper)
    least = np.resize(economy.least_payoffs, len(lower)) - LEEWAY  # she would leave at once
    is_out = upper < np.maximum(least, economy.program.value_range[0] - 1)
    return np.where(lower < least, -np.inf, lower), np.where(is_out, -np.inf, upper)


def conclude(
    job: ContractJob,
    before: Ends,
    progress: Progress,
    refined: Refined,
    learnt: Sequence[Errors | None],
    certified: Sequence[Errors | None],
    changed: Measures,
) -> tuple[State, Measures]:
    economy, d, ends = job.model, job.model.own_starts, _ends(job, before, refined)
    most, is_known = _most_utility(job, refined.state, ends)
    ends[1][:d][is_known & (most < economy.reservation) & np.isinf(ends[0][:d])] = -np.inf
    has_first_menu = (refined.found.below.status != FAILED).any() or ends[0].max() > -np.inf
    if job.iteration >= HOPELESS and not has_first_menu:
        raise TooManyFailures(job.inputs)
    too_wide, of_policy = excess(job, ends), outcomes.measures(job, learnt, certified, ends)
    size, error = _next_size(job, refined.state, progress, too_wide), of_policy["outcome_error"]
    progress = progress.after(too_wide <= 1, float(accuracy.widths(*ends).sum()), float(error))
    state = replace(refined.state, lower=ends[0], upper=ends[1], size=size, progress=progress)

    lower, upper = (economy.payoffs(own[:d]) for own in ends)
    fitted = economy.payoffs(refined.fitted[accuracy.distinct_starts(economy)[1]][:d])
    is_cheap = (
        size * accuracy.leaf_cost(economy) <= accuracy.CHEAP_WORK and progress.narrow_for <= 3
    )
    measures = {
        "estimate": _estimate(fitted, lower, upper),
        "unclipped_estimate": fitted,
        "bounds_excess": too_wide,
        "narrow_for": int(progress.narrow_for),
        "stalled_for": int(progress.stalled_for),
        "is_cheap_to_refine": bool(economy.horizon and is_cheap and error > accuracy.FINE_OUTCOMES),
        "points": _count_by_start(job, [own.slopes.nodes for own in state.tables]),
        "hull_points": sum(len(own.points) for own in state.tables),
        **changed,
        **of_policy,
        "unacceptable": bool(np.isneginf(upper).all()),
        "most_utility": economy.utilities(most),
        "lower": lower,
        "upper": upper,
        "gap": accuracy.gap(economy, lower, upper),
        **adverse_selection.measures(economy, *ends),
    }
    return state, measures


def check(
    job: ContractJob, before: Ends, refined: Refined, certified: bool, may_end: bool, share: Share
) -> Errors | None:
    """A walk of one of the two policies. Unless the run may end, the likelier is glanced at."""
    state, is_last = refined.state, may_end and excess(job, _ends(job, before, refined)) <= 1
    has_gp = any(len(own.slopes) for own in state.tables)
    if is_last and (certified or has_gp):
        return outcomes.measure(job, state, certified, share)
    if share[0] or certified == (has_gp and state.trusts_gp):
        return None
    if not state.size:  # a large model's first iteration, which must reach its checkpoint soon
        return None
    return outcomes.glance(job, state, certified)


def _next_size(job: ContractJob, state: State, before: Progress, too_wide: float) -> int:
    size, has_horizon = state.size, job.model.horizon is not None
    if not size or not (has_horizon or before.narrow_for % 2 == 0):  # the bounds stood still
        return size
    if has_horizon and job.settings.most_directions(1, 1) == np.inf:
        # A short tree may not have as many histories.
        found = sum(len(own.slopes) for own in state.tables)
        if job.model.lotteries:  # where more leaves against the GP fail
            found = sum((own.points.added == job.iteration).sum() for own in state.tables)
        size = min(size, max(found, accuracy.FEWEST))
    return accuracy.next_size(job, size, too_wide)


def _estimate(fitted: Floats, lower: Floats, upper: Floats) -> Floats:
    """The GP's where the bounds allow it, and their middle elsewhere."""
    with np.errstate(invalid="ignore"):
        middle = (lower + upper) / 2
    return np.where((lower <= fitted) & (fitted <= upper), fitted, middle)


def _most_utility(job: ContractJob, state: State, ends: Ends) -> tuple[Floats, Flags]:
    """From each start: the most that any contract can give him, and whether that is well known."""
    economy, count = job.model, job.model.own_starts
    if np.isfinite(ends[0]).all() or np.isinf(economy.reservation):
        return np.full(count, economy.program.utility_range[1]), np.zeros(count, dtype=bool)
    reached, most = most_utility(leaf_solver(job, state.heeded), after(economy, state.tables, 0))
    is_alone = np.isfinite(ends[0]).any()  # no message will then name the most
    return most, (most - reached <= KNOWN) | (job.iteration >= 15) | is_alone


def _count_by_start(job: ContractJob, nodes: Sequence[Ints]) -> Ints:
    """How many entries, which are at these nodes, follow each type in each public state."""
    economy = job.model
    counts = np.bincount(np.concatenate(nodes), minlength=len(economy.nodes.periods))
    by_stage = np.append(counts, 0)[economy.node_after]
    return np.asarray(
        by_stage.reshape(-1, economy.public_count, len(economy.types)).sum(axis=0).T.ravel()
    )
