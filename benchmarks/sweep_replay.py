"""Simulated: how busy a sweep keeps 512 workers.

The turns of a few real calibrations are recorded. The real driver, store and scheduler then run a
large sweep, in real time, on workers that only wait as long and return the recorded bytes.
"""

import pickle
import subprocess
import sys
import time
from functools import cache, partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

from benchmarks.common import table
from model_specs.calibrations.design import Design
from pipeline.cluster.choice import Where
from pipeline.cluster.local import local_pool
from pipeline.runs.driver import drive
from pipeline.runs.sweeps.dispatch import Dispatcher
from pipeline.runs.sweeps.planning import new_sweep
from pipeline.runs.sweeps.turns import Ticket, Turn, prepared, take_turn
from pipeline.store.packing import file_of, read_packed

MODEL, BETAS = "fernandes-phelan", [0.8, 0.85, 0.88, 0.9]
PROCESSES, THREADS = 4, 128  # a thread that waits stands for a worker
SIZES = (1024, 4096)


def record() -> list[list[Turn]]:
    """The turns of each calibration."""
    recorded = []
    with new_sweep(MODEL, Design.of({"beta": BETAS}), {}) as header:
        for number in range(len(BETAS)):
            file, turns = header.contents / file_of(number), []
            prepared(read_packed(file)).compile()
            while not turns or turns[-1].outcome.status == "unfinished":
                turns.append(
                    take_turn(Ticket("", 1), turns[-1].data if turns else file.read_bytes())
                )
            recorded.append(turns)
    return recorded


@cache
def _recorded(file: Path) -> list[list[Turn]]:
    return pickle.loads(file.read_bytes())


def waiting_turn(file: Path, ticket: Ticket, data: bytes, *_: Any) -> Turn:
    turns = _recorded(file)[int(Path(ticket.file).stem) % len(BETAS)]
    turn = turns[next((i + 1 for i, own in enumerate(turns) if own.data == data), 0)]
    time.sleep(turn.seconds)
    return turn


def replay(folder: Path, recording: Path, size: int, client: Any) -> list[object]:
    spans = []

    def timed(*arguments: Any) -> None:
        began = time.perf_counter()
        run(*arguments)
        spans.append(time.perf_counter() - began)

    design, run = Design.of({"seed": range(size // len(BETAS)), "beta": BETAS}), Dispatcher.run
    with (
        new_sweep(MODEL, design, {}) as header,
        patch.object(Dispatcher, "take_turn", staticmethod(partial(waiting_turn, recording))),
        patch.object(Dispatcher, "run", timed),
    ):
        done = drive(folder / f"{size}.zarr", {}, Where(client=client), new=header, progress=False)
    assert done.header.status == "converged"
    work = size / len(BETAS) * sum(turn.seconds for own in _recorded(recording) for turn in own)
    return [size, f"{work:.0f}", f"{spans[0]:.0f}", f"{work / spans[0] / PROCESSES / THREADS:.0%}"]


def main() -> None:
    with TemporaryDirectory() as name, local_pool(1) as pool:
        folder, client = Path(name), pool.client
        (recording := folder / "turns.pickle").write_bytes(pickle.dumps(record()))
        command = [sys.executable, "-m", "distributed.cli.dask_worker", client.scheduler.address]
        command += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command += ["--no-nanny", "--memory-limit", "0", "--preload", __name__, "--nthreads"]
        counts = [THREADS - 1] + [THREADS] * (PROCESSES - 1)  # the pool has one of its own
        workers = [subprocess.Popen([*command, str(n)], stderr=subprocess.DEVNULL) for n in counts]
        try:
            client.wait_for_workers(1 + PROCESSES, timeout=120)
            rows = [replay(folder, recording, size, client) for size in SIZES]
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    table(["Calibrations", "Work, s", "Seconds", "Workers busy"], *rows)
