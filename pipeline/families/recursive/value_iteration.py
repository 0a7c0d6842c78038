"""Value iteration on a GP, for a general dynamic program. See docs/programs.md."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from dask.task_spec import TaskRef

from model_specs.recursive.programs import CustomProgram
from pipeline.engine.family import Family, Scatter, Verdict
from pipeline.engine.graph import Graph
from pipeline.families.recursive.scatter import state_scatter
from pipeline.store.arrays import Variables
from pipeline.store.tables import decode_gps, encode_gps, named
from tasks.job import Measures
from tasks.recursive.program import Program, ValueFunction
from tasks.recursive.program_checks import CHECKS
from tasks.recursive.program_state import Phase, ProgramState
from tasks.recursive.settings import ProgramSettings
from tasks.recursive.value_iteration import bellman, change_domain, conclude, fit, set_up

ARRAYS = ("inputs", "added", "controls", "held_out", "eigenvalues")
BATCH_CONTROLS = 6000  # in one leaf task


class ValueIteration(Family[ProgramState]):
    model: Program
    settings: ProgramSettings

    def __init__(self, model: CustomProgram, settings: ProgramSettings) -> None:
        self.model, self.settings = Program(model, settings.rule), settings

    def compile(self) -> None:
        self.model.now.at(np.zeros((0, len(self.model.space.input_names))))

    def start(self, graph: Graph) -> TaskRef:
        return graph.add("set-up", (), set_up)

    def iterate(self, graph: Graph, state: ProgramState, iteration: int) -> TaskRef:
        held, phase = graph.data("value-function", state), state.phase
        count = len(state.inputs)
        is_elsewhere = phase.is_ergodic != (self.settings.domain == "ergodic")
        if is_elsewhere and (phase.is_ergodic or phase.has_settled):
            held = graph.add("domain", (), change_domain, held)
            count = self.settings.first_points(self.model.space.dimension)
        size = max(8, min(BATCH_CONTROLS // len(self.model.space.choice_names), 128))
        leaves = [
            graph.add("bellman", (kind, batch), bellman, held, kind, slice(first, first + size))
            for kind in range(len(self.model.space.types))
            for batch, first in enumerate(range(0, count, size))
        ]
        fitted = graph.add("fit", (), fit, held, leaves)
        checks = [graph.add(name, (), check, held, fitted) for name, check in CHECKS.items()]
        return graph.add("errors", (), conclude, fitted, checks)

    def judge(self, measures: Measures) -> Verdict | None:
        on_domain = measures["on_ergodic_set"] == (self.settings.domain == "ergodic")
        if (
            on_domain
            and measures["all_solved"]
            and measures["global_max"] <= self.settings.error_tolerance
        ):
            return Verdict(converged=True, reason="the change in value is within tolerance")
        return None

    def warnings(self, measures: Measures) -> list[str]:
        if measures["outside_box"] <= 0.01:
            return []
        return [
            f"The policy leads up to {measures['outside_box']:.0%} of the box's width outside it, "
            "where the value function is extrapolated. Widen the limits of the states."
        ]

    def findings(self, measures: Measures) -> dict[str, Any]:
        names = ("residual", "residual_max", "path_residual", "euler", "path_euler")
        accuracy = {
            name: float(measures[name]) if np.isfinite(measures[name]) else None for name in names
        }
        dimensions = int(measures["active_dimensions"])
        notes = [
            f"Bellman residual at held-out states, relative to the range of the value: mean "
            f"{measures['residual']:.1e}, largest {measures['residual_max']:.1e}; mean on path "
            f"{measures['path_residual']:.1e}.",
            f"Largest Euler error: {measures['euler']:.1e}; on path {measures['path_euler']:.1e}.",
        ]
        if dimensions < self.model.space.dimension:
            notes.append(
                f"The active subspace has {dimensions} of {self.model.space.dimension} dimensions."
            )
        return {"accuracy": accuracy, "active_dimensions": dimensions, "notes": notes}

    def encode(self, state: ProgramState) -> Variables:
        arrays = {key: getattr(state, key) for key in ARRAYS}
        arrays |= {"phase": np.array(state.phase), "directions": state.values.directions}
        return named(arrays) | encode_gps("gp", [state.values.gp])

    def decode(self, arrays: Mapping[str, np.ndarray]) -> ProgramState:
        age, is_ergodic, has_settled = arrays["phase"].tolist()
        return ProgramState(
            ValueFunction(arrays["directions"], *decode_gps("gp", arrays)),
            phase=Phase(age, bool(is_ergodic), bool(has_settled)),
            **{key: arrays[key] for key in ARRAYS},
        )

    def training_points(self, state: ProgramState) -> Scatter:
        return state_scatter(self.model.space, state.inputs, state.added)
