"""A scheduler in this process and workers on this machine, all on loopback.

Workers are fresh interpreters rather than multiprocessing children, so a user's script needs
no `if __name__ == "__main__"` guard and is never run a second time.
"""

import logging
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from dask.system import CPU_COUNT
from distributed import Client, LocalCluster

from pipeline.cluster.pool import SINGLE_THREADED, Pool, own_scheduler
from tasks.errors import RunError

DEFAULT_MAX_WORKERS = 8  # each takes about 300 MB, and a small model cannot use more
MAX_DEATHS_IN_A_ROW = 3  # of each worker, with none connected in between


class LocalPool(Pool):
    patience = 120.0

    def __init__(self, client: Client, address: str, count: int, folder: Path) -> None:
        super().__init__(client)
        self.address, self.folder, self._deaths = address, folder, 0
        self.processes = [self._launch() for _ in range(count)]

    def _launch(self) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-P", "-m", "dyninc", "worker"]
        command += [self.address, str(self.folder)]
        # Workers must import this copy of the package, however the driver came by it.
        search_path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
        with (self.folder / "workers.log").open("ab") as log:
            return subprocess.Popen(
                command,
                stdin=subprocess.PIPE,  # a worker ends when this closes, also if we are killed
                stdout=log,
                stderr=log,
                env={**os.environ, **SINGLE_THREADED, "PYTHONPATH": search_path},
                start_new_session=True,  # Ctrl-C is for the driver
            )

    def batches(self) -> int:
        return len(self.processes)

    def maintain(self) -> None:
        for number, process in enumerate(self.processes):
            if process.poll() is not None:
                process.communicate()
                self._deaths += 1
                self.processes[number] = self._launch()
        if self._deaths and self.size():
            self._deaths = 0
        if self._deaths > MAX_DEATHS_IN_A_ROW * len(self.processes):
            log = (self.folder / "workers.log").read_text(errors="replace").splitlines()
            raise RunError("Workers keep dying. Their log ends:\n" + "\n".join(log[-15:]))
        super().maintain()

    def diagnosis(self) -> str:
        return "They could not start on this machine. Try fewer with --workers."

    def close(self) -> None:
        for process in self.processes:
            process.kill()
        for process in self.processes:
            process.communicate()


@contextmanager
def local_pool(workers: int | None) -> Iterator[Pool]:
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dyninc-")))
        with own_scheduler(stack):
            cluster = LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:8787",
                silence_logs=logging.CRITICAL,
            )
        stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        count = workers or min(CPU_COUNT, DEFAULT_MAX_WORKERS)
        pool = LocalPool(client, cluster.scheduler_address, count, folder)
        stack.callback(pool.close)
        yield pool
