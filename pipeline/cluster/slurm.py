"""Workers as SLURM jobs, through dask-jobqueue, held at the number that the profile asks for."""

import getpass
import logging
import os
import socket
import subprocess
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import psutil
from dask_jobqueue.slurm import SLURMCluster, SLURMJob
from distributed import Client, Security

from model_specs import InputError
from model_specs.errors import suggestion
from pipeline.cluster import commands
from pipeline.cluster.directions import running_directions
from pipeline.cluster.pool import Pool, own_scheduler
from pipeline.cluster.profile import Profile, seconds
from pipeline.cluster.scripts import ANY_INTERFACE, CERTIFICATE_FILE, KEY_FILE, Scripts
from tasks.errors import RunError

QUICKEST_POLL, SLOWEST_POLL = 2.0, 30.0  # seconds between calls to squeue while workers are missing
MAX_FAILED_STARTS = 3  # for each job, with no worker connected in between


class WorkerJob(SLURMJob):  # type: ignore[misc]
    refusal = ""

    def __init__(self, *arguments: Any, security: Any = None, **options: Any) -> None:
        # Our own arguments name the keys, with quotes.
        super().__init__(*arguments, **options)

    async def start(self) -> None:
        try:
            await super().start()
        except RuntimeError as error:  # it would be lost in the event loop
            self.refusal = str(error).rpartition("stderr:")[2].strip()


class SlurmPool(Pool):
    def __init__(self, client: Client, cluster: SLURMCluster, scripts: Scripts) -> None:
        super().__init__(client)
        self.cluster, self.scripts, self.profile = cluster, scripts, scripts.profile
        self.patience = seconds(self.profile.start_timeout)
        self._polled, self._interval = time.monotonic(), QUICKEST_POLL
        self._failed_starts, self._last_failure = 0, ""
        self._hold()

    def directions(self) -> list[str]:
        return running_directions(self.cluster.scheduler, self.scripts.folder)

    def batches(self) -> int:
        return self.profile.jobs * self.profile.cores

    def maintain(self) -> None:
        super().maintain()
        connected = self.size()
        if connected:
            self._failed_starts = 0
        if connected >= self.batches():
            self._interval = QUICKEST_POLL
        elif time.monotonic() - self._polled > self._interval:
            self._polled, self._interval = time.monotonic(), min(1.3 * self._interval, SLOWEST_POLL)
            self._replace_ended()
        if self._failed_starts >= MAX_FAILED_STARTS * self.profile.jobs:
            raise RunError(f"Worker jobs keep ending before they connect. {self.diagnosis()}")

    def _replace_ended(self) -> None:
        jobs = {
            name: job
            for name, job in self.cluster.workers.copy().items()
            if job.job_id or job.refusal
        }
        try:
            live = commands.live_jobs(job.job_id for job in jobs.values())
        except RunError:
            return  # a busy controller says nothing about our jobs
        ended = [name for name, job in jobs.items() if job.job_id not in live]
        for name in ended:
            self._failed_starts += 1
            self._last_failure = self._describe(jobs[name])
        if ended:
            self.cluster.sync(self.cluster.scale_down, ended)
        self._hold()

    def _hold(self) -> None:
        """A fixed number, since adaptive scaling releases workers between iterations."""
        self.cluster.scale(jobs=self.profile.jobs)

    def _describe(self, job: WorkerJob) -> str:
        if job.refusal:
            return f"SLURM refused a job: {job.refusal}"
        log = self.scripts.log("worker", str(job.job_id))
        try:
            lines = log.read_text(errors="replace").splitlines()[-15:]
        except OSError:
            return f"Job {job.job_id} wrote no log."
        return "\n".join([f"{log} ends:", *lines])

    def diagnosis(self) -> str:
        jobs, lines = [job for job in self.cluster.workers.copy().values() if job.job_id], []
        with suppress(RunError):
            states = commands.live_jobs(job.job_id for job in jobs)
            lines += [f"Job {job} is {state}." for job, state in list(states.items())[:3]]
        lines.append(self._last_failure or "".join(map(self._describe, jobs[:1])))
        if self.profile.interface is None:
            lines.append(
                "The profile names no `interface`, so workers on other nodes cannot connect."
            )
        return "\n".join([*lines, "Correct the profile or raise its start_timeout, then resume."])


def check(scripts: Scripts) -> None:
    """Refuse, before a store is made, what could never start from this machine."""
    _listening(scripts.profile)
    commands.try_out(scripts.worker(), "worker")


@contextmanager
def slurm_pool(scripts: Scripts) -> Iterator[Pool]:
    profile = scripts.profile
    with ExitStack() as stack:
        security = stack.enter_context(_keys(scripts))
        stack.enter_context(_jobs_end_with_us(scripts.worker_name))
        options = {**_listening(profile), "dashboard_address": profile.dashboard}
        with own_scheduler(stack):
            cluster = SLURMCluster(
                job_cls=WorkerJob,  # type: ignore[arg-type]
                security=security,
                scheduler_options=options,
                silence_logs=logging.CRITICAL,
                **scripts.worker_options(),
            )
        stack.enter_context(cluster)
        yield SlurmPool(
            stack.enter_context(Client(cluster, set_as_default=False)), cluster, scripts
        )


def _listening(profile: Profile) -> dict[str, str]:
    interface = profile.scheduler_interface or profile.interface
    if interface is None:
        return {"host": "127.0.0.1"}
    if interface == ANY_INTERFACE:
        return {}
    if interface not in (known := list(psutil.net_if_addrs())):
        raise InputError(
            f"cluster.scheduler_interface: {socket.gethostname()}, where the driver runs, has no "
            f"interface {interface!r}. {suggestion(interface, known)}"
        )
    return {"interface": interface}


@contextmanager
def _keys(scripts: Scripts) -> Iterator[Security | None]:
    """A fresh key that only its owner can read, for as long as the workers need it."""
    key, certificate = scripts.folder / KEY_FILE, scripts.folder / CERTIFICATE_FILE
    made = Security.temporary()
    texts = {key: made.tls_worker_key, certificate: made.tls_ca_file} if scripts.profile.tls else {}
    try:
        scripts.folder.mkdir(exist_ok=True)
        for path, text in texts.items():
            path.unlink(missing_ok=True)
            with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
                file.write(text)
    except OSError as error:
        raise RunError(f"Cannot write to {scripts.folder}: {error.strerror}.") from None
    try:
        # Files for every role, since dask-jobqueue would copy keys in memory to files of its own.
        roles = ("client", "scheduler", "worker")
        files = {f"tls_{role}_key": str(key) for role in roles}
        files |= {f"tls_{role}_cert": str(certificate) for role in roles}
        yield Security(True, tls_ca_file=str(certificate), **files) if texts else None
    finally:
        for path in texts:
            path.unlink(missing_ok=True)


@contextmanager
def _jobs_end_with_us(name: str) -> Iterator[None]:
    """Cancel the run's worker jobs now, and when this process ends, even by SIGKILL."""
    cancel = ["scancel", f"--user={getpass.getuser()}", f"--name={name}"]
    commands.call(*cancel)
    wait_then_run = ["sh", "-c", "trap '' TERM HUP; read _; exec \"$@\"", "sh", *cancel]
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(wait_then_run, stdin=subprocess.PIPE, start_new_session=True, **quiet):
        yield
