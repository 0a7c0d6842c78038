"""Time and memory of panels of 40 periods, and the error of their mixed menus."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.common import table
from pipeline import load, solve

MODELS = ("life-cycle", "fernandes-phelan-3")
PERIODS, SIZES, CHECKED = 40, (10_000, 100_000), 2000


def panel(store: str | Path, agents: int, *, exact: bool = False) -> xr.Dataset:
    return load(store).panel(agents, PERIODS, start=1, exact=exact)


def cost(store: Path, agents: int) -> list[str]:
    """In a process of its own, so that the peak of memory is this panel's."""
    command = [sys.executable, "-m", "benchmarks.panels", str(store), str(agents)]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.split()


def errors(store: Path) -> list[list[str]]:
    """The same agents with every menu solved. Errors add up along a history."""
    mixed, exact = panel(store, CHECKED), panel(store, CHECKED, exact=True)
    misses = {
        "consumption, over its mean": (mixed.consumption - exact.consumption)
        / exact.consumption.mean(),
        **{name: mixed[name] - exact[name] for name in map(str, mixed) if name.endswith("wedge")},
    }
    return [
        [
            name,
            *(f"{size:.1e}" for size in np.nanquantile(abs(miss), [0.5, 0.99])),
            f"{abs(miss.mean('agent')).max():.1e}",
        ]
        for name, miss in misses.items()
    ]


def main() -> None:
    costs: list[list[object]] = [["Model", "Agents", "Seconds", "CPU seconds", "Peak MB"]]
    misses: list[list[object]] = [["Model", "Error in", "Median", "99%", "Of a period's mean"]]
    with tempfile.TemporaryDirectory() as folder:
        for model in MODELS:
            store = solve(model, Path(folder, f"{model}.zarr"), progress=False).store
            misses += [[model, *row] for row in errors(store)]  # first, as it compiles
            costs += [[model, f"{agents:,}", *cost(store, agents)] for agents in SIZES]
    table(*costs)
    table(*misses)


if __name__ == "__main__":
    began, used = time.perf_counter(), time.process_time()
    panel(sys.argv[1], int(sys.argv[2]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    print(f"{time.perf_counter() - began:.0f} {time.process_time() - used:.0f} {peak:.0f}")
