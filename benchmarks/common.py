"""Ways to run a model and watch it."""

import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import Event
from typing import Any

import psutil
from distributed import Client

from model_specs.schema import ModelSpec
from pipeline import solve
from pipeline.cluster.choice import Where
from pipeline.runs.driver import drive, new_header
from pipeline.store.records import Run
from tests.helpers import baseline


def timed_run(
    model: str, *options: str, store: Path | None = None, env: Any = None
) -> dict[str, Any]:
    """The real command's JSON, with `wall` seconds from start to exit and peak `megabytes`."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-P", "-m", "pipeline", "run", model, "--json", *options]
        command += ["--out", str(store or Path(folder) / "run.zarr")]
        began, peak = time.perf_counter(), 0
        process = psutil.Popen(command, stdout=subprocess.PIPE, env=env)
        while process.poll() is None:
            with suppress(psutil.Error):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(member.memory_info().rss for member in family))
            time.sleep(0.1)
        result: dict[str, Any] = json.loads(process.stdout.read())
    return {**result, "wall": time.perf_counter() - began, "megabytes": peak / 1e6}


def observed_run(
    model: ModelSpec, client: Client, observer: Callable[..., object], **settings: Any
) -> Run:
    """`observer(history, state, result)` sees each iteration. Returning True ends the run."""
    stop = Event()

    def watch(*arguments: Any) -> None:
        if observer(*arguments) is True:
            stop.set()

    with tempfile.TemporaryDirectory() as folder:
        options: dict[str, Any] = {
            "new": new_header(model, settings),
            "progress": False,
            "stop": stop,
        }
        return drive(
            Path(folder) / "run.zarr", {}, Where(client=client), observers=[watch], **options
        )


def warm_up(client: Client) -> None:
    """So that the workers' imports are not timed."""
    solve(baseline(beta=0.3), client=client, max_iterations=3, progress=False)


def table(*rows: list[object]) -> None:
    """In Markdown; the first row is the heading."""
    lines = [" | ".join(map(str, row)) for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]]]
    print(*(f"| {line} |" for line in lines), "", sep="\n", flush=True)
