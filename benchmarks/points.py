"""Three iterations of the baseline at its most, 400 points a type, and at ten times as many."""

import tempfile
from pathlib import Path

from benchmarks.common import table, timed_run
from pipeline import load


def main() -> None:
    rows = []
    for points, inducing in [(400, 400), (4000, 4000), (4000, 400)]:
        settings = {
            "initial_points": points,
            "max_points": points,
            "inducing_points": inducing,
            "max_iterations": 3,
        }
        with tempfile.TemporaryDirectory() as folder:
            store = Path(folder) / "run.zarr"
            run = timed_run(
                "fernandes-phelan",
                *(f"--set={key}={value}" for key, value in settings.items()),
                store=store,
            )
            seconds = float(load(store).history.seconds.diff("iteration").mean())
        rows.append([points, inducing, f"{seconds:.1f}", f"{run['megabytes']:.0f}"])
    table(["Points", "Inducing points", "Seconds an iteration", "MB"], *rows)
