"""Runs the real command, and watches the time and memory of all its processes."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil


def timed_run(
    model: str, *options: str, store: Path | None = None, env: Any = None
) -> dict[str, Any]:
    """The run's JSON, with `wall` seconds from start to exit and peak `megabytes`."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "pipeline", "run", model, "--json", *options]
        command += ["--out", str(store or Path(folder) / "run.zarr")]
        began, peak = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=env)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.1)
        result: dict[str, Any] = json.loads(process.stdout.read())
    return {**result, "wall": time.perf_counter() - began, "megabytes": peak / 1e6}


def table(*rows: list[object]) -> None:
    """In Markdown; the first row is the heading."""
    lines = [" | ".join(map(str, row)) for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]]]
    print(*(f"| {line} |" for line in lines), "", sep="\n", flush=True)
