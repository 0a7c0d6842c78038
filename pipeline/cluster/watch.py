"""Looks out for workers that are short of memory, or unlike the driver.

Functions and classes that are defined inside others travel to the cluster whole. So they work
where this module cannot be imported.
"""

import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from dask.utils import format_bytes
from distributed import Client, WorkerPlugin

from pipeline.cluster.machine import Machine, differences, this_machine
from tasks.errors import RunError

ARRIVALS = "dyninc-arrivals"  # the plugin's name, and the topic of its events
MEMORY_RESTARTS = "worker-restart-memory"  # the topic on which Dask's nannies report
LOOK_SECONDS = 2.0
PAUSE_SECONDS = 60.0  # an idle worker that has freed no memory by then never will
MAX_DEATHS = 3  # of workers under one task, once memory is known to be short
MORE_MEMORY = (
    "Raise `memory` in the cluster profile, which a job's `cores` workers share, or "
    "`--memory-limit` for workers of your own"
)


def inspection() -> Callable[[], dict[str, Any]]:
    """A function that says, where it runs, what hides our packages or else what machine it is."""

    def inspect() -> dict[str, Any]:
        try:
            from dyninc.packages import refuse_hidden

            refuse_hidden()
            from pipeline.cluster.machine import this_machine

            return {"machine": this_machine()}
        except ImportError as error:  # the first task tells of a package that is missing
            return {"hidden": str(error)} if error.name is None else {}

    return inspect


def refuse_hidden(report: dict[str, Any]) -> None:
    if "hidden" in report:
        raise RunError(f"On the cluster, {report['hidden']}")


class Watch:
    def __init__(self, client: Client, tell: Callable[[str], None]) -> None:
        self._client, self._tell = client, tell
        self._reports: deque[dict[str, Any]] = deque()  # the client's own thread adds to it
        self._machines: list[Machine] = []
        self._stuck_since: dict[str, float] = {}
        self._looked, self._has_restarts = time.monotonic(), False

        client.subscribe_topic(MEMORY_RESTARTS, self._note_restart)
        client.subscribe_topic(ARRIVALS, lambda event: self._reports.append(event[1]))
        with suppress(OSError):  # a worker died meanwhile; the scheduler has the plugin even so
            client.register_plugin(_announcer(), name=ARRIVALS)
        # Those that are there may have spoken before the scheduler knew that we listen.
        self._reports.extend(client.run(inspection(), on_error="ignore").values())

    def look(self) -> None:
        while self._reports:
            refuse_hidden(report := self._reports.popleft())
            if "machine" in report and report["machine"] not in self._machines:
                self._machines.append(report["machine"])
        for notice in differences(this_machine(), self._machines):
            self._tell(notice)
        if time.monotonic() - self._looked > LOOK_SECONDS:
            self._looked = time.monotonic()
            self._check_memory()

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be gone
            self._client.unsubscribe_topic(MEMORY_RESTARTS)
            self._client.unsubscribe_topic(ARRIVALS)
            self._client.unregister_worker_plugin(ARRIVALS)

    def _note_restart(self, _: object) -> None:
        self._has_restarts = True

    def _check_memory(self) -> None:
        def survey(dask_scheduler: Any) -> tuple[dict[str, int], dict[str, int], int]:
            workers = list(dask_scheduler.workers.values())
            paused = [worker for worker in workers if worker.status.name == "paused"]
            # Tasks that a paused worker holds wait for it. One that it has begun may free memory.
            stuck = {
                worker.address: worker.memory.process
                for worker in paused
                if not worker.executing and (worker.processing or len(paused) == len(workers))
            }
            deaths = [task.suspicious for worker in workers for task in worker.processing]
            return {w.address: w.memory_limit for w in paused}, stuck, max(deaths, default=0)

        limits, stuck, deaths = self._client.run_on_scheduler(survey)
        if self._has_restarts:
            self._tell(f"Dask restarted a worker that ran out of memory. {MORE_MEMORY}.")
            if deaths >= MAX_DEATHS:
                raise RunError(f"Workers keep running out of memory. {MORE_MEMORY}, then resume.")
        for limit in limits.values():
            self._tell(
                f"Dask paused a worker that is near its {format_bytes(limit)} of memory. "
                f"{MORE_MEMORY}."
            )
        self._stuck_since = {name: self._stuck_since.get(name, self._looked) for name in stuck}
        for name, since in self._stuck_since.items():
            if self._looked - since > PAUSE_SECONDS:
                raise RunError(
                    f"The run waits for a worker that Dask has paused, since it uses "
                    f"{format_bytes(stuck[name])} of its {format_bytes(limits[name])} of memory. "
                    f"{MORE_MEMORY}, then resume."
                )


def _announcer() -> WorkerPlugin:
    """A worker reports before its first task, which a hidden package would not let it survive."""
    inspect, topic = inspection(), ARRIVALS

    class Announcer(WorkerPlugin):
        async def setup(self, worker: Any) -> None:
            await worker.scheduler.log_event(topic=topic, msg=inspect())

    return Announcer()
