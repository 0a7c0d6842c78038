"""Worker processes on this machine. They can start before the driver has imported Dask.

They are fresh interpreters rather than multiprocessing children, so a user's script needs no
`if __name__ == "__main__"` guard and is never run a second time.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from dask.system import CPU_COUNT

# Each takes about 300 MB, and a small model cannot use more than eight.
DEFAULT_WORKERS = min(CPU_COUNT, 8)
# One thread for each worker process. The libraries read these when they are imported.
SINGLE_THREADED = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
Process = subprocess.Popen[bytes]


class Started(NamedTuple):
    """Workers that load their libraries, and then wait for a scheduler's address."""

    processes: list[Process]
    folder: Path


@contextmanager
def started(count: int = DEFAULT_WORKERS) -> Iterator[Started]:
    with scratch() as folder:
        processes = [launch(Path(folder)) for _ in range(count)]
        try:
            yield Started(processes, Path(folder))
        finally:
            end(processes)


def scratch() -> tempfile.TemporaryDirectory[str]:
    # NFS will not remove a folder while some process has a file open in it.
    return tempfile.TemporaryDirectory(prefix="dyninc-", ignore_cleanup_errors=True)


def launch(folder: Path) -> Process:
    # Workers must import this copy of the package, however the driver came by it.
    search_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    with (folder / "workers.log").open("ab") as log:
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "dyninc", "worker", str(folder)],
            bufsize=0,
            stdin=subprocess.PIPE,  # a worker ends when this closes, also if we are killed
            stdout=log,
            stderr=log,
            env={**os.environ, **SINGLE_THREADED, "PYTHONPATH": search_path},
            start_new_session=True,  # Ctrl-C is for the driver
        )


def end(processes: list[Process]) -> None:
    for process in processes:
        process.kill()
    for process in processes:
        if process.stdin is not None:
            process.stdin.close()
        process.wait()
