"""A projection, not a measurement, of the speed-up on many workers.

The first iterations run on two workers, which gives each task's seconds. Their graphs are then
built for more workers, and take the longer of their critical path and an even share of the work,
plus the scheduler's time for every task and the time to send out the state.
"""

import math
import pickle
import time
from collections import Counter, defaultdict
from functools import cache
from itertools import pairwise
from typing import Any

from distributed import Client

from benchmarks.common import observed_run, table, warm_up
from model_specs import load_model
from pipeline.cluster.local import local_pool
from pipeline.engine.graph import Graph
from pipeline.families.choice import family_for, settings_for
from tasks.job import Job

ITERATIONS = {"two-agents": 6, "fernandes-phelan-10": 3}
WORKERS = (16, 64, 512)
BYTES_A_SECOND = 1e9  # assumed of the network


def seconds_a_task(client: Client) -> float:
    """Of tasks that do nothing. It includes the workers' share, so it errs on the slow side."""
    began = time.perf_counter()
    client.gather(client.map(abs, range(2000), pure=False))
    return (time.perf_counter() - began) / 2000


def critical_path(graph: Graph, last: Any, seconds: dict[str, float]) -> Counter[str]:
    """Its seconds by task name. The tasks of one name share that name's work evenly."""
    names = {key: key[0].rpartition("-")[0] for key in graph.nodes}
    counts = Counter(names.values())

    @cache
    def longest(key: Any) -> Counter[str]:
        before = max(
            map(longest, graph.nodes[key].dependencies), key=Counter.total, default=Counter()
        )
        return before + Counter({names[key]: seconds[names[key]] / counts[names[key]]})  # type: ignore[dict-item]

    return longest(last.key)


def project(name: str, client: Client, task_seconds: float) -> list[object]:
    model, seen = load_model(name), []
    observed_run(model, client, lambda _, *both: seen.append(both), max_iterations=ITERATIONS[name])
    family = family_for(model, settings_for(model, {}))
    work, projected, path = 0.0, dict.fromkeys(WORKERS, 0.0), Counter[str]()
    for number, ((state, _), (_, result)) in enumerate(pairwise(seen), start=2):
        seconds: dict[str, float] = defaultdict(float)
        for label, tally in result.tallies.items():
            seconds[label[0]] += tally.seconds
        size, work = len(pickle.dumps(state)), work + result.total.seconds
        for workers in WORKERS:
            graph = Graph(Job(family.model, family.settings, number), "f", workers)
            longest = critical_path(graph, family.iterate(graph, state, number), seconds)
            sending = size * math.log2(2 * workers) / BYTES_A_SECOND  # workers pass it on
            projected[workers] += max(longest.total(), result.total.seconds / workers) + sending
            projected[workers] += task_seconds * len(graph.nodes)
        path += longest
    slowest = ", ".join(f"{task} {t / path.total():.0%}" for task, t in path.most_common(2))
    speed_ups = [f"{work / seconds:.1f}" for seconds in projected.values()]
    return [name, f"{path.total() / work:.1%}", f"{size / 1e6:.1f}", *speed_ups, slowest]


def main() -> None:
    with local_pool(2) as pool:
        warm_up(pool.client)
        task_seconds = seconds_a_task(pool.client)
        rows = [project(name, pool.client, task_seconds) for name in ITERATIONS]
    print(f"The scheduler takes {1e3 * task_seconds:.2f} ms a task.\n")
    table(["Model", "Serial share", "State, MB", *WORKERS, "Most of the critical path"], *rows)
