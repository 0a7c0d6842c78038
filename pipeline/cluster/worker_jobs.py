"""Keeps as many of a run's worker jobs in SLURM's queue as the profile asks and the site allows.

dask-jobqueue writes their script, but does not submit it. It would send all jobs at once, under
the shell's SBATCH_* variables, and lose one that was refused or queued without an answer.
"""

import re
from contextlib import suppress
from threading import Event

from pipeline.cluster import commands
from pipeline.cluster.commands import AtLimit, Job, NoAnswer
from pipeline.cluster.lost_jobs import WORKER_NAME, LostJobs
from pipeline.cluster.scripts import Scripts, cluster_of
from tasks.errors import RunError

MAX_FAILED_STARTS = 3  # for each job, with no worker connected in between
ENDING = ("COMPLETING", "COMPLETED", "CANCELLED", "FAILED", "TIMEOUT", "NODE_FAIL")
RUNNING_LIMIT = re.compile(r"(Max|Grp)Jobs")  # in the reason why a job waits


class WorkerJobs:
    def __init__(self, scripts: Scripts, address: str) -> None:
        self.scripts, self.wanted = scripts, scripts.profile.jobs
        self.failed_starts = 0
        self.notices: dict[str, str] = {}  # the first of each kind
        self.closing, self.lost = Event(), LostJobs()
        self._address, self._cluster = address, cluster_of(scripts.worker())
        self._live: dict[str, Job] = {}
        self._most = 1  # jobs that we have had at once
        self._has_cleared = False
        self._last_ended = self._obstacle = ""

    @property
    def keep_failing(self) -> bool:
        return self.failed_starts >= MAX_FAILED_STARTS * self._most

    def top_up(self) -> None:
        """Replace the jobs that have ended. This may wait long for SLURM."""
        try:
            self._look()
        except RunError as error:  # which says nothing about our jobs
            self._note_silence(error)
            return
        try:
            while len(self._live) < self.wanted and not self.closing.is_set():
                self._add()
            self._obstacle = ""
        except NoAnswer as error:  # if the job was queued, the next look finds it by its name
            self._note_silence(error)
        except RunError as error:
            self._note_refusal(error)

    def cancel_renamed(self) -> None:
        """The rest are cancelled by their name, which a profile or a site may change."""
        if ids := [job.id for job in self._live.values() if job.name != self.scripts.worker_name]:
            with suppress(RunError):
                commands.call("scancel", *commands.on(self._cluster), *ids)

    def diagnosis(self) -> list[str]:
        jobs = list(self._live.values())
        lines = [f"Job {job.id} is {job.state} ({job.reason})." for job in jobs[:3]]
        logged = self._last_ended or (jobs[0].id if jobs else "")
        return list(filter(None, [*lines, self._obstacle, logged and self._end_of_log(logged)]))

    def _look(self) -> None:
        name = self.scripts.worker_name
        if not self._has_cleared:  # of jobs that would call an earlier sitting's scheduler
            commands.call(*commands.cancelling(name, self._cluster), stop=self.closing)
            self._has_cleared = True
        live = {
            job.id: job
            for job in commands.listed("--me", self._cluster, self.closing)
            if (job.id in self._live or job.name == name) and job.state not in ENDING
        }
        for lost in [job for job in live if job in self.lost]:
            commands.call("scancel", *commands.on(self._cluster), lost, stop=self.closing)
            del live[lost]
            self.notices.setdefault(
                "lost", f"Worker job {lost} went silent. It is replaced, and its tasks run again."
            )
        for ended in self._live.keys() - live.keys():
            self.failed_starts += 1
            self._last_ended = ended
        self._live = live
        if barred := [job for job in live.values() if RUNNING_LIMIT.search(job.reason)]:
            self._note_limit(len(live) - len(barred), barred[0].reason)

    def _add(self) -> None:
        script = self.scripts.worker(self._address, WORKER_NAME)
        job = commands.submit(script=script, stop=self.closing)
        self._live = {**self._live, job: Job(job, "PENDING", "just submitted")}
        self._most = max(self._most, len(self._live))

    def _note_silence(self, error: RunError) -> None:
        self._obstacle = f"SLURM did not answer ({error})."
        self.notices.setdefault("silence", f"{self._obstacle} The run goes on, and asks again.")

    def _note_refusal(self, error: RunError) -> None:
        self._obstacle = f"SLURM refused a worker job ({error})."
        if isinstance(error, AtLimit):
            self._note_limit(len(self._live), str(error))
            return
        self.notices.setdefault("refusal", f"{self._obstacle} The run goes on, and asks again.")
        if not self._live:
            self.failed_starts += 1

    def _note_limit(self, allowed: int, reason: str) -> None:
        self.notices.setdefault(
            "limit",
            f"A limit on your jobs allows {allowed} of the profile's {self.wanted} worker jobs "
            f"({reason}). The run takes more when it may. For more workers in fewer jobs, raise "
            "`cores` and `memory`.",
        )

    def _end_of_log(self, job: str) -> str:
        log = self.scripts.log("worker", job)
        try:
            lines = log.read_text(errors="replace").splitlines()[-15:]
        except OSError:
            return f"Job {job} wrote no log."
        return "\n".join([f"{log} ends:", *lines])
