"""What is not arithmetic in the baseline, and what a second worker gains. Workers are warm."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from benchmarks.common import observed_run, table, warm_up
from pipeline.cluster.local import local_pool
from tests.helpers import baseline


def measure(workers: int, barrier: Any = None) -> tuple[float, float, float]:
    """Seconds of the loop, inside tasks, and of processor in the driver and its scheduler."""
    busy = []
    with local_pool(workers) as pool:
        warm_up(pool.client)
        if barrier is not None:
            barrier.wait()
        began = time.process_time()
        run = observed_run(
            baseline(), pool.client, lambda _, __, result: busy.append(result.total.seconds)
        )
        return float(run.history["seconds"][-1]), sum(busy), time.process_time() - began


def main() -> None:
    (one, busy, driver), (two, _, _) = measure(1), measure(2)
    context = multiprocessing.get_context("spawn")
    with context.Manager() as manager, ProcessPoolExecutor(2, context) as processes:
        pair = max(result[0] for result in processes.map(measure, [1, 1], [manager.Barrier(2)] * 2))
    table(
        [
            "One worker, seconds",
            "Of those, outside tasks",
            "Driver's processor time, as a share of all",
        ],
        [f"{one:.1f}", f"{1 - busy / one:.1%}", f"{driver / (driver + one):.1%}"],
    )
    table(
        ["Speed-up of two workers", "Of two independent runs", "Share"],
        [f"{one / two:.2f}", f"{2 * one / pair:.2f}", f"{pair / (2 * two):.0%}"],
    )
