"""A finite horizon: a value function for each period, by backward induction.

An iteration walks forward to see where each period's bounds and GPs need work, and then solves
every period against the one after it, from the last to the first. Its state is the tuple of
those periods' states. The first period's also holds the bounds on the payoff.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from pipeline.contracts import bound_steps, bounded, steps
from pipeline.contracts import state as states
from pipeline.contracts.bounded import BoundedMethod
from pipeline.contracts.family import SMALLEST_BATCH
from pipeline.contracts.solution import ContractSolution
from pipeline.contracts.state import ContractState, Phase
from pipeline.contracts.steps import ContractJob, Fit, Valuation
from pipeline.family import Scatter
from pipeline.graph import Graph
from pipeline.history import Measures
from pipeline.store.arrays import Variables
from pipeline.store.records import Run
from pipeline.store.tables import join_periods, split_periods
from tasks.arrays import stream
from tasks.bounds import domain, exploration, improvement
from tasks.bounds.entries import Findings, merge_planes, merge_points
from tasks.bounds.pointwise import start_ceilings, start_floors
from tasks.bounds.seeds import crude_bounds
from tasks.bounds.tables import Bounds
from tasks.contracts.simulation import Visits, visit

Periods = tuple[ContractState, ...]
LEARNING_ITERATIONS = 3  # in which points are added even if the bounds are narrow
WALKED_PERIODS = 100  # by each task, so that a short horizon gets more paths


class BackwardInduction(BoundedMethod):
    def start(self, graph: Graph) -> TaskRef:
        return graph.add("set-up", (), set_up)

    def iterate(self, graph: Graph, state: Any, iteration: int) -> TaskRef:
        refining = bound_steps.excess(self.model, self.settings, state[0]) > 1
        learning = refining or iteration <= LEARNING_ITERATIONS
        held, tasks = graph.data("value-functions", state), range(self.settings.path_tasks)
        found = [
            graph.add(f"explore-{side}", (task,), explore, held, side, task)
            for side in ("upper", "lower")
            for task in (tasks if refining else ())
        ]
        future = graph.add("end", (), ending)
        solved: list[TaskRef] = []
        valuations: list[TaskRef] = []
        for period in reversed(range(len(state))):
            own = graph.add("tighten", (period,), at, period, tighten, held, period, future, found)
            fits = []
            for kind in self.kinds:
                shares = graph.shares(
                    len(state[period].training[kind]), SMALLEST_BATCH, len(self.kinds)
                )
                batches = [
                    graph.add(
                        "bellman",
                        (period, kind, i),
                        at,
                        period,
                        steps.bellman,
                        own,
                        future,
                        kind,
                        share,
                    )
                    for i, share in enumerate(shares)
                ]
                retune = iteration <= LEARNING_ITERATIONS
                fits.append(graph.add("fit", (period, kind), steps.fit, own, kind, batches, retune))
            valuations.insert(0, graph.add("evaluate", (period,), label, fits))
            future = graph.add("period", (period,), with_values, own, valuations[0])
            solved.insert(0, future)
        paths = [graph.add("simulate", (task,), simulate, solved, task) for task in tasks]
        return graph.add("errors", (), conclude, held, solved, valuations, paths, learning)

    def finish(self, graph: Graph, state: Any) -> None:
        """Policy GPs are fitted when they are asked for, since each period has its own."""

    def encode(self, state: Any) -> Variables:
        return join_periods([states.encode(self.model.after(t), s) for t, s in enumerate(state)])

    def decode(self, arrays: Mapping[str, np.ndarray]) -> Any:
        return tuple(map(states.decode, split_periods(arrays)))

    def training_points(self, state: Any) -> Scatter:
        period = min(1, len(state) - 1)
        return states.training_scatter(self.model.after(period), state[period])

    def solution(self, run: Run, state: Any) -> ContractSolution:
        periods = (*state, states.after_the_end(self.model)) if state else ()
        return ContractSolution(run, self.model, self.settings, periods)


def at(job: ContractJob, period: int, step: Callable[..., Any], *arguments: Any) -> Any:
    return step(_in_period(job, period), *arguments)


def _in_period(job: ContractJob, period: int) -> ContractJob:
    return replace(job, model=job.model.after(period))


def ending(job: ContractJob) -> ContractState:
    return states.after_the_end(job.model)


def _bounds(state: ContractState) -> Bounds:
    assert state.bounds is not None
    return state.bounds


def set_up(job: ContractJob) -> Periods:
    future = _bounds(ending(job))
    periods: list[ContractState] = []
    for period in reversed(range(job.model.horizon or 0)):
        own = _in_period(job, period)
        future = _improved(own, crude_bounds(own.model), future, [], 0.0)
        periods.insert(0, bounded.first_state(own, future))
    job.tally.check(job.settings.max_failed_share)
    return tuple(periods)


def explore(job: ContractJob, periods: Periods, side: str, task: int) -> list[list[Findings]]:
    """What each of several walks found in each period."""
    solvers = [steps.leaf_solver(_in_period(job, t)) for t in range(len(periods))]
    rng = job.random(side, task)
    tables, found = [_bounds(state) for state in (*periods, ending(job))], []
    walks = -(-WALKED_PERIODS // (2 * len(periods)))
    for number in range(walks):
        walk = bound_steps.walk_of(job, tables[0], task * walks + number, len(periods) - 1)
        if side == "upper":
            new = exploration.explore_upper(solvers, [b.planes for b in tables], walk, rng)
        else:
            new = exploration.explore_lower(solvers, [b.points for b in tables], walk, rng)
        tables = [
            _merged(bounds, [entries], 0.0) for bounds, entries in zip(tables, new, strict=True)
        ]
        found.append(new)
    return found


def _merged(bounds: Bounds, found: list[Findings], worthwhile: float) -> Bounds:
    planes = merge_planes(bounds.planes, found, worthwhile)
    return replace(bounds, planes=planes, points=merge_points(bounds.points, found, worthwhile))


def _improved(
    job: ContractJob, bounds: Bounds, future: Bounds, found: list[Findings], worthwhile: float
) -> Bounds:
    """With the findings, and every entry solved again against the next period."""
    solver, rng = steps.leaf_solver(job), job.random("survey", job.model.horizon or 0)
    edge = domain.survey(solver, future, bound_steps.SURVEY_DIRECTIONS, rng)
    bounds = _merged(
        _merged(bounds, found, worthwhile), [edge], bound_steps.OFF_PATH * worthwhile + 1e-6
    )
    return improvement.improve_once(
        bounds,
        [improvement.resolve_planes(solver, bounds.planes, future.planes, slice(None))],
        [improvement.resolve_points(solver, bounds.points, future.points, slice(None))],
    )


def tighten(
    job: ContractJob,
    periods: Periods,
    period: int,
    future: ContractState,
    found: list[list[list[Findings]]],
) -> ContractState:
    state, bounds = periods[period], _bounds(periods[period])
    if not found:
        return state
    entries = [walk[period] for task in found for walk in task]
    bounds = _improved(
        job, bounds, _bounds(future), entries, bound_steps.least_gain(job, _bounds(periods[0]))
    )
    if period == 0:
        solver = steps.leaf_solver(job)
        lower = np.maximum(bounds.lower, start_floors(solver, _bounds(future).points))
        upper = np.minimum(bounds.upper, start_ceilings(solver, _bounds(future).planes)[0])
        bounds = replace(bounds, lower=lower, upper=upper)
    return replace(state, bounds=bounds)


def label(job: ContractJob, fits: list[Fit]) -> Valuation:
    return steps.valuation(job, fits, [fit.training.clip(fit.choices.values) for fit in fits])


def with_values(_: ContractJob, state: ContractState, valued: Valuation) -> ContractState:
    return replace(state, training=valued.training, gps=valued.gps)


def _policies(job: ContractJob, periods: list[ContractState]) -> list[Any]:
    futures = enumerate([*periods[1:], ending(job)])
    return [
        steps.path_policy(_in_period(job, t), future.gps, future.bounds) for t, future in futures
    ]


def simulate(job: ContractJob, periods: list[ContractState], task: int) -> Visits:
    paths = -(-steps.PATH_SAMPLES // (2 * job.settings.path_tasks * len(periods)))
    types = (task * paths + np.arange(paths)) % len(job.model.types)
    return visit(_policies(job, periods), types, job.random("simulate", task))


def conclude(
    job: ContractJob,
    before: Periods,
    periods: list[ContractState],
    valuations: list[Valuation],
    paths: list[Visits],
    learning: bool,
) -> tuple[Periods, Measures]:
    """Errors are those of the worst period."""
    visits, errors, grown = Visits.join(paths), [], []
    for period, (old, new, valued) in enumerate(zip(before, periods, valuations, strict=True)):
        own, seen = _in_period(job, period), visits[visits.periods == period]
        rng = stream(job.settings.seed, "errors")
        everywhere = domain.sample_states(_bounds(new).points, steps.PATH_SAMPLES, rng)
        policies = [steps.policy_of(own, state.gps, state.bounds) for state in (old, new)]
        errors.append(steps.measure_errors(own, policies[0], policies[1], everywhere, seen))
        kinds = range(len(new.gps) if learning else 0)
        added = [steps.acquire(own, valued, new.bounds, kind, [seen]) for kind in kinds]
        # Labels keep their bounds and their noise once nothing is added, so that they can repeat.
        phase = Phase(settled=0 if learning else 1)
        grown.append(replace(new, training=steps.grown(new.training, added), phase=phase))
    stalled = before[0].phase.stalled or bound_steps.have_stalled(
        job, _bounds(before[0]), _bounds(grown[0])
    )
    grown[0] = replace(grown[0], phase=replace(grown[0].phase, stalled=stalled))
    return tuple(grown), {
        **bounded.payoff_measures(job, _policies(job, periods)[0], grown[0]),
        **{name: np.max([each[name] for each in errors]) for name in errors[0]},
        **steps.fit_measures(valuations),
    }
