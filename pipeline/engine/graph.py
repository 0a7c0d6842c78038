"""Builds one iteration's Dask graph, and counts what its tasks do."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dask.task_spec import DataNode, List, Task, TaskRef
from dask.tokenize import normalize_token

from tasks.job import Job
from tasks.tally import Tally


@dataclass(frozen=True)
class Result:
    """A task's value, with the tallies of that task and of all that it rests on.

    Those are one array, as thousands of objects would take longer to send than a task takes to run.
    """

    value: Any
    # (node, 4), in the order of the graph's nodes: the first fields of each `Tally`
    counts: np.ndarray
    example: dict[str, Any] | None

    @property
    def total(self) -> Tally:
        solves, rescued, failed, seconds = self.counts.sum(axis=0, dtype=float).tolist()
        return Tally(int(solves), int(rescued), int(failed), seconds, self.example)


class Nodes(dict[Any, Any]):
    """A graph's tasks by key."""


@normalize_token.register(Nodes)
def _name_by_keys(nodes: Nodes) -> str:
    """Dask would otherwise hash every task and the whole state, while the workers wait."""
    return repr(list(nodes))


class Graph:
    def __init__(self, job: Job[Any, Any], token: str, workers: int) -> None:
        """`token` keeps keys apart from other runs' on one scheduler; the dashboard hides it."""
        self.nodes = Nodes()
        self.workers = workers
        self._token, self._iteration = token, job.iteration
        self._job = self.data("model", job)

    def data(self, name: str, value: Any, index: tuple[int, ...] = ()) -> TaskRef:
        """A value that goes to each worker once. The scheduler keeps it, in case one is lost."""
        key: Any = (f"{name}-{self._token}", self._iteration, *index)
        self.nodes[key] = DataNode(key, value)
        return TaskRef(key)

    def add(
        self, name: str, index: tuple[int, ...], function: Callable[..., Any], *arguments: Any
    ) -> TaskRef:
        """The task function(job, *arguments). A list argument is a list of tasks."""
        key: Any = (f"{name}-{self._token}", self._iteration, *index)
        inputs = [List(*item) if isinstance(item, list) else item for item in arguments]
        # Dask piles tasks onto the workers that hold their inputs, and others steal them only once
        # a second. It hands a producer of data to the least busy worker, as a layer's tasks need.
        self.nodes[key] = Task(
            key, _run, function, len(self.nodes), self._job, *inputs, _data_producer=bool(index)
        )
        return TaskRef(key)

    def shares(self, size: int, smallest: int, ways: int = 1) -> list[slice]:
        """Splits `size` leaves into batches, for a layer that has `ways` such splits."""
        count = max(1, min(size // smallest, -(-self.workers // ways)))
        return [slice(size * i // count, size * (i + 1) // count) for i in range(count)]


def _run(function: Callable[..., Any], number: int, job: Job[Any, Any], *inputs: Any) -> Result:
    counts, examples = np.zeros((number + 1, 4), np.float32), []

    def unwrap(item: Any) -> Any:
        if isinstance(item, list):
            return [unwrap(part) for part in item]
        if isinstance(item, Result):
            known = counts[: len(item.counts)]
            np.maximum(known, item.counts, out=known)  # two inputs may rest on the same task
            examples.append(item.example)
            return item.value
        return item

    arguments, started = unwrap(list(inputs)), time.perf_counter()
    example, own = next(filter(None, examples), None), Tally()
    value = function(
        replace(job, tally=own, inputs=Result(None, counts, example).total), *arguments
    )
    counts[number] = own.solves, own.rescued, own.failed, time.perf_counter() - started
    return Result(value, counts, example or own.example)
