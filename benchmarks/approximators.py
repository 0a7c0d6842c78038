"""The approximators of equilibrium conditions, on a model with a kink and on a smooth one."""

import time
import warnings
from typing import Any

import numpy as np

from benchmarks.common import table
from pipeline import solve
from pipeline.cluster.local import local_pool
from tests.references.equilibria import (
    irreversible,
    irreversible_solution,
    sectors,
    sectors_solution,
)

HEADING = ["Converged", "Points", "Largest relative error", "Consumption: mean", "Largest"]


def compare(title: str, model: Any, known: Any, kinds: list[str], **settings: Any) -> None:
    (states, right), rows = known, []
    for kind in kinds:
        began = time.perf_counter()
        solution = solve(model, approximator=kind, progress=False, **settings)
        seconds, last = time.perf_counter() - began, solution.history.isel(iteration=-1)
        misses = np.abs(solution.policy(states).c.values / right - 1)
        errors = (f"{float(x):.1e}" for x in (last.residual_max, misses.mean(), misses.max()))
        rows.append([kind, solution.converged, int(last.points.max()), *errors, f"{seconds:.1f}"])
    table([title, *HEADING, "Seconds"], *rows)


def main() -> None:
    with local_pool(2) as pool, warnings.catch_warnings(action="ignore"):
        kinds, kinked = ["simplicial", "sparse-grid", "linear", "smolyak"], irreversible()
        for kind in kinds[:2]:  # so that compiling is not timed
            solve(kinked, client=pool.client, approximator=kind, max_iterations=1, progress=False)
        known = irreversible_solution()
        compare("Irreversible", kinked, known, kinds, client=pool.client, max_points=1000)
        kinds, smooth = ["smolyak", "sparse-grid", "gp"], sectors(4)
        compare("Four capitals", smooth, sectors_solution(smooth), kinds, client=pool.client)


if __name__ == "__main__":
    main()
