"""Notices the worker jobs that SLURM lists as running, though their node has gone silent.

Dask drops a worker after 30 seconds without an answer from its machine, and runs its tasks again.
SLURM waits five minutes by default, and for ever if it reaches the node over another network.
"""

import re
from collections import defaultdict

from distributed import Scheduler, SchedulerPlugin, Status
from distributed.metrics import time
from distributed.scheduler import WorkerState

# The job's shell expands this, and Dask adds a number if the job has several workers.
WORKER_NAME = "job-$SLURM_JOB_ID"
SILENCE_SECONDS = 45  # long enough for a job to restart a worker that ran out of memory


class LostJobs(SchedulerPlugin):
    def __init__(self) -> None:
        self._workers: dict[str, dict[str, WorkerState]] = defaultdict(dict)

    def add_worker(self, scheduler: Scheduler, worker: str) -> None:
        state = scheduler.workers[worker]
        if named := re.match(r"job-(\d+)", name := str(state.name)):
            self._workers[named[1]][name] = state

    def __contains__(self, job: str) -> bool:
        """Whether it had workers, and has been without any for long."""
        workers = list(self._workers.get(job, {}).values())
        return bool(workers) and all(
            worker.status == Status.closed and time() - worker.last_seen > SILENCE_SECONDS
            for worker in workers
        )
