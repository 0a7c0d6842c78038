"""The default method's set-up, and the last tasks of its iteration."""

from dataclasses import replace

import numpy as np

from tasks.arrays import Floats, stream
from tasks.contracts.bounds import seeds
from tasks.contracts.bounds.domain import sample_states
from tasks.contracts.bounds.lower import Lower
from tasks.contracts.bounds.reservation import most_utility
from tasks.contracts.bounds.rules import Rules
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
from tasks.tally import Tally


def is_narrow(job: ContractJob, state: BoundedState) -> bool:
    return state.phase.stalled or bool(refining.excess(job, state).max() <= 1)


def first_planes(job: ContractJob) -> Upper:
    return seeds.first_planes(stages_of(job))


def solve_first_planes(job: ContractJob, upper: Upper, share: slice) -> Rules:
    stages = stages_of(job).with_local_lies()
    return upper.solve_again(stages, np.arange(upper.size(stages))[share])


def tighten_first_planes(job: ContractJob, upper: Upper, solved: list[Rules]) -> Upper:
    return upper.tightened(stages_of(job).with_local_lies(), solved, job.settings.accelerate)


def set_up(job: ContractJob, upper: Upper) -> BoundedState:
    upper, lower = seeds.with_first_points(stages_of(job), job.model, upper, job.random("domain"))
    Tally.total([job.inputs, job.tally]).check(job.settings.max_failed_share)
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


def errors(
    job: ContractJob, old: Policies, valued: Valuation, paths: list[Visits], is_refining: bool
) -> Measures:
    """What is measured of the GPs."""
    economy, periods = job.model, valued.periods
    # States of the old hull, which the new one contains.
    count = common.PATH_SAMPLES // (8 if is_refining else 2)
    rng = stream(job.settings.seed, "errors")
    everywhere = [sample_states(policy.points, -(-count // len(old)), rng) for policy in old]
    return {
        **measure_errors(economy, old, valued.policies, everywhere, Visits.join(paths)),
        "leave_one_out": valued.leave_one_out,
        "points": np.sum([[len(rows) for rows in period.training] for period in periods], axis=0),
    }


def estimate(job: ContractJob, valued: Valuation) -> Floats:
    """The payoff of the best first menu against the GPs, after each type."""
    groups, by_type = np.unique(job.model.program.leaders, return_inverse=True)
    first = learning.choosing(job, valued.policies)[0].first_menus(groups)
    return job.model.payoffs(np.where(first.solved, first.value, np.nan))[by_type]


def conclude(
    job: ContractJob,
    state: BoundedState,
    valued: Valuation,
    estimated: Floats,
    measured: Measures,
    added: list[list[Training]],
    is_refining: bool,
) -> tuple[BoundedState, Measures]:
    """The bounds of `state`, with the GPs of `valued`."""
    pairs = zip(valued.periods, state.bounds, strict=True)
    periods = tuple(replace(period, bounds=bounds) for period, bounds in pairs)
    measures = {**payoff_measures(job, estimated, state), **measured}
    if added:
        periods = tuple(
            replace(period, training=shared(training, job.model.program.leaders))
            for period, training in zip(periods, zip(*added, strict=True), strict=True)
        )
    phase = (
        state.phase if is_refining else learning.settling(state.phase, float(measures["change"]))
    )
    return replace(state, periods=periods, phase=phase), {**measures, "settled": phase.settled}


def payoff_measures(job: ContractJob, raw: Floats, state: BoundedState) -> Measures:
    """The GP's estimate, and the bounds if the model has any."""
    economy, d = job.model, len(job.model.types)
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
