"""The first and the last task of the default method's iteration."""

from dataclasses import replace

import numpy as np

from tasks.arrays import stream
from tasks.contracts.bounds.domain import sample_states
from tasks.contracts.bounds.lower import Lower
from tasks.contracts.bounds.reservation import most_utility
from tasks.contracts.bounds.seeds import first_bounds
from tasks.contracts.bounds.upper import Upper
from tasks.contracts.iteration import accuracy, adverse_selection, common, learning, refining
from tasks.contracts.iteration.common import ContractJob, stages_of
from tasks.contracts.iteration.learning import Policies, Valuation
from tasks.contracts.iteration.state import BoundedState, bounds_of
from tasks.contracts.labels import Training
from tasks.contracts.measures import measure_errors
from tasks.contracts.simulation import Visits
from tasks.contracts.tables import shared
from tasks.job import Measures


def is_narrow(job: ContractJob, state: BoundedState) -> bool:
    return state.phase.stalled or bool(refining.excess(job, state).max() <= 1)


def set_up(job: ContractJob) -> BoundedState:
    upper, lower = first_bounds(
        stages_of(job), job.model, job.random("domain"), job.settings.accelerate
    )
    job.tally.check(job.settings.max_failed_share)
    periods = tuple(learning.unlearnt(job, bounds) for bounds in bounds_of(upper, lower))
    return BoundedState(periods, upper.rules, lower.rules)


def from_format_1(job: ContractJob, state: BoundedState) -> BoundedState:
    """Its bounds carry over. Its GPs, of the whole value, do not."""
    return replace(state, periods=tuple(learning.unlearnt(job, bounds) for bounds in state.bounds))


def with_bounds(job: ContractJob, state: BoundedState, upper: Upper, lower: Lower) -> BoundedState:
    pairs = zip(state.periods, bounds_of(upper, lower), strict=True)
    periods = tuple(replace(period, bounds=bounds) for period, bounds in pairs)
    return BoundedState(
        periods, upper.rules, lower.rules, refining.next_phase(job, state, upper, lower)
    )


def conclude(
    job: ContractJob,
    state: BoundedState,
    old: Policies,
    valued: Valuation,
    paths: list[Visits],
    added: list[list[Training]],
    is_refining: bool,
) -> tuple[BoundedState, Measures]:
    economy, periods, visits = job.model, valued.periods, Visits.join(paths)
    # States of the old hull, which the new one contains.
    count = common.PATH_SAMPLES // (8 if is_refining else 2)
    rng = stream(job.settings.seed, "errors")
    everywhere = [sample_states(policy.points, -(-count // len(old)), rng) for policy in old]
    measures: Measures = {
        **payoff_measures(job, valued, state),
        **measure_errors(economy, old, valued.policies, everywhere, visits),
        "leave_one_out": valued.leave_one_out,
        "points": np.sum([[len(rows) for rows in period.training] for period in periods], axis=0),
    }
    if added:
        periods = tuple(
            replace(period, training=shared(training, economy.program.leaders))
            for period, training in zip(periods, zip(*added, strict=True), strict=True)
        )
    phase = (
        state.phase if is_refining else learning.settling(state.phase, float(measures["change"]))
    )
    return replace(state, periods=periods, phase=phase), {**measures, "settled": phase.settled}


def payoff_measures(job: ContractJob, valued: Valuation, state: BoundedState) -> Measures:
    """The GP's estimate, and the bounds if the model has any."""
    economy, d = job.model, len(job.model.types)
    groups, by_type = np.unique(economy.program.leaders, return_inverse=True)
    first = learning.choosing(job, valued.policies)[0].first_menus(groups)
    raw = economy.payoffs(np.where(first.solved, first.value, np.nan))[by_type]
    lower, upper = (economy.payoffs(side.bound[:d]) for side in (state.lower, state.upper))
    most = np.full(d, np.inf)
    if not np.isfinite(lower).all():
        most = most_utility(stages_of(job), state.upper)
    measures: Measures = {
        "estimate": np.minimum(np.maximum(raw, lower if economy.convex else -np.inf), upper),
        "unclipped_estimate": raw,
        "bounds_excess": 0.0 if state.phase.stalled else refining.excess(job, state).max(),
        "unacceptable": bool(most.min() < economy.program.reservation),
        "most_utility": economy.utilities(np.minimum(most, economy.program.utility_range[1])),
    }
    if not economy.convex:
        return measures
    shown: Measures = {"lower": lower, "upper": upper, "gap": accuracy.gap(economy, lower, upper)}
    return {**measures, **shown, **adverse_selection.measures(economy, state.bounds[0])}
