"""Whole runs beside those of the last release, which is unpacked from git for the purpose.

That release has default settings. This one runs to the width at which that one ended, and then
with default settings too.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from typing import Any

from benchmarks.common import table, timed_run
from tests.helpers import ROOT

COMMIT = "9250f86"
MODELS = ("fernandes-phelan", "life-cycle", "four-incomes")


def width_of(run: dict[str, Any]) -> float:
    """As a share of the money at stake."""
    widest = max(own["upper"] - own["lower"] for own in run["payoff"].values())
    return float(widest / run["money_at_stake"])


def compile_seconds(environment: dict[str, str]) -> float:
    """The environment's cache is empty at first."""
    cold, warm = (timed_run(MODELS[0], "--set=max_iterations=1", env=environment) for _ in range(2))
    return float(cold["wall"] - warm["wall"])


def compare(model: str, old: dict[str, str], new: dict[str, str]) -> list[list[object]]:
    then = timed_run(model, env=old)
    runs = {
        COMMIT: then,
        "now, to that width": timed_run(model, f"--set=width_tolerance={width_of(then)}", env=new),
        "now, by default": timed_run(model, env=new),
    }
    return [
        [
            model,
            name,
            run["status"],
            f"{width_of(run):.1e}",
            f"{run['wall']:.1f}",
            f"{then['wall'] / run['wall']:.2f}",
        ]
        for name, run in runs.items()
    ]


def main(*models: str) -> None:
    archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True, check=True)
    with (
        tempfile.TemporaryDirectory() as folder,
        tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files,
    ):
        files.extractall(folder, filter="data")
        old, new = (
            {**os.environ, "PYTHONPATH": str(path), "NUMBA_CACHE_DIR": f"{folder}/cache"}
            for path in (folder, ROOT)
        )
        table(
            ["First compile", COMMIT, "now"],
            ["Seconds", *(f"{compile_seconds(release):.0f}" for release in (old, new))],
        )
        rows = [row for model in models or MODELS for row in compare(model, old, new)]
    table(["Model", "Release", "Status", "Width", "Seconds", "Speed-up"], *rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
