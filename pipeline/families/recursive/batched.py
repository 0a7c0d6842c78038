"""What the methods share whose leaves are solved in batches."""

from collections.abc import Callable

from dask.task_spec import TaskRef

from pipeline.engine.family import State
from pipeline.engine.graph import Graph
from pipeline.families.recursive.program import ProgramFamily
from tasks.recursive.program import Program
from tasks.recursive.settings import ProgramSettings
from tasks.recursive.stage import Decisions, middle_controls

BATCH_CONTROLS = 6000  # in one leaf task


class BatchedFamily(ProgramFamily[State]):
    model: Program

    def __init__(self, program: Program, settings: ProgramSettings) -> None:
        self.model, self.program, self.settings = program, program, settings

    def compile(self) -> None:
        program = self.program
        program.now.at(program.inputs(program.space.starts(1), middle_controls(program, 1)))

    def leaves(
        self,
        graph: Graph,
        bellman: Callable[..., Decisions],
        held: TaskRef,
        count: int,
        sweep: int,
        period: int,
    ) -> list[TaskRef]:
        """For `count` states, by shock and then by batch."""
        size = max(8, min(BATCH_CONTROLS // max(len(self.program.space.choice_names), 1), 128))
        return [
            graph.add(
                "bellman",
                (sweep, kind, batch),
                bellman,
                held,
                period,
                kind,
                slice(first, first + size),
            )
            for kind in range(len(self.program.space.types))
            for batch, first in enumerate(range(0, count, size))
        ]
