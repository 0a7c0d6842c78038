"""A program on a sparse GP, a network or a sparse grid. See docs/guides/approximators.md."""

from collections.abc import Mapping, Sequence

import numpy as np
from dask.task_spec import TaskRef

from pipeline.engine.family import Scatter
from pipeline.engine.graph import Graph
from pipeline.families.recursive.batched import BatchedFamily
from pipeline.families.recursive.scatter import state_scatter
from pipeline.store.arrays import Variables
from pipeline.store.tables import join_periods, named, split_periods
from tasks.approximation.splines import MAX_AXES
from tasks.job import Measures
from tasks.recursive.fitted import iteration as tasks
from tasks.recursive.fitted.iteration import FittedState, Phase
from tasks.recursive.fitted.kinds import APPROXIMATORS
from tasks.recursive.fitted.stage import FittedStage
from tasks.recursive.fitted.values import BoxedValue
from tasks.recursive.pace import Pace
from tasks.recursive.program import Program
from tasks.recursive.settings import ProgramSettings

SHARED = ("box", "next_box", "phase", "pace")  # by all periods


class OnAFit(BatchedFamily[FittedState]):
    def __init__(self, program: Program, settings: ProgramSettings) -> None:
        super().__init__(program, settings)
        self._kind = APPROXIMATORS[settings.approximator]
        self._kind.check(program.space, settings)

    def start(self, graph: Graph) -> TaskRef:
        return graph.add("set-up", (), tasks.set_up, self._kind)

    def iterate(self, graph: Graph, state: FittedState, iteration: int) -> TaskRef:
        held = graph.add("domain", (), tasks.begin, graph.data("value-function", state))
        horizon = self.program.horizon
        for sweep, period in enumerate(range(horizon)[::-1] if horizon else [0] * tasks.SWEEPS):
            count = len(state.fits[period].points)
            leaves = self.leaves(graph, tasks.bellman, held, count, sweep, period)
            held = graph.add("fit", (sweep,), tasks.fit, held, sweep, period, leaves)
        held_out = graph.add("residuals", (), tasks.check_held_out, held)
        path = graph.add("simulate", (), tasks.check_paths, held)
        return graph.add("errors", (), tasks.conclude, held, held_out, path)

    def stages(self, state: FittedState) -> Sequence[FittedStage]:
        return state.stages(self.program)

    def describe(self, measures: Measures) -> str:
        text = f"value iteration, on {self._kind.title} at {np.max(measures['points']):,} points"
        used, dimension = int(measures["active_dimensions"]), self.program.space.dimension
        return text if used == dimension else f"{text}, with {used} features of {dimension} states"

    def advice(self, measures: Measures) -> str:
        if self.program.space.dimension <= MAX_AXES:
            return (
                "Resume with a higher max_points or, if the value has kinks or steep walls, start "
                "a new run with approximator=spline"
            )
        if self.settings.domain == "ergodic":
            return "Resume with a higher max_points, or start a new run with another approximator"
        return "Resume with a higher max_points, or with domain=ergodic to solve where paths go"

    def encode(self, state: FittedState) -> Variables:
        periods = [
            named({**fit.arrays(), "controls": controls.swapaxes(0, 1)})
            for fit, controls in zip(state.fits, state.controls, strict=True)
        ]
        shared = {key: np.array(getattr(state, key), float) for key in SHARED}
        return join_periods(periods) | named(shared)

    def decode(self, arrays: Mapping[str, np.ndarray]) -> FittedState:
        periods = split_periods({key: own for key, own in arrays.items() if key not in SHARED})
        lessons, is_learning, moves = arrays["phase"]
        return FittedState(
            arrays["box"],
            arrays["next_box"],
            tuple(map(self._kind.from_arrays, periods)),
            tuple(own["controls"].swapaxes(0, 1).copy() for own in periods),
            Phase(int(lessons), bool(is_learning), int(moves)),
            Pace.of(arrays["pace"]),
        )

    def training_points(self, state: FittedState) -> Scatter:
        inputs = BoxedValue(state.box, state.fits[0]).inputs
        return state_scatter(self.program.space, inputs, np.zeros(len(inputs), int))
