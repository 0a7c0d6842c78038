"""The driver as a SLURM job of its own: its submission, and its life there."""

import os
import shlex
import shutil
import signal
import sys
import threading
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from model_specs import InputError
from pipeline.cluster import commands
from pipeline.cluster.choice import Where
from pipeline.cluster.directions import queued_directions
from pipeline.cluster.profile import Profile, load_profile
from pipeline.cluster.scripts import DRIVER_COPY, Scripts, cluster_of
from pipeline.engine.loop import STOP_REASON
from pipeline.runs.driver import drive
from pipeline.runs.taking import taken
from pipeline.store.records import Header, Run
from pipeline.store.writing import create_store, refuse_existing
from tasks.errors import RunError

PROFILE_COPY = "profile.toml"


def submit(
    path: Path, profile: Path, changes: Mapping[str, Any], *, new: Header | None, dry_run: bool
) -> str:
    """Queue the run in `path`, which is first created if `new` is given. Returns what to print."""
    scripts = Scripts(load_profile(profile), path.resolve())
    driver, worker = scripts.driver(), scripts.worker()
    cluster, ignored = cluster_of(driver), scripts.ignored_variables()
    if ignored:
        print(f"Warning: {ignored}", file=sys.stderr)
    if new is not None:
        refuse_existing(path)
    if dry_run:
        return (
            f"# The driver's job\n{driver}\n# Each of {scripts.profile.jobs} worker jobs\n{worker}"
        )
    commands.try_out(driver, "driver")
    commands.try_out(worker, "worker")
    if new is not None:
        create_store(path, new)
    with taken(path, changes, keep_limits=new is not None, status="queued") as (_, writer):
        try:
            scripts.folder.mkdir(exist_ok=True)
            with suppress(shutil.SameFileError):  # later edits must not change a queued job
                shutil.copyfile(profile, scripts.folder / PROFILE_COPY)
            (scripts.folder / DRIVER_COPY).write_text(driver)
            # Held, so that it cannot find the store still locked by us.
            job = commands.submit_held(scripts.folder / DRIVER_COPY, cluster)
        except (OSError, RunError) as error:
            writer.update(replace(writer.header, status="failed", reason=str(error)))
            again = shlex.join(["dyninc", "submit", str(path), "--cluster", str(profile)])
            raise RunError(
                f"The job could not be submitted: {error}\nTo try again: {again}"
            ) from None
        writer.update(replace(writer.header, job=job))
    commands.release(job, cluster)
    return (
        f"Submitted job {job}\n"
        f"Log: {scripts.log('driver', job)}\n"
        f"{queued_directions(scripts.profile.dashboard)}\n"
        f"`dyninc status {shlex.quote(str(path))}` prints the exact command, and the progress.\n"
    )


def run_in_job(path: Path, stop: threading.Event) -> Run:
    """Drive the run until it ends, or until the warning of the wall time, and then requeue."""
    if "SLURM_JOB_ID" not in os.environ:
        raise InputError("batch: this is for the job that `dyninc submit` makes. Use `resume`.")
    profile = load_profile(Scripts(Profile(), path).folder / PROFILE_COPY)
    warned = threading.Event()

    def heed_warning(*_: object) -> None:
        """The iteration under way gets half of the time left to reach its checkpoint."""
        warned.set()
        timer = threading.Timer(profile.warning_seconds / 2, stop.set)
        timer.daemon = True
        timer.start()

    def stop_if_warned(*_: object) -> None:
        if warned.is_set():
            stop.set()

    def heed_cancellation(*_: object) -> None:
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)
        warned.clear()
        stop.set()

    signal.signal(signal.SIGUSR1, heed_warning)
    signal.signal(signal.SIGTERM, heed_cancellation)
    where = Where(cluster=profile)
    run = drive(path, {}, where, keep_limits=True, stop=stop, observers=[stop_if_warned])
    if warned.is_set() and run.header.reason == STOP_REASON:
        _requeue(path, profile)
    return run


def _requeue(path: Path, profile: Profile) -> None:
    job, restarts = os.environ["SLURM_JOB_ID"], int(os.environ.get("SLURM_RESTART_COUNT", "0"))
    if restarts >= profile.driver.max_requeues:
        print(f"Near the wall time, and max_requeues = {restarts} is reached.", file=sys.stderr)
        return
    with taken(path, {}, keep_limits=True, status="queued") as (_, writer):
        writer.update(replace(writer.header, job=job))
    print(f"Near the wall time: requeuing job {job}.", file=sys.stderr, flush=True)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # requeuing sends it, and one call remains
    commands.call("scontrol", "requeue", job)
    # SLURM holds the job for two minutes, unless it has a start time that is still ahead once
    # we have exited. A site may forbid setting one.
    with suppress(RunError):
        commands.call("scontrol", "update", f"JobId={job}", "StartTime=now+10")
    raise SystemExit(3)
