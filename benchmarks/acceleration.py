"""Solves until the baseline's bounds are 0.5% apart, with and without acceleration."""

from benchmarks.common import observed_run, table
from pipeline.cluster.local import local_pool
from tests.helpers import baseline


def main() -> None:
    solves = {}
    with local_pool(2) as pool:
        for accelerate in (True, False):
            run = observed_run(
                baseline(),
                pool.client,
                lambda history, *_: bool(history["gap"][-1] <= 0.005),
                accelerate=accelerate,
            )
            first = int((run.history["gap"] <= 0.005).argmax())
            solves[accelerate] = first + 1, int(run.history["bellman_solves"][first])
    rows = [[key, its, f"{n:,}", f"{n / solves[True][1]:.1f}"] for key, (its, n) in solves.items()]
    table(["accelerate", "Iterations", "Solves", "Ratio"], *rows)
