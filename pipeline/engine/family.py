"""What a family of models gives the loop, which never asks which one it is running."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from dask.task_spec import TaskRef

from pipeline.engine.graph import Graph
from pipeline.store.arrays import Variables
from pipeline.store.records import Checkpoint
from tasks.job import Measures

State = TypeVar("State")


@dataclass(frozen=True)
class Verdict:
    """Why the loop should end."""

    converged: bool
    reason: str
    is_infeasible: bool = False  # no choice meets the model's constraints


@dataclass(frozen=True)
class Scatter:
    """The training inputs in the user's units, projected onto two axes."""

    axes: tuple[str, str]
    points: list[np.ndarray]  # by type: (n, 2)
    added: list[np.ndarray]  # by type: the iteration that added each


class Family(ABC, Generic[State]):
    """A model with its settings, and the method that solves it."""

    model: Any  # arrays only: it goes to the workers
    settings: Any
    is_quick = False  # whether a run would end before a dashboard or a worker process had loaded
    failure_advice = (
        "Likely causes are a state at which no choice is feasible, or a function that is not "
        "finite within the limits. Change the limits, and start a new run."
    )

    def explain_failure(self, example: Mapping[str, Any]) -> str:
        """What went wrong in the first problem that failed, and what to try."""
        return self.failure_advice

    def compile(self) -> None:
        """Fill the compile cache, so that workers do not race to."""

    def introduction(self) -> list[str]:
        """Lines for the start of a run, on what it aims at."""
        return []

    @abstractmethod
    def start(self, graph: Graph) -> TaskRef:
        """Add the tasks that give the first state."""

    @abstractmethod
    def iterate(self, graph: Graph, state: State, iteration: int) -> TaskRef:
        """Add one iteration's tasks. The last gives the next state and its measures."""

    def finish(self, graph: Graph, state: State) -> TaskRef | None:
        """Add any tasks that complete a converged state."""
        return None

    @abstractmethod
    def judge(self, measures: Measures) -> Verdict | None:
        """None while the loop should go on."""

    def warnings(self, measures: Measures) -> list[str]:
        """What a user should know about a run that ended with these measures."""
        return []

    def findings(self, measures: Measures) -> dict[str, Any]:
        """Further results for the summary: plain data, with lines of text under `notes`."""
        return {}

    @abstractmethod
    def encode(self, state: State) -> Variables:
        """All that a resume needs."""

    @abstractmethod
    def decode(self, arrays: Mapping[str, np.ndarray]) -> State: ...

    def restore(self, stored: Checkpoint) -> State:
        """For a family that needs more than the arrays, to bring an old format up to date."""
        return self.decode(stored.arrays)

    @abstractmethod
    def training_points(self, state: State) -> Scatter: ...
