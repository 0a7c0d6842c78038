"""The default method: two bounds, and a GP of what the lower one leaves. See docs/method.md."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from pipeline.engine.family import Scatter, Verdict
from pipeline.engine.graph import Graph
from pipeline.families.contracts import checkpoint
from pipeline.families.contracts.family import SMALLEST_BATCH, ContractFamily, path_plan
from pipeline.store.arrays import Variables
from tasks.contracts.iteration import accuracy, adverse_selection, common, learning, refining
from tasks.contracts.iteration.bounded import (
    conclude,
    from_format_1,
    is_narrow,
    set_up,
    with_bounds,
)
from tasks.contracts.iteration.common import ContractJob
from tasks.contracts.iteration.state import BoundedState
from tasks.job import Job, Measures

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
        samples = min(
            common.PATH_SAMPLES, max(4 * common.PATH_SAMPLES // len(self.model.types), 200)
        )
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
            return Verdict(converged=False, reason=self._refusal(measures), is_infeasible=True)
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
        return {**stake, **adverse_selection.findings(self.model, measures)}

    def encode(self, state: BoundedState) -> Variables:
        return checkpoint.encode(self.model, state)

    def decode(self, arrays: Mapping[str, np.ndarray]) -> BoundedState:
        return checkpoint.decode(self.model, arrays)

    def training_points(self, state: BoundedState) -> Scatter:
        period = min(1, len(state.periods) - 1)
        return checkpoint.training_scatter(self.model.after(period), state.periods[period])
