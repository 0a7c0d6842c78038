"""Algorithm 1 of Renner and Scheidegger (2022) as printed, for comparison. It has no bounds."""

from collections.abc import Mapping

import numpy as np
from dask.task_spec import TaskRef

from pipeline.engine.family import Scatter, Verdict
from pipeline.engine.graph import Graph
from pipeline.families.contracts import checkpoint
from pipeline.families.contracts.family import ContractFamily
from pipeline.families.contracts.scatter import training_inputs
from pipeline.store.arrays import Variables
from pipeline.store.records import Checkpoint
from tasks.contracts.iteration.plan import SMALLEST_BATCH
from tasks.contracts.paper.gps import Fits
from tasks.contracts.paper.iteration import (
    LEARN_EVERY,
    PATH_SAMPLES,
    acquire,
    bellman,
    conclude,
    fit,
    fit_policy,
    fitted,
    set_up,
    simulate,
    with_policies,
)
from tasks.contracts.paper.values import PaperValues
from tasks.job import Measures

CANDIDATES = 2000
PATH_LENGTH = 500


class PaperMethod(ContractFamily[Fits]):
    def start(self, graph: Graph) -> TaskRef:
        return graph.add("set-up", (), set_up)

    def iterate(self, graph: Graph, state: Fits, iteration: int) -> TaskRef:
        held, learning = graph.data("value-functions", state), iteration % LEARN_EVERY == 0
        kinds, fits = range(len(state.gps)), []
        for kind in kinds:
            shares = graph.shares(len(state.training[kind]), SMALLEST_BATCH, len(kinds))
            batches = [
                graph.add("bellman", (kind, batch), bellman, held, kind, share)
                for batch, share in enumerate(shares)
            ]
            fits.append(graph.add("fit", (kind,), fit, held, kind, batches))
        valued = graph.add("evaluate", (), fitted, fits)
        count, length = (CANDIDATES if learning else PATH_SAMPLES) // PATH_LENGTH, PATH_LENGTH
        paths = [
            graph.add("simulate", (task,), simulate, valued, count, length, share)
            for task, share in enumerate(graph.shares(count, 1))
        ]
        added = [graph.add("acquire", (k,), acquire, valued, k, paths) for k in kinds if learning]
        return graph.add("errors", (), conclude, held, valued, fits, paths, added)

    def finish(self, graph: Graph, state: Fits) -> TaskRef:
        held, kinds = graph.data("solution", state), range(len(state.gps))
        fits = [graph.add("fit-policy", (k,), fit_policy, held, k) for k in kinds]
        return graph.add("finish", (), with_policies, held, fits)

    def encode(self, state: Fits) -> Variables:
        return checkpoint.encode_fits(self.model, state)

    def decode(self, arrays: Mapping[str, np.ndarray]) -> Fits:
        return checkpoint.decode_fits(arrays)

    def values(self, stored: Checkpoint) -> PaperValues:
        return PaperValues(self._reading, (), False, (self.decode(stored.arrays),))

    def training_points(self, state: Fits) -> Scatter:
        return training_inputs(self.model, state, np.eye(len(state.gps)), 0)

    def judge(self, measures: Measures) -> Verdict | None:
        if self._has_diverged(measures):
            return Verdict(converged=False, reason="the paper's method diverged")
        if not self._changes_little(measures):
            return None
        if self._keeps_promises(measures):
            return Verdict(converged=True, reason="the errors are within tolerance")
        return Verdict(converged=False, reason="it settled on a contract that breaks its promises")

    def _has_diverged(self, measures: Measures) -> bool:
        """Whether the estimate is far outside what any stream of payoffs could be worth."""
        least, most = self.model.payoff_unit * self.model.program.value_range
        return not np.all(np.abs(measures["estimate"] - (least + most) / 2) <= 2 * (most - least))

    def warnings(self, measures: Measures) -> list[str]:
        notes = []
        if self._has_diverged(measures):
            notes.append("method=paper diverged: its estimate is more than any contract can pay.")
        if not self._keeps_promises(measures):
            notes.append(
                f"method=paper breaks promises on path, with slack up to "
                f"{measures['path_slack']:.3g}, so its estimate is not the payoff of a contract."
            )
        return notes
