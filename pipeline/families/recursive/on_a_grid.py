"""A dynamic program whose value function is a spline. See docs/guides/programs.md."""

from collections.abc import Mapping, Sequence

import numpy as np
from dask.task_spec import TaskRef

from pipeline.engine.family import Scatter
from pipeline.engine.graph import Graph
from pipeline.families.recursive.program import ProgramFamily
from pipeline.families.recursive.scatter import state_scatter
from pipeline.store.arrays import Variables
from pipeline.store.tables import named, split, stack
from tasks.job import Measures
from tasks.recursive.grid import iteration as tasks
from tasks.recursive.grid.iteration import GridModel, GridState
from tasks.recursive.grid.stage import GridStage, Lattice, compile_leaf
from tasks.recursive.pace import Pace
from tasks.recursive.settings import ProgramSettings

SMALLEST_BATCH = 4000  # solves, which take about as long as a task's overhead ten times over
SWEEPS = 5  # in an iteration whose leaves are shared out
FEW_PROBLEMS = 20  # shocks, times combinations of discrete choices, times periods
SHOWN_POINTS = 2000


class OnAGrid(ProgramFamily[GridState]):
    model: GridModel

    def __init__(self, model: GridModel, settings: ProgramSettings) -> None:
        self.model, self.program, self.settings = model, model.program, settings
        space, program = model.program.space, model.program
        problems = len(space.types) * len(program.options) * program.periods
        self.is_quick = space.dimension == 1 and problems <= FEW_PROBLEMS

    def compile(self) -> None:
        compile_leaf(self.program)

    def start(self, graph: Graph) -> TaskRef:
        return graph.add("set-up", (), tasks.set_up)

    def iterate(self, graph: Graph, state: GridState, iteration: int) -> TaskRef:
        program = self.program
        held = graph.add("knots", (), tasks.move_knots, graph.data("value-function", state))
        size = len(program.space.types) * int(np.prod([len(axis) for axis in state.next_knots]))
        effort = (
            len(program.options) * len(program.branches) * (len(program.space.choice_names) or 0.2)
        )
        if self.model.inversion or size * effort < 2 * SMALLEST_BATCH:
            held = graph.add("bellman", (), tasks.settle, held)
        else:
            for sweep, period in enumerate(
                range(program.horizon)[::-1] if program.horizon else [0] * SWEEPS
            ):
                shares = enumerate(graph.shares(size, max(int(SMALLEST_BATCH / effort), 1)))
                leaves = [
                    graph.add("bellman", (sweep, i), tasks.bellman, held, period, share)
                    for i, share in shares
                ]
                held = graph.add("evaluate", (sweep,), tasks.evaluate, held, period, leaves)
        held_out = graph.add("residuals", (), tasks.check_held_out, held)
        path = graph.add("simulate", (), tasks.check_paths, held)
        return graph.add("errors", (), tasks.conclude, held, held_out, path)

    def stages(self, state: GridState) -> Sequence[GridStage]:
        return state.stages(self.program)

    def describe(self, measures: Measures) -> str:
        how = "endogenous grid points" if measures["inverted"] else "value iteration"
        return f"{how}, on a shape-preserving spline of {np.max(measures['points']):,} points"

    def advice(self, measures: Measures) -> str:
        return (
            "Narrow the limits of the states to where the answer matters, or resume with a higher "
            "max_points. If the error is at a limit, check that the value is finite there"
        )

    def encode(self, state: GridState) -> Variables:
        arrays = {
            "values": np.array(state.values),
            "controls": np.array(state.controls),
            "pace": np.array(state.pace, float),
        }
        axes = {"knots": state.lattice.knots, "next_knots": state.next_knots}
        return named(arrays) | {
            key: value
            for name, own in axes.items()
            for key, value in stack(name, [{"level": axis} for axis in own]).items()
        }

    def decode(self, arrays: Mapping[str, np.ndarray]) -> GridState:
        knots, next_knots = (
            tuple(axis["level"] for axis in split(name, arrays)) for name in ("knots", "next_knots")
        )
        return GridState(
            Lattice(knots),
            tuple(arrays["values"]),
            tuple(arrays["controls"]),
            next_knots,
            Pace.of(arrays["pace"]),
        )

    def training_points(self, state: GridState) -> Scatter:
        nodes = state.lattice.nodes
        nodes = nodes[np.unique(np.linspace(0, len(nodes) - 1, SHOWN_POINTS).astype(int))]
        return state_scatter(self.program.space, nodes, np.zeros(len(nodes), int))
