"""A scheduler in this process and workers on this machine, all on loopback."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from distributed import Client, LocalCluster

from pipeline.cluster.pool import Pool, own_scheduler
from pipeline.cluster.processes import (
    DEFAULT_WORKERS,
    Process,
    Started,
    end,
    launch,
    scratch,
    started,
)
from pipeline.starting import loading
from tasks.errors import RunError

MAX_DEATHS_IN_A_ROW = 3  # of each worker, with none connected in between


class LocalPool(Pool):
    patience = 120.0
    is_watched = False

    def __init__(
        self, client: Client, address: str, processes: list[Process], folder: Path
    ) -> None:
        super().__init__(client)
        self.address, self.processes, self.folder, self._deaths = address, processes, folder, 0
        for process in processes:
            self._invite(process)

    def _invite(self, process: Process) -> None:
        assert process.stdin is not None
        with suppress(BrokenPipeError):  # it has died, and will be replaced
            process.stdin.write(f"{self.address}\n".encode())

    def batches(self) -> int:
        return len(self.processes)

    def maintain(self) -> None:
        for number, process in enumerate(self.processes):
            if process.poll() is not None:
                process.communicate()
                self._deaths += 1
                self.processes[number] = launch(self.folder)
                self._invite(self.processes[number])
        if self._deaths and self.size():
            self._deaths = 0
        if self._deaths > MAX_DEATHS_IN_A_ROW * len(self.processes):
            log = (self.folder / "workers.log").read_text(errors="replace").splitlines()
            raise RunError("Workers keep dying. Their log ends:\n" + "\n".join(log[-15:]))
        super().maintain()

    def diagnosis(self) -> str:
        return "They could not start on this machine. Try fewer with --workers."


@contextmanager
def local_pool(workers: int | None, early: Started | None = None) -> Iterator[Pool]:
    with ExitStack() as stack:
        processes, folder = early or stack.enter_context(started(workers or DEFAULT_WORKERS))
        with loading(), own_scheduler(stack):
            cluster = LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:8787",
                silence_logs=logging.CRITICAL,
            )
        stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        stack.callback(end, processes)  # before the scheduler, which would wait for them
        yield LocalPool(client, cluster.scheduler_address, processes, folder)


@contextmanager
def thread_pool() -> Iterator[Pool]:
    """One worker in this process, and no dashboard: a quick run would end before either loaded."""
    with ExitStack() as stack:
        folder = stack.enter_context(scratch())
        with loading(), own_scheduler(stack):
            cluster = LocalCluster(
                n_workers=1,
                threads_per_worker=1,
                processes=False,
                protocol="tcp://",
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                local_directory=folder,
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
        stack.enter_context(cluster)
        pool = Pool(stack.enter_context(Client(cluster, set_as_default=False)))
        pool.has_dashboard = pool.is_watched = False
        yield pool
