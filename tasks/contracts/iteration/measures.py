"""The last tasks of an iteration, which measure how far it has come."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.bounds.starts import most_utility
from tasks.contracts.iteration import accuracy, adverse_selection
from tasks.contracts.iteration.ending import Refined
from tasks.contracts.iteration.state import (
    Aim,
    ContractJob,
    Progress,
    State,
    after,
    leaf_solver,
    policy_of,
)
from tasks.contracts.leaf import queries
from tasks.contracts.paths import errors
from tasks.contracts.paths.errors import Errors
from tasks.contracts.paths.walker import Route, narrowing
from tasks.contracts.policy import Policy
from tasks.job import Measures
from tasks.tally import TooManyFailures

# On the difference between a policy's two ways. Against event trees, that was at times under half
# of the true error.
CAUTION = 1.5
LEAF_ERROR = 5e-5  # what a leaf's own tolerance can leave, which both ways share
# The learnt policy's error must be below this share of the certified one's, by more than noise.
CLEARLY, NOISE = 0.8, 1e-4
DEPTH = 3.0  # without a horizon, errors are measured until discounting leaves exp(-DEPTH)
FEW_LEAVES, MANY_LEAVES = 20, (300, 5000)  # for the errors: while the bounds are wide, and after
HOPELESS = 3  # iterations after which a run stops, if no first menu has been solved yet
KNOWN = 1e-4  # in units of utility: how well the most is known before a reservation is refused

Ends = tuple[Floats, Floats]  # the bounds on the payoff from each start, in the solver's units


def aim_of(job: ContractJob, state: State) -> Aim:
    economy, starts = job.model, accuracy.distinct_starts(job.model)[0]
    state = replace(state, size=state.size or accuracy.first_size(job))
    widths = (state.upper - state.lower)[starts]
    allowed = _allowed(job, (state.lower, state.upper))[starts]
    return Aim.at(economy, state, queries.at_start(economy, starts), widths, allowed)


def _allowed(job: ContractJob, ends: Ends) -> Floats:
    payoffs = map(job.model.payoffs, ends)
    return accuracy.allowed_widths(job.model, job.settings, *payoffs) / job.model.payoff_unit


def excess(job: ContractJob, ends: Ends) -> float:
    """How many times wider than their tolerance the bounds are, at worst."""
    return float(np.nan_to_num((ends[1] - ends[0]) / _allowed(job, ends), nan=np.inf).max())


def _ends(job: ContractJob, before: Ends, refined: Refined) -> Ends:
    """A bound once shown stays shown.

    A model that is not convex has no upper one. In its place is what the lower would be if it rose
    twice more by as much as it just did.
    """
    copies = accuracy.distinct_starts(job.model)[1]
    lower = np.maximum(before[0], refined.state.lower[copies])
    if job.model.convex:
        return lower, np.maximum(np.minimum(before[1], refined.state.upper[copies]), lower)
    with np.errstate(invalid="ignore"):
        return lower, np.nan_to_num(3 * lower - 2 * before[0], nan=np.inf, posinf=np.inf)


def check(
    job: ContractJob, before: Ends, refined: Refined, certified: bool, is_last: bool
) -> Errors | None:
    """Of one of the two policies. Unless the run may end here, only the likelier is glanced at."""
    economy, state = job.model, refined.state
    has_gp = any(len(own.slopes) for own in state.tables)
    is_narrow = is_last and excess(job, _ends(job, before, refined)) <= 1
    if certified == (has_gp and state.trusts_gp) and not (is_narrow and has_gp):
        return None

    @cache
    def policy(period: int) -> Policy:
        return policy_of(job, after(economy, state.tables, period), period, certified=certified)

    starts, copies = accuracy.distinct_starts(economy)
    masses = np.bincount(copies[: len(economy.types)], minlength=len(starts)) / len(economy.types)
    leaves = np.clip(state.size / 4, *MANY_LEAVES) if is_narrow else FEW_LEAVES
    steps = round(DEPTH / (1 - economy.patience)) + 2 if is_narrow else 5
    widths = narrowing(economy, leaves, economy.horizon - 1 if economy.horizon else steps)
    route = Route(queries.at_start(economy, starts), masses, widths)
    return errors.measure(lambda t: policy(economy.period(t)), route, job.random("errors"))


def conclude(
    job: ContractJob,
    before: Ends,
    progress: Progress,
    refined: Refined,
    checks: Sequence[Errors | None],
    changed: Measures,
) -> tuple[State, Measures]:
    """`checks` are of the learnt policy and of the certified one."""
    economy, d, ends = job.model, len(job.model.types), _ends(job, before, refined)
    has_first_menu = refined.found.below.solved.any() or ends[0].max() > -np.inf
    if job.iteration >= HOPELESS and not has_first_menu:
        raise TooManyFailures(job.inputs)
    too_wide, of_policy = excess(job, ends), _policy_measures(job, checks, ends)
    size, error = _next_size(job, refined.state, progress, too_wide), of_policy["outcome_error"]
    progress = progress.after(too_wide <= 1, float((ends[1] - ends[0]).sum()), float(error))
    state = replace(refined.state, lower=ends[0], upper=ends[1], size=size, progress=progress)

    lower, upper = (economy.payoffs(own[:d]) for own in ends)
    fitted = economy.payoffs(refined.fitted[accuracy.distinct_starts(economy)[1]][:d])
    is_cheap = (
        size * accuracy.leaf_cost(economy) <= accuracy.CHEAP_WORK and progress.narrow_for <= 3
    )
    measures = {
        "estimate": _estimate(fitted, lower, upper, economy.convex),
        "unclipped_estimate": fitted,
        "bounds_excess": too_wide,
        "narrow_for": progress.narrow_for,
        "stalled_for": progress.stalled_for,
        "is_cheap_to_refine": bool(economy.horizon and is_cheap and error > accuracy.FINE_OUTCOMES),
        "points": _count_by_type(job, [own.slopes.nodes for own in state.tables]),
        "hull_points": sum(len(own.points) for own in state.tables),
        **changed,
        **of_policy,
        **_reservation(job, state),
    }
    if economy.convex:
        measures |= {"lower": lower, "upper": upper, "gap": accuracy.gap(economy, lower, upper)}
        measures |= adverse_selection.measures(economy, *ends)
    return state, measures


def _next_size(job: ContractJob, state: State, before: Progress, too_wide: float) -> int:
    size, has_horizon = state.size, job.model.horizon is not None
    if not size or not (has_horizon or before.narrow_for % 2 == 0):  # the bounds stood still
        return size
    if has_horizon and job.settings.most_directions(1, 1) == np.inf:
        # A short tree may not have as many histories.
        size = min(size, max(sum(len(own.slopes) for own in state.tables), accuracy.FEWEST))
    return accuracy.next_size(job, size, too_wide)


def _estimate(fitted: Floats, lower: Floats, upper: Floats, has_bounds: bool) -> Floats:
    """The GP's where the bounds allow it, and their middle elsewhere."""
    with np.errstate(invalid="ignore"):
        middle = (lower + upper) / 2 if has_bounds else lower
    return np.where((lower <= fitted) & (fitted <= upper), fitted, middle)


def _policy_measures(job: ContractJob, checks: Sequence[Errors | None], ends: Ends) -> Measures:
    """The default is the learnt policy, unless it was measured to be the worse of the two."""
    economy, (learnt, safe), d = job.model, checks, len(job.model.types)
    with np.errstate(invalid="ignore"):
        width = float(np.mean((ends[1] - ends[0])[:d]))
        loss = (
            np.nan
            if learnt is None
            else float(ends[0][:d].mean() - learnt.earned - 3 * learnt.doubt)
        )
    if safe is not None and economy.convex and safe.loss > width:
        # The certified contract loses no more than the width, so it is the other way that is off.
        safe = replace(safe, outcomes=safe.outcomes * np.sqrt(max(width, 0) / safe.loss))
    is_certified = learnt is None or (
        safe is not None and (learnt.outcomes > CLEARLY * safe.outcomes - NOISE or loss > 1e-8)
    )
    own = safe if is_certified else learnt
    assert own is not None
    return {
        "outcome_error": _outcome_error(own),
        "learnt_outcome_error": _outcome_error(learnt),
        "certified_outcome_error": _outcome_error(safe),
        "prefers_certified": is_certified,
        "bounds_width": economy.payoff_unit * width,
        "learnt_loss": economy.payoff_unit * loss,
        "path_slack": economy.utility_unit * own.slack,
        "residual": economy.payoff_unit * own.residual,
        "overshoot": economy.payoff_unit * own.overshoot,
        "leave_one_out": economy.payoff_unit
        * own.residual
        / (1 + abs(economy.payoffs(np.array(own.earned)))),
    }


def _outcome_error(found: Errors | None) -> float:
    return np.nan if found is None else CAUTION * found.outcomes + LEAF_ERROR


def _reservation(job: ContractJob, state: State) -> Measures:
    """Whether it is more than any contract can give, and the most that one can."""
    economy = job.model
    most, is_known = np.full(len(economy.types), economy.program.utility_range[1]), False
    if not np.isfinite(state.lower).all():
        reached, most = most_utility(
            leaf_solver(job, state.heeded), after(economy, state.tables, 0)
        )
        is_known = (most - reached)[most.argmin()] <= KNOWN or job.iteration >= 15
    is_refused = bool(is_known and most.min() < economy.reservation)
    return {"unacceptable": is_refused, "most_utility": economy.utilities(most)}


def _count_by_type(job: ContractJob, nodes: Sequence[Ints]) -> Ints:
    """How many entries, which are at these nodes, follow each type."""
    counts = np.bincount(np.concatenate(nodes), minlength=len(job.model.nodes.periods))
    return np.asarray(np.append(counts, 0)[job.model.node_after].sum(axis=0))
