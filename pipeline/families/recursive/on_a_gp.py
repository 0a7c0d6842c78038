"""A dynamic program whose value function is a GP. See docs/guides/programs.md."""

from collections.abc import Mapping, Sequence
from dataclasses import fields

import numpy as np
from dask.task_spec import TaskRef

from pipeline.engine.family import Scatter
from pipeline.engine.graph import Graph
from pipeline.families.recursive.batched import BatchedFamily
from pipeline.families.recursive.scatter import state_scatter
from pipeline.store.arrays import Variables
from pipeline.store.tables import decode_gps, encode_gps, named
from tasks.approximation.splines import MAX_AXES
from tasks.gp.trend import Trend
from tasks.job import Measures
from tasks.recursive import pace
from tasks.recursive.gp import on_slopes, on_values
from tasks.recursive.gp.stage import GPStage
from tasks.recursive.gp.state import Phase, ProgramState, bellman, check_held_out, check_paths
from tasks.recursive.gp.values import ValueFunction
from tasks.recursive.pace import Pace
from tasks.recursive.program import Program
from tasks.recursive.settings import ProgramSettings

ARRAYS = ("inputs", "added", "held_out", "eigenvalues")
TREND = [field.name for field in fields(Trend)]


class OnAGP(BatchedFamily[ProgramState]):
    def __init__(self, program: Program, settings: ProgramSettings) -> None:
        super().__init__(program, settings)
        self._by_values = not settings.learns_slopes(program)

    def start(self, graph: Graph) -> TaskRef:
        return graph.add("set-up", (), on_values.set_up if self._by_values else on_slopes.set_up)

    def iterate(self, graph: Graph, state: ProgramState, iteration: int) -> TaskRef:
        held = graph.data("value-function", state)
        return (self._on_values if self._by_values else self._on_slopes)(graph, state, held)

    def _on_values(self, graph: Graph, state: ProgramState, held: TaskRef) -> TaskRef:
        phase, settings, count = state.phase, self.settings, len(state.inputs)
        is_ergodic, most = settings.domain == "ergodic", settings.most_points(self.program)
        is_moving = phase.is_ergodic != is_ergodic and (phase.is_ergodic or phase.has_settled)
        if is_moving or (state.pace.wants_points and 1.2 * count <= most):
            count = (
                settings.first_points(self.program.space.dimension)
                if is_moving
                else min(3 * count, most)
            )
            held = graph.add("domain", (), on_values.change_inputs, held, count, is_ergodic)
        fitted = graph.add(
            "fit", (), on_values.fit, held, self.leaves(graph, bellman, held, count, 0, 0)
        )
        new = graph.add("values", (), on_values.fitted_state, fitted)
        return graph.add(
            "errors", (), on_values.conclude, held, fitted, *self._checks(graph, new, 8, 24)
        )

    def _on_slopes(self, graph: Graph, state: ProgramState, held: TaskRef) -> TaskRef:
        sweeps, horizon = graph.add("domain", (), on_slopes.begin, held), self.program.horizon
        for sweep, period in enumerate(range(horizon)[::-1] if horizon else [0] * on_slopes.SWEEPS):
            held = graph.add("values", (sweep,), on_slopes.state_of, sweeps)
            leaves = self.leaves(graph, bellman, held, len(state.inputs), sweep, period)
            sweeps = graph.add("fit", (sweep,), on_slopes.fit, sweeps, sweep, period, leaves)
        new = graph.add("values", (-1,), on_slopes.state_of, sweeps)
        length = int(np.clip(4 * self.program.annuity, 24, 80))
        return graph.add(
            "errors",
            (),
            on_slopes.conclude,
            sweeps,
            *self._checks(graph, new, on_slopes.PATHS, length),
        )

    def _checks(self, graph: Graph, state: TaskRef, paths: int, length: int) -> list[TaskRef]:
        return [
            graph.add("residuals", (), check_held_out, state),
            graph.add("simulate", (), check_paths, state, paths, length),
        ]

    def stages(self, state: ProgramState) -> Sequence[GPStage]:
        return state.stages(self.program)

    def describe(self, measures: Measures) -> str:
        labels = "values" if self._by_values else "gradients"
        text = f"value iteration, on a GP of the {labels} at {np.max(measures['points']):,} points"
        used, dimension = int(measures["active_dimensions"]), self.program.space.dimension
        return (
            text
            if used == dimension
            else f"{text}, with an active subspace of {used} of {dimension} dimensions"
        )

    def advice(self, measures: Measures) -> str:
        if self.program.space.dimension <= MAX_AXES:
            return "A GP fits kinks and steep walls badly: start a new run with approximator=spline"
        excesses = pace.excesses(self.program, self.settings, measures)
        if self.settings.domain == "ergodic":
            return (
                "Resume with a higher max_points or, to accept the error, a higher euler_tolerance "
                "and residual_tolerance"
            )
        is_fine = all(size <= 1 for name, size in excesses.items() if name.startswith("path"))
        return (
            "On the paths the errors are within tolerance. " * is_fine
            + "Resume with domain=ergodic to solve only where paths go, or narrow the limits"
        )

    def encode(self, state: ProgramState) -> Variables:
        """With a trend, the controls and directions have a first axis for the period."""
        arrays = {key: getattr(state, key) for key in ARRAYS}
        arrays |= {"phase": np.array(state.phase), "pace": np.array(state.pace, float)}
        by_period = {
            "controls": state.controls,
            "directions": [own.directions for own in state.values],
        }
        if state.values[0].trend is None:
            arrays |= {key: own[0] for key, own in by_period.items()}
        else:
            by_period |= {
                f"trend_{key}": [getattr(own.trend, key) for own in state.values] for key in TREND
            }
            arrays |= {key: np.array(own) for key, own in by_period.items()}
        return named(arrays) | encode_gps("gp", [own.gp for own in state.values])

    def decode(self, arrays: Mapping[str, np.ndarray]) -> ProgramState:
        gps, (age, is_ergodic, has_settled) = decode_gps("gp", arrays), arrays["phase"].tolist()
        values, controls = [ValueFunction(arrays["directions"], gps[0])], [arrays["controls"]]
        if "trend_box" in arrays:
            trends = map(Trend, *(arrays[f"trend_{key}"] for key in TREND))
            values, controls = (
                list(map(ValueFunction, arrays["directions"], gps, trends)),
                list(arrays["controls"]),
            )
        return ProgramState(
            values=tuple(values),
            controls=tuple(controls),
            phase=Phase(age, bool(is_ergodic), bool(has_settled)),
            pace=Pace.of(arrays["pace"]) if "pace" in arrays else Pace(),
            **{key: arrays[key] for key in ARRAYS},
        )

    def training_points(self, state: ProgramState) -> Scatter:
        return state_scatter(self.program.space, state.inputs, state.added)
