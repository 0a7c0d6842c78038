"""The default method: a GP value function held between two bounds. See docs/method.md."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from pipeline.contracts import bound_steps, selection, shortfall, steps
from pipeline.contracts.family import SMALLEST_BATCH, ContractFamily
from pipeline.contracts.state import ContractState, Phase
from pipeline.contracts.steps import ContractJob, Fit, Valuation
from pipeline.family import Verdict
from pipeline.graph import Graph
from pipeline.history import Measures
from tasks import active_learning
from tasks.arrays import stream
from tasks.bounds.domain import sample_states
from tasks.bounds.seeds import initial_bounds
from tasks.bounds.tables import Bounds
from tasks.contracts.labels import Training, evaluate_policy
from tasks.contracts.policy import GuardedPolicy, Policy
from tasks.contracts.simulation import Visits
from tasks.gp.regression import Covariance, Design

# Learning ends when the GP's overshoot on path, summed over time, is this share of the payoff,
# or the share that the bounds may be apart if that is more.
SMALL_OVERSHOOT = 2e-3
FEW_POINTS = 0.1  # it also ends when only this share of the points asked for could be added
MAX_SETTLING = 15  # iterations that the GPs get to settle before points are added again
NOT_CONVEX = (
    "The model could not be shown to be convex, so there are no bounds, and the estimate may be "
    "that of a local maximum."
)
EARLY, LATEST_LEARNING = 5.0, 10  # points are added from this excess of the gap, or iteration, on
CERTIFIED_PATHS = 12
STALLED = 0.05  # a fall in the upper bound, as a share of the gap, that counts as none


class BoundedMethod(ContractFamily):
    def start(self, graph: Graph) -> TaskRef:
        return graph.add("set-up", (), set_up)

    def iterate(self, graph: Graph, state: ContractState, iteration: int) -> TaskRef:
        assert state.bounds is not None
        excess = bound_steps.excess(self.model, self.settings, state)
        refining = state.phase.learning or excess > 1
        held = graph.data("value-functions", state)
        # Hyperparameters move slowly, so they are tuned ever more rarely.
        retune = refining and math.isqrt(2 * iteration) != math.isqrt(2 * iteration - 2)
        leaves, fits = self._add_fits(graph, state, held, retune)
        valued = graph.add("evaluate", (), evaluate, held, fits)
        if excess > 1:
            bounds = self._add_refinement(graph, state.bounds, held, leaves)
        else:
            bounds = graph.add("keep-bounds", (), bound_steps.unchanged, held)
        # While the bounds are far apart the paths are not yet those that need training points.
        is_early = excess > EARLY and iteration < LATEST_LEARNING
        samples = steps.PATH_SAMPLES // (8 if is_early else 2 if refining else 1)
        length = min(bound_steps.horizon(self.model, 12), samples // 2)
        paths = self._add_paths(graph, valued, bounds, samples, length)
        added = []
        if refining and not is_early:
            # The policy shuns states that the GP undervalues, so its own paths never show them.
            count = max(CERTIFIED_PATHS, len(self.kinds))
            known = [
                graph.add(
                    "simulate-lower", (task,), bound_steps.simulate_certified, bounds, count, share
                )
                for task, share in enumerate(graph.shares(count, 1))
            ]
            added = self._add_acquisition(graph, valued, bounds, [*paths, *known])
        return graph.add("errors", (), conclude, held, valued, bounds, paths, added, refining)

    def _add_refinement(
        self, graph: Graph, bounds: Bounds, held: TaskRef, leaves: list[TaskRef]
    ) -> TaskRef:
        survey = graph.add("survey", (), bound_steps.survey_domain, held)
        sizes = {"upper": sum(map(len, bounds.planes)), "lower": len(bounds.points)}
        sides = []
        for side, (explore, merge, resolve, tighten) in bound_steps.SIDES.items():
            found = [
                graph.add(f"explore-{side}", (task,), explore, held, task)
                for task in range(self.settings.walks(len(self.model.program.basis)))
            ]
            if side == "upper" and self.model.pools:
                found += [
                    graph.add("explore-pooled", (task,), bound_steps.explore_pooled, held, task)
                    for task in range(self.settings.path_tasks * max(2, len(self.model.pools)))
                ]
            table = graph.add(f"merge-{side}", (), merge, held, found, survey, leaves)
            count = len(graph.shares(sizes[side] + 100, SMALLEST_BATCH))
            gains = [
                graph.add(f"bellman-{side}", (batch,), resolve, table, slice(batch, None, count))
                for batch in range(count)
            ]
            sides.append(graph.add(f"tighten-{side}", (), tighten, held, table, gains))
        return graph.add("bounds", (), bound_steps.combine, held, *sides)

    def judge(self, measures: Measures) -> Verdict | None:
        if measures["unacceptable"]:
            return Verdict(converged=False, reason="no contract can give the reservation utility")
        narrow = measures["bounds_excess"] <= 1
        if self.model.convex:  # the tolerance may be another since these measures were taken
            narrow &= measures["gap"] <= self.settings.gap_limit(len(self.model.program.basis))
        if narrow and self._errors_are_small(measures) and self._keeps_promises(measures):
            what = "the errors and the bounds are" if self.model.convex else "the errors are"
            return Verdict(converged=True, reason=f"{what} within tolerance")
        return None

    def warnings(self, measures: Measures) -> list[str]:
        return shortfall.warnings(self.model, measures) if self.model.convex else [NOT_CONVEX]

    def findings(self, measures: Measures) -> dict[str, Any]:
        return selection.findings(self.model, measures)


def set_up(job: ContractJob) -> ContractState:
    bounds = initial_bounds(
        steps.leaf_solver(job), job.model, job.random("domain"), job.settings.accelerate
    )
    job.tally.check(job.settings.max_failed_share)
    return first_state(job, bounds)


def first_state(job: ContractJob, bounds: Bounds) -> ContractState:
    """Training inputs spread over the domain, and a flat GP."""
    training, gps, count = [], [], job.settings.initial_points
    for kind, values in enumerate(bounds.points.values.T):
        candidates = sample_states(bounds.points, 5 * count, job.random("inputs", kind))
        training.append(Training.unbounded(active_learning.spread_out(candidates, count), 0))
        inputs = training[-1].states[: job.settings.inducing_points]
        covariance = Covariance(job.settings.kernel, np.ones(inputs.shape[1]), 1.0, 1.0)
        gps.append(
            Design(inputs, covariance, np.zeros(len(inputs))).fit(
                np.full(len(inputs), values.min())
            )
        )
    return ContractState(tuple(training), tuple(gps), bounds)


def evaluate(job: ContractJob, state: ContractState, fits: list[Fit]) -> Valuation:
    assert state.bounds is not None
    labels = evaluate_policy(
        job.model.program,
        GuardedPolicy(steps.leaf_solver(job), state.bounds, state.gps),
        [fit.training for fit in fits],
        [fit.design for fit in fits],
        [fit.choices for fit in fits],
        sweeps=bound_steps.horizon(job.model, 4) if job.settings.accelerate else 0,
    )
    return steps.valuation(job, fits, labels)


def conclude(
    job: ContractJob,
    state: ContractState,
    valued: Valuation,
    bounds: Bounds,
    paths: list[Visits],
    added: list[Training],
    refining: bool,
) -> tuple[ContractState, Measures]:
    old = steps.policy_of(job, state.gps, state.bounds)
    new = steps.policy_of(job, valued.gps, bounds)
    everywhere = sample_states(
        bounds.points, steps.PATH_SAMPLES, stream(job.settings.seed, "errors")
    )
    errors = steps.measure_errors(job, old, new, everywhere, Visits.join(paths))
    if refining:
        phase = _next_phase(job, state, bounds, added, errors["overshoot"])
    else:
        settled = state.phase.settled + 1
        phase = replace(state.phase, settled=settled, learning=settled >= MAX_SETTLING, moved=False)
    training, choices = steps.grown(valued.training, added), () if refining else valued.choices
    state = ContractState(training, valued.gps, bounds, phase, choices)
    return state, {**payoff_measures(job, new, state), **errors, **steps.fit_measures([valued])}


def payoff_measures(job: ContractJob, policy: Policy, state: ContractState) -> Measures:
    """The estimate of `policy`, and the bounds if the model has any."""
    economy, unit, bounds = job.model, job.model.payoff_unit, state.bounds
    assert bounds is not None
    d = len(economy.types)
    first = policy.first_menus(np.arange(d))
    raw, lower, upper = (
        np.where(first.solved, first.value, np.nan),
        bounds.lower[:d],
        bounds.upper[:d],
    )
    measures: Measures = {
        "estimate": unit * np.minimum(np.maximum(raw, lower if economy.convex else -np.inf), upper),
        "unclipped_estimate": unit * raw,
        "bounds_excess": bound_steps.excess(economy, job.settings, state),
        "unacceptable": bool(upper.min() < economy.program.value_range[0] - 1e-6),
    }
    if not economy.convex:
        return measures
    shown: Measures = {
        "lower": unit * lower,
        "upper": unit * upper,
        "gap": bound_steps.gap(economy, bounds),
    }
    return {**measures, **shown, **selection.measures(economy, bounds)}


def _next_phase(
    job: ContractJob, state: ContractState, bounds: Bounds, added: list[Training], overshoot: float
) -> Phase:
    phase, before = state.phase, state.bounds
    assert before is not None
    enough = max(SMALL_OVERSHOOT, job.settings.gap_limit(len(job.model.program.basis)))
    enough *= (1 - job.model.discount) * job.model.payoff_unit
    enough *= bound_steps.payoff_size(job.model, bounds)
    is_growing = sum(map(len, added)) > FEW_POINTS * job.settings.new_points * len(added)
    falling = (before.upper - bounds.upper > STALLED * (bounds.upper - bounds.lower)).any()
    return Phase(
        learning=not added or (is_growing and not overshoot <= enough),
        settled=0,
        moved=not np.array_equal(before.points.values, bounds.points.values),
        local_lies=phase.local_lies and bool(falling),
        stalled=phase.stalled or bound_steps.have_stalled(job, before, bounds),
    )
