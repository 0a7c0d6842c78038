"""A sweep's time beside separate commands, and its files and memory as it grows."""

import subprocess
import time
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil

from benchmarks.common import table, timed_run
from tests.helpers import COMMAND, write_model

BETAS, RESERVATIONS = (0.8, 0.85, 0.88, 0.9), (0, 2, 3, 4)
SIZES = (100, 1000)


def timed_sweep(store: Path, model: str, *options: str) -> tuple[float, float]:
    """The command's seconds, and the peak megabytes of its driver, which holds the scheduler."""
    command = [*COMMAND, "sweep", model, "--out", str(store), *options]
    began, peak = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.1)
    assert process.returncode == 0, "a calibration did not converge"
    return time.perf_counter() - began, peak / 1e6


def beside_commands(folder: Path) -> None:
    separate = 0.0
    for beta in BETAS:
        for reservation in RESERVATIONS:
            file = write_model(folder / "model.toml", beta=beta, reservation_utility=reservation)
            separate += timed_run(str(file))["wall"]
    grid = {"beta": BETAS, "reservation_utility": RESERVATIONS}
    options = [f"--vary={name}={','.join(map(str, values))}" for name, values in grid.items()]
    together = timed_sweep(folder / "16.zarr", "fernandes-phelan", *options)[0]
    table(
        ["16 commands, s", "One sweep, s", "Ratio"],
        [f"{separate:.0f}", f"{together:.0f}", f"{together / separate:.0%}"],
    )


def as_it_grows(folder: Path) -> None:
    rows = []
    for size in SIZES:
        store = folder / f"{size}.zarr"
        seconds, driver = timed_sweep(store, "ramsey", f"--vary=gamma=1:4:{size}")
        paths = list(store.rglob("*"))
        disk = sum(path.stat().st_size for path in paths) / 1e6
        rows.append([size, len(paths), f"{disk:.0f}", f"{driver:.0f}", f"{seconds:.0f}"])
    table(["Calibrations", "Files and folders", "Disk, MB", "Driver, MB", "Seconds"], *rows)


def main() -> None:
    timed_run("fernandes-phelan", "--set", "max_iterations=1")  # compiles
    with TemporaryDirectory() as folder:
        beside_commands(Path(folder))
        as_it_grows(Path(folder))
