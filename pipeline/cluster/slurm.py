"""Workers as SLURM jobs, held at the number that the profile asks for."""

import logging
import os
import socket
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import dask
import psutil
from distributed import Client, Scheduler, Security, SpecCluster

from model_specs import InputError
from model_specs.errors import suggestion
from pipeline.cluster import commands
from pipeline.cluster.directions import running_directions
from pipeline.cluster.pool import Pool, own_scheduler
from pipeline.cluster.profile import Profile, seconds
from pipeline.cluster.scripts import ANY_INTERFACE, CERTIFICATE_FILE, KEY_FILE, Scripts, cluster_of
from pipeline.cluster.worker_jobs import WorkerJobs
from tasks.errors import RunError

QUICKEST_POLL, SLOWEST_POLL = 2.0, 30.0  # seconds between calls to squeue while workers are missing
# A user's own pattern is for some proxy, and would hide the address that the tunnel needs.
PLAIN_LINK = {"distributed.dashboard.link": "{scheme}://{host}:{port}/status"}


class SlurmPool(Pool):
    def __init__(self, client: Client, scheduler: Scheduler, scripts: Scripts) -> None:
        super().__init__(client)
        self.scripts, self.profile = scripts, scripts.profile
        self._scheduler = scheduler
        self.patience = seconds(self.profile.start_timeout)
        self._jobs = WorkerJobs(scripts, scheduler.address)
        scheduler.add_plugin(self._jobs.lost)
        # In a thread, so that a slow controller holds up neither an iteration nor a stop.
        self._caller = ThreadPoolExecutor(1)
        self._round = self._caller.submit(self._jobs.top_up)
        self._polled, self._interval = time.monotonic(), QUICKEST_POLL
        if ignored := scripts.ignored_variables():
            self.tell(ignored)

    def directions(self) -> list[str]:
        return running_directions(self._scheduler, self.scripts.folder)

    def batches(self) -> int:
        return self.profile.jobs * self.profile.cores

    def maintain(self) -> None:
        for notice in list(self._jobs.notices.values()):
            self.tell(notice)
        super().maintain()
        connected = self.size()
        if connected:
            self._jobs.failed_starts = 0
        if self._jobs.keep_failing:
            raise RunError(f"Worker jobs keep ending before they connect. {self.diagnosis()}")
        if connected >= self.batches():
            self._interval = QUICKEST_POLL
        elif not self._round.done():
            self._polled = time.monotonic()
        elif time.monotonic() - self._polled > self._interval:
            self._round.result()
            self._round = self._caller.submit(self._jobs.top_up)
            self._polled, self._interval = time.monotonic(), min(1.3 * self._interval, SLOWEST_POLL)

    def close(self) -> None:
        self._jobs.closing.set()
        self._caller.shutdown()
        self._jobs.cancel_renamed()

    def diagnosis(self) -> str:
        lines = self._jobs.diagnosis()
        if self.profile.interface is None:
            lines.append(
                "The profile names no `interface`, so workers on other nodes cannot connect."
            )
        return "\n".join([*lines, "Correct the profile or raise its start_timeout, then resume."])


def check(scripts: Scripts) -> None:
    """Refuse, before a store is made, what could never start from this machine."""
    _listening(scripts.profile)
    try:
        commands.try_out(scripts.worker(), "worker")
    except commands.NoAnswer:
        if "SLURM_JOB_ID" not in os.environ:  # in a job, nobody is there to try again
            raise


@contextmanager
def slurm_pool(scripts: Scripts) -> Iterator[Pool]:
    profile = scripts.profile
    with ExitStack() as stack:
        security = stack.enter_context(_keys(scripts))
        stack.enter_context(dask.config.set(PLAIN_LINK))
        options = {
            **_listening(profile),
            "dashboard_address": profile.dashboard,
            "protocol": scripts.protocol,
            "security": security,
        }
        with own_scheduler(stack):
            cluster = SpecCluster(
                scheduler={"cls": Scheduler, "options": options},
                security=security,
                silence_logs=logging.CRITICAL,
            )
        stack.enter_context(cluster)
        client = stack.enter_context(Client(cluster, set_as_default=False))
        stack.enter_context(_jobs_end_with_us(scripts))
        assert cluster.scheduler is not None
        yield stack.enter_context(closing(SlurmPool(client, cluster.scheduler, scripts)))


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
        roles = ("client", "scheduler", "worker")
        files = {f"tls_{role}_key": str(key) for role in roles}
        files |= {f"tls_{role}_cert": str(certificate) for role in roles}
        yield Security(True, tls_ca_file=str(certificate), **files) if texts else None
    finally:
        for path in texts:
            path.unlink(missing_ok=True)


@contextmanager
def _jobs_end_with_us(scripts: Scripts) -> Iterator[None]:
    """Cancel the run's worker jobs when this process ends, even by SIGKILL."""
    cancel = commands.cancelling(scripts.worker_name, cluster_of(scripts.worker()))
    wait_then_run = ["sh", "-c", "trap '' TERM HUP; read _; exec \"$@\"", "sh", *cancel]
    quiet: dict[str, Any] = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        wait_then_run,
        stdin=subprocess.PIPE,
        env=commands.environment(),
        start_new_session=True,
        **quiet,
    ):
        yield
