"""Collocation by Newton's method. See docs/guides/perturbation.md."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from model_specs.recursive.equilibria import CustomEquilibrium
from pipeline.engine.graph import Graph
from pipeline.families.recursive.time_iteration import TimeIteration
from pipeline.store.arrays import Variables
from pipeline.store.tables import named
from tasks.job import Measures
from tasks.recursive import collocation
from tasks.recursive.collocation_settings import CollocationSettings
from tasks.recursive.local.anchor import only_on_a_limit, resting
from tasks.recursive.time_iteration import KINDS, PolicyState


class Collocation(TimeIteration):
    """It differs from time iteration only in its step, and is checked and judged alike."""

    model: collocation.CollocationModel
    settings: CollocationSettings

    def __init__(self, model: CustomEquilibrium, settings: CollocationSettings) -> None:
        super().__init__(model, settings)
        self.model = collocation.CollocationModel(model, settings)

    def start(self, graph: Graph) -> TaskRef:
        return graph.add("set-up", (), collocation.set_up)

    def iterate(self, graph: Graph, state: PolicyState, iteration: int) -> TaskRef:
        held = graph.data("policy", state)
        policy = graph.add("fit", (), collocation.on_its_points, held)
        shares = collocation.batches(len(state.points) * len(self.model.space.types))
        leaves = [
            graph.add("slopes", (i,), collocation.linearize, policy, share)
            for i, share in enumerate(shares)
        ]
        stepped = graph.add("newton", (), collocation.step, held, policy, leaves)
        return graph.add("errors", (), collocation.conclude, held, stepped)

    def warnings(self, measures: Measures) -> list[str]:
        model, found = self.model, super().warnings(measures)
        if model.linear is None:
            found.append(f"It was not checked that only one solution is stable: {model.unchecked}.")
        elif resting(model, model.linear.steady).any():
            finding = only_on_a_limit(model, model.linear.steady)
            found.append(f"Check that a limit is meant: {finding}.")
        return found

    def _why_inaccurate(self, measures: Measures) -> str:
        """Simplices move their nodes with the policy, so only time iteration has them."""
        reason = super()._why_inaccurate(measures)
        return reason.replace(
            "approximator=simplicial", "time iteration and approximator=simplicial"
        )

    def findings(self, measures: Measures) -> dict[str, Any]:
        found = super().findings(measures)
        notes = [note.replace("since a GP", "since a polynomial") for note in found["notes"]]
        return found | {"notes": notes}

    def encode(self, state: PolicyState) -> Variables:
        kind = np.array([KINDS.index(state.policy.kind)])
        return super().encode(state) | named({"basis": kind})

    def decode(self, arrays: Mapping[str, np.ndarray]) -> PolicyState:
        state = super().decode(arrays)
        return replace(state, policy=replace(state.policy, kind=KINDS[int(arrays["basis"][0])]))
