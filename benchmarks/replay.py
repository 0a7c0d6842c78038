"""Records a run's graphs with what each task costs, and plays them on a simulated cluster.

    run = record(load_model("fernandes-phelan"), workers=4)
    replay([run] * 16, workers=64).busy_share

A recording has processor seconds, so neither it nor its replay depends on the machine's load.
"""

import asyncio
import hashlib
import pickle
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event
from typing import Any

from dask.sizeof import sizeof
from dask.task_spec import DataNode, TaskRef
from distributed import Client, wait
from distributed.protocol import deserialize, serialize
from distributed.utils import nbytes

from benchmarks.simulated_cluster import Clock, Cost, simulate, waiting_cluster
from model_specs.schema import ModelSpec
from pipeline.engine.graph import Graph, Nodes, Result
from pipeline.engine.loop import Loop
from pipeline.engine.runners import Poll
from pipeline.families.choice import family_for, settings_for
from pipeline.runs.driver import new_header
from pipeline.runs.taking import taken
from pipeline.store.history import History
from pipeline.store.reading import read_run
from pipeline.store.writing import create_store

CACHE = Path.home() / ".cache" / "dyninc" / "recordings"
SWITCH_SECONDS = 0.005  # Python's threads take turns this long: the driver's and the scheduler's


@dataclass(frozen=True)
class Step:
    """One graph, and the driver's seconds around it."""

    nodes: dict[Any, Any]  # the real tasks, and for data its size
    costs: dict[Any, Cost]
    last: Any
    before: float = 0.0  # to build and pickle the graph, while the run's workers wait
    meanwhile: float = 0.0  # to write the checkpoint before, while they go on


@dataclass(frozen=True)
class Recording:
    steps: list[Step]
    history: History

    @property
    def work(self) -> float:
        """Seconds inside tasks."""
        return sum(cost.seconds for step in self.steps for cost in step.costs.values())


@dataclass(frozen=True)
class Outcome:
    seconds: float
    busy_share: float  # of all workers' time, inside tasks


def record(model: ModelSpec, workers: int, **settings: Any) -> Recording:
    """A whole run in this process, with its graphs as built for that many workers.

    It is kept in `CACHE`, and made again once the model, the settings or the source differ.
    """
    header, root = new_header(model, settings), Path(__file__).parent.parent
    sources = [path for name in ("tasks", "pipeline") for path in (root / name).rglob("*.py")]
    digest = hashlib.sha256(repr((header.model, header.settings, workers)).encode())
    for source in sorted([*sources, Path(__file__)]):
        digest.update(source.read_bytes())
    path = CACHE / f"{digest.hexdigest()[:16]}.pickle"
    if not path.exists():
        recorded = pickle.dumps(_record(model, workers, settings))
        CACHE.mkdir(parents=True, exist_ok=True)
        path.write_bytes(recorded)
    recording: Recording = pickle.loads(path.read_bytes())
    return recording


def _record(model: ModelSpec, workers: int, settings: dict[str, Any]) -> Recording:
    header = new_header(model, settings)
    family = family_for(model, settings_for(model, header.settings))
    family.compile()
    with tempfile.TemporaryDirectory() as folder:
        create_store(store := Path(folder) / "run.zarr", header)
        with taken(store, {}, keep_limits=True) as (_, writer):
            recorder = _Recorder(workers)  # only now: its clock must not count the compile
            Loop(family, recorder, writer, Event(), []).run(None)
        return Recording(recorder.steps, read_run(store).history)


class _Recorder:
    """The loop's runner. What the loop computes between its calls is the driver's time."""

    def __init__(self, workers: int) -> None:
        self.steps: list[Step] = []
        self._workers, self._mark = workers, time.process_time()

    def batches(self) -> int:
        return self._workers

    def submit(self, graph: Graph, last: TaskRef) -> Poll:
        building = self._lap()

        def poll() -> Result:
            writing, (step, result) = self._lap(), record_graph(graph, last)
            self.steps.append(replace(step, before=step.before + building, meanwhile=writing))
            self._lap()
            return result

        return poll

    def _lap(self) -> float:
        before, self._mark = self._mark, time.process_time()
        return self._mark - before


def record_graph(graph: Graph, last: TaskRef) -> tuple[Step, Result]:
    """Runs its tasks one by one."""
    nodes, costs, values, before = dict(graph.nodes), {}, {}, 0.0
    for key, node in nodes.items():  # each was added after those that it needs
        values[key], seconds = _timed(node, values)
        (header, frames), packing = _timed(serialize, values[key])
        size, unpacking = sum(map(nbytes, frames)), _timed(deserialize, header, frames)[1]
        costs[key] = Cost(seconds, size, packing, unpacking, sizeof(values[key]))
        if isinstance(node, DataNode):
            # Pickled by the driver, and unpickled and pickled again by the scheduler.
            nodes[key], before = size, before + 2 * packing + unpacking
    return Step(nodes, costs, last.key, before), values[last.key]


def _timed(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    began = time.process_time()
    return function(*arguments), time.process_time() - began


def replay(runs: Sequence[Recording], workers: int, at_once: int | None = None) -> Outcome:
    """Plays the runs side by side, up to `at_once` of them, from one driver."""
    costs: dict[Any, Cost] = {}

    async def main(clock: Clock) -> float:
        places, driver = asyncio.Semaphore(at_once or len(runs)), asyncio.Lock()

        async def drive(seconds: float) -> None:
            async with driver:
                while seconds > 0:
                    clock.spend(min(seconds, SWITCH_SECONDS))
                    seconds -= SWITCH_SECONDS
                    await asyncio.sleep(1e-6)

        async def play(client: Client, graphs: list[Step]) -> None:
            async with places:
                for step in graphs:
                    await drive(step.before)
                    nodes = {
                        key: DataNode(key, bytes(node)) if isinstance(node, int) else node
                        for key, node in step.nodes.items()
                    }
                    running = client.get(Nodes(nodes), [step.last], sync=False)
                    await drive(step.meanwhile)
                    await wait(running)
                    result = costs[step.last]
                    await asyncio.sleep(result.sending)
                    await drive(result.unpacking)

        async with waiting_cluster(workers, costs) as client:
            began = clock.time()
            await asyncio.gather(*(play(client, graphs) for graphs in renamed))
            return clock.time() - began

    renamed = [
        [_renamed(step, f"f{number:04x}{place:03x}") for place, step in enumerate(run.steps)]
        for number, run in enumerate(runs)
    ]
    costs |= {key: cost for run in renamed for step in run for key, cost in step.costs.items()}
    seconds = simulate(main)
    return Outcome(seconds, sum(run.work for run in runs) / (workers * seconds))


def name_of(key: Any) -> str:
    """A task's name, without its run's token."""
    return str(key[0].rpartition("-")[0])


def _renamed(step: Step, token: str) -> Step:
    """With keys of its own, as the scheduler would take equal keys for one task."""
    keys = {key: (f"{name_of(key)}-{token}", *key[1:]) for key in step.nodes}
    nodes = {
        keys[key]: node if isinstance(node, int) else node.substitute(keys, key=keys[key])
        for key, node in step.nodes.items()
    }
    costs = {keys[key]: cost for key, cost in step.costs.items()}
    return replace(step, nodes=nodes, costs=costs, last=keys[step.last])
