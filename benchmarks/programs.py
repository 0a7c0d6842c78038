"""The other families: Ramsey against DiscreteDP, growth by sectors, and the two equilibria."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.common import table, timed_run
from model_specs.catalog.loading import builtin_files
from pipeline import load
from tests.helpers import builtin
from tests.references.discrete_ramsey import discrete_policy


def ramsey(folder: Path) -> None:
    model, store = builtin("ramsey"), folder / "ramsey.zarr"
    run = timed_run("ramsey", store=store)
    # The yardstick is a third method, whose Euler errors are at the level of rounding.
    options = [
        "--set=method=time-iteration",
        "--set=approximator=chebyshev",
        "--set=error_tolerance=1e-12",
    ]
    timed_run("ramsey", *options, store=folder / "exact.zarr")

    def error(capital: np.ndarray, savings: np.ndarray) -> str:
        exact = load(folder / "exact.zarr").policy(capital[:, None], 0).savings.values
        return f"{np.abs(savings / exact - 1).max():.0e}"

    capital, _ = discrete_policy(model, 100)  # which also compiles it
    rows = [
        [
            "dyninc, with its start-up",
            error(capital, load(store).policy(capital[:, None], 0).savings.values),
            f"{run['wall']:.1f}",
        ]
    ]
    for size in (500, 2000, 4000):
        began, (capital, savings) = time.perf_counter(), discrete_policy(model, size)
        seconds = time.perf_counter() - began
        rows.append([f"DiscreteDP, {size} points", error(capital, savings[0]), f"{seconds:.1f}"])
    table(["Solver", "Largest relative error of savings", "Seconds"], *rows)


def growth(folder: Path) -> None:
    rows = []
    for sectors in (10, 100, 500):
        file = folder / "growth.toml"
        file.write_text(
            builtin_files()["growth"].read_text().replace("sectors = 10", f"sectors = {sectors}")
        )
        run = timed_run(str(file))
        errors = [
            run["errors"]["global_max"],
            *(run["accuracy"][key] for key in ("residual", "residual_max")),
        ]
        rows.append(
            [
                sectors,
                run["status"],
                run["active_dimensions"],
                *(f"{e:.0e}" for e in errors),
                f"{run['wall']:.0f}",
                f"{run['megabytes']:.0f}",
            ]
        )
    table(
        ["Sectors", "Status", "Directions", "Change", "Mean residual", "Largest", "Seconds", "MB"],
        *rows,
    )


def equilibria() -> None:
    runs = {name: timed_run(name) for name in ("limited-commitment", "olg")}
    rows = [
        [name, r["status"], r["iteration"], f"{r['wall']:.0f}", f"{r['megabytes']:.0f}"]
        for name, r in runs.items()
    ]
    table(["Model", "Status", "Iterations", "Seconds", "MB"], *rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        ramsey(Path(folder))
        growth(Path(folder))
    equilibria()
