"""Memory and files over 150 iterations of the paper's method, at a fixed number of points."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import psutil

from benchmarks.common import table
from pipeline.cluster.choice import Where
from pipeline.runs.driver import drive, new_header
from tests.helpers import baseline


def main() -> None:
    rows = []
    settings = {
        "method": "paper",
        "new_points": 0,
        "error_tolerance": 1e-300,
        "max_iterations": 150,
    }
    with TemporaryDirectory() as folder:
        store, driver = Path(folder) / "run.zarr", psutil.Process()

        def record(history: Any, *_: Any) -> None:
            if (iteration := len(history["seconds"])) in (15, 50, 100, 150):
                sizes = [p.memory_info().rss / 1e6 for p in (driver, *driver.children())]
                rows.append(
                    [
                        iteration,
                        f"{sizes[0]:.0f}",
                        f"{max(sizes[1:]):.0f}",
                        len(list(store.rglob("*"))),
                    ]
                )

        drive(
            store,
            {},
            Where(2),
            new=new_header(baseline(), settings),
            progress=False,
            observers=[record],
        )
    table(
        ["Iteration", "Driver and scheduler, MB", "Largest worker, MB", "Files and folders"], *rows
    )
