"""Where a graph runs: on a cluster, or in the calling thread."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from dask.task_spec import TaskRef
from distributed import Client

from pipeline.engine.graph import Graph, Result

POLL_SECONDS = 0.5
FETCH_SECONDS = 60  # a result may be lost with its worker, whom only `maintain` replaces
Poll = Callable[[], Result | None]  # returns after a moment, with the result once there is one


class Runner(Protocol):
    def batches(self) -> int:
        """Into how many tasks a layer of leaves is split."""

    def submit(self, graph: Graph, last: TaskRef) -> Poll: ...


@dataclass(frozen=True)
class OnCluster:
    client: Client
    batches: Callable[[], int]
    maintain: Callable[[], None] = lambda: None

    def submit(self, graph: Graph, last: TaskRef) -> Poll:
        running = self.client.get(graph.nodes, [last.key], sync=False)[0]

        def poll() -> Result | None:
            self.maintain()
            try:
                running.exception(timeout=POLL_SECONDS)  # waits, without fetching the result
                result: Result = running.result(timeout=FETCH_SECONDS)
            except TimeoutError:
                return None
            return result

        return poll


class InPlace:
    """For a worker that has a whole calibration of a sweep to itself."""

    def batches(self) -> int:
        return 1

    def submit(self, graph: Graph, last: TaskRef) -> Poll:
        nodes = iter(graph.nodes.items())  # each was added after those that it needs
        values: dict[Any, Any] = {}

        def poll() -> Result | None:
            key, node = next(nodes)
            values[key] = node(values)
            return values.get(last.key)

        return poll
