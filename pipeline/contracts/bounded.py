"""The default method: two bounds, and a GP of what the lower one leaves. See docs/method.md."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from dask.task_spec import TaskRef

from pipeline.contracts import accuracy, learning, refining, selection, steps
from pipeline.contracts import state as states
from pipeline.contracts.family import SMALLEST_BATCH, ContractFamily, path_plan
from pipeline.contracts.learning import Policies, Valuation
from pipeline.contracts.state import BoundedState, Period, bounds_of
from pipeline.contracts.steps import ContractJob, stages_of
from pipeline.family import Scatter, Verdict
from pipeline.graph import Graph, Job
from pipeline.history import Measures
from pipeline.store.arrays import Variables
from pipeline.store.records import Run
from tasks.arrays import stream
from tasks.bounds.domain import sample_states
from tasks.bounds.lower import Lower
from tasks.bounds.reservation import most_utility
from tasks.bounds.seeds import first_bounds
from tasks.bounds.stages import nothing_more
from tasks.bounds.tables import shared
from tasks.bounds.upper import Upper
from tasks.contracts.labels import Training
from tasks.contracts.measures import measure_errors
from tasks.contracts.simulation import Visits

if TYPE_CHECKING:
    from pipeline.contracts.solution import ContractSolution

MAX_SETTLING = 20  # iterations; a GP that has not settled by then is going round in circles
UNSETTLED = (
    "the bounds are within tolerance, but the GP's policy does not settle. To accept it, resume "
    "with a higher error_tolerance"
)
NOT_CONVEX = (
    "The model could not be shown to be convex, so there are no bounds, and the estimate may be "
    "that of a local maximum."
)


class BoundedMethod(ContractFamily[BoundedState]):
    def start(self, graph: Graph) -> TaskRef:
        return graph.add("set-up", (), set_up)

    def iterate(self, graph: Graph, state: BoundedState, iteration: int) -> TaskRef:
        job = Job(self.model, self.settings, iteration)
        before = now = graph.data("value-functions", state)
        is_new = iteration == 1 or not state.periods[0].is_residual
        if not state.periods[0].is_residual:
            before = now = graph.add("set-up", (), from_format_1, before)
        is_refining = is_new or not is_narrow(job, state)
        if is_refining:
            now = self._add_refinement(graph, job, before)
        old = lifted = graph.add("lift", (), learning.lift, before)
        if is_refining:
            lifted = graph.add("lift", (1,), learning.lift, now)
        valued = self._add_fits(graph, state, now, lifted)

        # Paths are few until the bounds are narrow: they are not yet those of the best contract.
        samples = min(steps.PATH_SAMPLES, max(4 * steps.PATH_SAMPLES // len(self.model.types), 200))
        samples //= 8 if is_refining else 2 if state.phase.settled else 1
        count, length = path_plan(samples, learning.path_length(self.model))
        paths = [
            graph.add("simulate", (task,), learning.simulate, valued, count, length, share)
            for task, share in enumerate(graph.shares(count, 1))
        ]
        added = []
        if is_refining or state.phase.settled == 0:
            added = [
                graph.add(
                    "acquire", (kind,), learning.acquire, valued, kind, paths, not is_refining
                )
                for kind in np.unique(self.model.program.leaders).tolist()
            ]
        return graph.add("errors", (), conclude, now, old, valued, paths, added, is_refining)

    def _add_refinement(self, graph: Graph, job: ContractJob, state: TaskRef) -> TaskRef:
        others = (
            [graph.add("survey", (), refining.survey, state)] if refining.is_surveyed(job) else []
        )
        if self.settings.guided:
            others.append(graph.add("guide", (), refining.guide, state))
        sides = []
        for side, explore, merge in (
            ("upper", refining.explore_upper, refining.merge_upper),
            ("lower", refining.explore_lower, refining.merge_lower),
        ):
            tasks = range(self.settings.path_tasks)
            found = [graph.add(f"explore-{side}", (task,), explore, state, task) for task in tasks]
            merged = graph.add(f"merge-{side}", (), merge, state, found, others)
            count = len(graph.shares(100 * len(tasks), SMALLEST_BATCH))
            solved = [
                graph.add(
                    f"bellman-{side}",
                    (i,),
                    refining.solve_again,
                    state,
                    merged,
                    slice(i, None, count),
                )
                for i in range(count)
            ]
            sides.append(graph.add(f"tighten-{side}", (), refining.tighten, merged, solved))
        return graph.add("bounds", (), with_bounds, state, *sides)

    def _add_fits(
        self, graph: Graph, state: BoundedState, held: TaskRef, policies: TaskRef
    ) -> TaskRef:
        kinds, fits = np.unique(self.model.program.leaders).tolist(), []
        for kind in kinds:
            size = len(state.periods[0].training[kind])
            count = len(graph.shares(size, SMALLEST_BATCH, len(kinds)))
            batches = [
                graph.add("bellman", (kind, i), learning.bellman, held, policies, kind, i, count)
                for i in range(count)
            ]
            fits.append(graph.add("fit", (kind,), learning.fit, held, kind, batches))
        return graph.add("evaluate", (), learning.evaluate, held, fits)

    def judge(self, measures: Measures) -> Verdict | None:
        if measures["unacceptable"]:
            return Verdict(converged=False, reason=self._refusal(measures))
        narrow = bool(measures["bounds_excess"] <= 1)
        is_set = self.settings.gap_tolerance or self.settings.width_tolerance
        if self.model.convex and is_set:
            # The tolerance may be another since these measures were taken.
            ends = np.asarray(measures["lower"]), np.asarray(measures["upper"])
            narrow &= bool(accuracy.excess(Job(self.model, self.settings, 0), *ends).max() <= 1)
        # The last training inputs are chosen in one iteration, and learnt in the next.
        is_learnt = measures.get("settled", 2) >= 2
        if (
            narrow
            and is_learnt
            and accuracy.errors_are_small(self.settings, measures)
            and self._keeps_promises(measures)
        ):
            what = "the errors and the bounds are" if self.model.convex else "the errors are"
            return Verdict(converged=True, reason=f"{what} within tolerance")
        if self.settings.error_tolerance is None and measures.get("settled", 0) > MAX_SETTLING:
            return Verdict(converged=False, reason=UNSETTLED) if narrow else None
        return None

    def _refusal(self, measures: Measures) -> str:
        reason = "no contract can give the reservation utility"
        if "most_utility" not in measures:
            return reason
        most = np.asarray(measures["most_utility"])
        kind = self.model.types[most.argmin()]
        return f"{reason}. The most is {most.min():.6g} after {kind}: lower reservation_utility"

    def warnings(self, measures: Measures) -> list[str]:
        if not self.model.convex:
            return [NOT_CONVEX]
        return accuracy.warnings(self.model, self.settings, measures)

    def findings(self, measures: Measures) -> dict[str, Any]:
        stake = {"money_at_stake": accuracy.money_at_stake(self.model)} if self.model.convex else {}
        return {**stake, **selection.findings(self.model, measures)}

    def encode(self, state: BoundedState) -> Variables:
        return states.encode(self.model, state)

    def decode(self, arrays: Mapping[str, np.ndarray]) -> BoundedState:
        return states.decode(self.model, arrays)

    def training_points(self, state: BoundedState) -> Scatter:
        period = min(1, len(state.periods) - 1)
        return states.training_scatter(self.model.after(period), state.periods[period])

    def solution(self, run: Run, state: BoundedState | None) -> "ContractSolution":
        from pipeline.contracts.solution import ContractSolution  # workers need no xarray

        periods = state.periods if state else ()
        if periods and self.model.horizon is not None:
            periods += (Period((), (), nothing_more(self.model.program), is_residual=True),)
        return ContractSolution(run, self.model, self.settings, periods)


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
    count = steps.PATH_SAMPLES // (8 if is_refining else 2)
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
    phase = state.phase if is_refining else learning.settling(state.phase, float(measures["change"]))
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
    return {**measures, **shown, **selection.measures(economy, state.bounds[0])}
