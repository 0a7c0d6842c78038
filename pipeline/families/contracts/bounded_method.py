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
from tasks.contracts.bounds.seeds import FIRST_ROUNDS
from tasks.contracts.iteration import (
    accuracy,
    adverse_selection,
    bounded,
    common,
    learning,
    refining,
)
from tasks.contracts.iteration.common import ContractJob
from tasks.contracts.iteration.state import BoundedState
from tasks.job import Job, Measures

FIRST_PLANES = 32  # about as many for each value function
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
        upper = graph.add("first-planes", (), bounded.first_planes)
        shares = _strides(graph, FIRST_PLANES * len(np.unique(self.model.program.leaders)))
        for turn in range(FIRST_ROUNDS):
            solved = [
                graph.add("bellman-first", (turn, i), bounded.solve_first_planes, upper, share)
                for i, share in enumerate(shares)
            ]
            upper = graph.add("tighten-first", (turn,), bounded.tighten_first_planes, upper, solved)
        return graph.add("set-up", (), bounded.set_up, upper)

    def iterate(self, graph: Graph, state: BoundedState, iteration: int) -> TaskRef:
        job = Job(self.model, self.settings, iteration)
        now = graph.data("value-functions", state)
        if state.periods[0].is_residual:
            before = graph.data("outline", state.outline)
        else:
            before = now = graph.add("set-up", (), bounded.from_format_1, now)
        is_new = iteration == 1 or not state.periods[0].is_residual
        is_refining = is_new or not bounded.is_narrow(job, state)
        held = before
        old = lifted = graph.add("lift", (), learning.lift, before)
        if is_refining:
            now = self._add_refinement(graph, job, state, now, before)
        # In a wide iteration the GPs learn on the old bounds, so as not to wait for the new ones.
        if is_refining and not refining.is_wide(job):
            held, lifted = now, graph.add("lift", (1,), learning.lift, now)
        valued = self._add_fits(graph, state, held, lifted)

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
        estimated = graph.add("estimate", (), bounded.estimate, valued)
        measured = graph.add("errors", (), bounded.errors, old, valued, paths, is_refining)
        return graph.add(
            "conclude", (), bounded.conclude, now, valued, estimated, measured, added, is_refining
        )

    def _add_refinement(
        self, graph: Graph, job: ContractJob, state: BoundedState, whole: TaskRef, outline: TaskRef
    ) -> TaskRef:
        others = (
            [graph.add("survey", (), refining.survey, outline)] if refining.is_surveyed(job) else []
        )
        if self.settings.guided:
            others.append(graph.add("guide", (), refining.guide, outline))
        sides = []
        for name, side, explore, merge in (
            ("upper", state.upper, refining.explore_upper, refining.merge_upper),
            ("lower", state.lower, refining.explore_lower, refining.merge_lower),
        ):
            walks = range(refining.walk_count(job, state.phase, side))
            found = [graph.add(f"explore-{name}", (i,), explore, outline, i) for i in walks]
            merged = graph.add(f"merge-{name}", (), merge, outline, found, others)
            solved = [
                graph.add(f"bellman-{name}", (i,), refining.solve_again, outline, merged, share)
                for i, share in enumerate(_strides(graph, 100 * len(walks)))
            ]
            sides.append(graph.add(f"tighten-{name}", (), refining.tighten, whole, merged, solved))
        return graph.add("bounds", (), bounded.with_bounds, outline, *sides)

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


def _strides(graph: Graph, size: int) -> list[slice]:
    """Batches of about that many leaves in all, when only a task will know how many."""
    count = len(graph.shares(size, SMALLEST_BATCH))
    return [slice(i, None, count) for i in range(count)]
