"""What the two methods for contracts have in common."""

from collections.abc import Mapping

import numpy as np
from dask.task_spec import TaskRef

from pipeline.contracts import state as states
from pipeline.contracts import steps
from pipeline.contracts.settings import ContractSettings
from pipeline.contracts.solution import ContractSolution
from pipeline.contracts.state import ContractState
from pipeline.family import Family, Scatter
from pipeline.graph import Graph
from pipeline.history import Measures
from pipeline.store.arrays import Variables
from pipeline.store.records import Run
from tasks.bellman.economy import Economy
from tasks.bellman.solver import compile_kernel

SMALLEST_BATCH = 24


class ContractFamily(Family[ContractState]):
    model: Economy
    settings: ContractSettings
    failure_advice = (
        "Likely causes are a low leaf_steps, or a utility that is very steep at a limit of the "
        "outcomes. To try another solver, resume with --set backend=slsqp."
    )

    def __init__(self, economy: Economy, settings: ContractSettings) -> None:
        self.model, self.settings = economy, settings
        self.kinds = range(len(economy.types))

    def compile(self) -> None:
        compile_kernel(self.model.program)

    def _add_fits(
        self, graph: Graph, state: ContractState, held: TaskRef, retune: bool
    ) -> tuple[list[TaskRef], list[TaskRef]]:
        """The Bellman leaves, and the fit of each type."""
        leaves, fits = [], []
        for kind in self.kinds:
            shares = graph.shares(len(state.training[kind]), SMALLEST_BATCH, len(self.kinds))
            batches = [
                graph.add("bellman", (kind, batch), steps.bellman, held, held, kind, share)
                for batch, share in enumerate(shares)
            ]
            leaves += batches
            fits.append(graph.add("fit", (kind,), steps.fit, held, kind, batches, retune))
        return leaves, fits

    def _add_paths(
        self, graph: Graph, valued: TaskRef, bounds: TaskRef | None, samples: int, length: int
    ) -> list[TaskRef]:
        paths = 2 * max(1, round(samples / length / 2))  # two workers get as many each
        length = -(-samples // paths)
        return [
            graph.add("simulate", (task,), steps.simulate, valued, bounds, paths, length, share)
            for task, share in enumerate(graph.shares(paths, 1))
        ]

    def _add_acquisition(
        self, graph: Graph, valued: TaskRef, bounds: TaskRef | None, paths: list[TaskRef]
    ) -> list[TaskRef]:
        return [
            graph.add("acquire", (kind,), steps.acquire, valued, bounds, kind, paths)
            for kind in self.kinds
        ]

    def finish(self, graph: Graph, state: ContractState) -> TaskRef | None:
        held = graph.data("solution", state)
        fits = [graph.add("fit-policy", (k,), steps.fit_policy, held, held, k) for k in self.kinds]
        return graph.add("finish", (), steps.with_policies, held, fits)

    def _errors_are_small(self, measures: Measures) -> bool:
        tolerance = self.settings.error_tolerance
        return bool(measures["global_l2"] <= tolerance and measures["path_l2"] <= tolerance)

    def _keeps_promises(self, measures: Measures) -> bool:
        """In the user's units, but never finer than the leaves can resolve."""
        return bool(
            measures["path_slack"]
            <= self.settings.slack_tolerance * max(1, self.model.utility_unit)
        )

    def encode(self, state: ContractState) -> Variables:
        return states.encode(self.model, state)

    def decode(self, arrays: Mapping[str, np.ndarray]) -> ContractState:
        return states.decode(arrays)

    def training_points(self, state: ContractState) -> Scatter:
        return states.training_scatter(self.model, state)

    def solution(self, run: Run, state: ContractState | None) -> ContractSolution:
        return ContractSolution(run, self.model, self.settings, (state,) if state else ())
