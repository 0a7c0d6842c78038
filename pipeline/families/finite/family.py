"""Policy, value and real-time iteration on a finite program. See docs/guides/finite-programs.md."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from model_specs.finite.program import FiniteProgram
from pipeline.engine.family import Family, Scatter, Verdict
from pipeline.engine.graph import Graph
from pipeline.store.arrays import Variables
from tasks.finite.bellman import Bellman
from tasks.finite.iteration import FiniteState, iterate, set_up
from tasks.finite.settings import ROUNDING, FiniteSettings
from tasks.job import Measures


class FiniteIteration(Family[FiniteState]):
    model: Bellman
    settings: FiniteSettings

    def __init__(self, model: FiniteProgram, settings: FiniteSettings) -> None:
        self.model, self.settings = Bellman(model), settings

    def start(self, graph: Graph) -> TaskRef:
        return graph.add("set-up", (), set_up)

    def iterate(self, graph: Graph, state: FiniteState | None, iteration: int) -> TaskRef:
        values = graph.data("values", state.values) if state else None
        return graph.add("bellman", (), iterate, values)

    def judge(self, measures: Measures) -> Verdict | None:
        error, beta = float(measures["global_max"]), self.model.beta
        if error <= self.settings.tolerance(beta):
            reason = "the Bellman residual is within tolerance at every state"
            return Verdict(converged=True, reason=reason)
        if error * (1 - beta) <= ROUNDING:
            reason = f"rounding keeps the error at {error:.1e}. Set error_tolerance above that"
            return Verdict(converged=False, reason=reason)
        return None

    def findings(self, measures: Measures) -> dict[str, Any]:
        residual, width = float(measures["residual_max"]), float(measures["width"])
        note = (
            f"The method is {self.settings.method}. Over all {self.model.states:,} states, the "
            f"largest Bellman residual is {residual:.1e}, and the bounds are at most {width:.1e} "
            "apart."
        )
        return {"accuracy": {"residual_max": residual, "width": width}, "notes": [note]}

    def encode(self, state: FiniteState) -> Variables:
        arrays = {**vars(state), "actions": self.model.action[state.pairs]}  # for xarray's users
        return {name: (("state",), array) for name, array in arrays.items()}

    def decode(self, arrays: Mapping[str, np.ndarray]) -> FiniteState:
        return FiniteState(**{name: arrays[name] for name in FiniteState.__annotations__})

    def training_points(self, state: FiniteState) -> Scatter:
        points = np.column_stack([np.arange(self.model.states), state.values])
        count = len(self.model.shown)
        return Scatter(("state", "value"), [points] * count, [np.zeros(len(points), int)] * count)
