"""The replay, on graphs whose time is known. Its clock is simulated, so load does not matter."""

import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from distributed import batched

from benchmarks.replay import Recording, record_graph, replay
from benchmarks.simulated_cluster import BYTES_A_SECOND, Cost, simulate
from pipeline.engine.graph import Graph
from tasks.job import Job
from tasks.settings import Settings


def nothing(*_):
    return None


def fan(width, seconds, size=0, before=0.0):
    """Twice: a task with a result of that size, a layer that needs it, and one that gathers it."""
    graph = Graph(Job(None, Settings(), 1), "f", width)
    first = graph.add("first", (), nothing)
    layer = [graph.add("layer", (i,), nothing, first) for i in range(width)]
    step, _ = record_graph(graph, graph.add("last", (), nothing, layer))
    costs = {key: Cost(0 if "model" in key[0] else seconds) for key in step.costs}
    costs[first.key] = Cost(seconds, size)
    return Recording([replace(step, costs=costs, before=before)] * 2, {})


@pytest.mark.parametrize(("workers", "rounds"), [(1, 10), (2, 6), (8, 3)])
def test_a_layer_is_spread_over_the_workers(workers, rounds):
    outcome = replay([fan(8, 10.0, before=1.0)], workers)
    assert outcome.seconds == pytest.approx(2 * (10 * rounds + 1), abs=1)
    assert outcome.busy_share == pytest.approx(200 / workers / outcome.seconds)


def test_a_worker_sends_a_result_to_one_other_at_a_time():
    outcome = replay([fan(4, 10.0, size=int(2 * BYTES_A_SECOND))], 4)
    assert outcome.seconds == pytest.approx(2 * (30 + 3 * 2), abs=1)


def test_runs_go_side_by_side():
    runs = [fan(1, 10.0)] * 4
    assert replay(runs, 4).seconds == pytest.approx(60, abs=3)
    assert replay(runs, 4, at_once=2).seconds == pytest.approx(120, abs=3)


def test_other_threads_keep_the_real_clock():
    async def read(_):
        with ThreadPoolExecutor(1) as other:
            return batched.time(), other.submit(batched.time).result()

    before = time.time()
    simulated, real = simulate(read)
    assert simulated < before <= real
