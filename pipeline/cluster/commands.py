"""Calls to SLURM's commands, which tell a refusal from a silence."""

import os
import re
import signal
import subprocess
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from threading import Event
from typing import NamedTuple, TypeVar

from model_specs import InputError
from tasks.errors import RunError

PATIENCE_SECONDS = 60
ATTEMPTS, PAUSE_SECONDS = 3, 2.0  # of a call that is safe to repeat
# These would override a script's directives, or filter the jobs that we list and cancel.
OVERRIDING = ("SBATCH_", "SQUEUE_", "SCANCEL_", "SCONTROL_", "SLURM_CLUSTERS", "SLURM_HINT")

T = TypeVar("T")


class NoSlurm(RunError):
    """This machine is no part of a cluster."""


class NoAnswer(RunError):
    """The controller is busy or down. It may still do what it was asked."""


class AtLimit(RunError):
    """The user may queue no more jobs until some end."""


# By what SLURM prints, since every failure has the same exit status.
FAILURES = {
    NoSlurm: r"DNS SRV lookup failed",  # its last resort when it has no slurm.conf
    NoAnswer: r"timed out|Unable to contact|Zero Bytes|Communication \w+ failure|temporarily"
    r"|Unexpected message|Connection re|standby mode|try again",
    AtLimit: r"(Max|Grp)SubmitJob",
}


class Job(NamedTuple):
    id: str
    state: str
    reason: str
    name: str = ""
    script: str = ""  # its path, if it was submitted as a file


def call(*command: str, script: str = "", stop: Event | None = None) -> str:
    """What the command prints. Setting `stop` ends the wait for it."""
    try:
        process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            errors="replace",
            env=environment(),
            start_new_session=True,  # Ctrl-C is for the driver
        )
    except FileNotFoundError:
        raise NoSlurm(f"{command[0]} was not found. Run this on a SLURM login node.") from None
    with process:
        output, errors = _wait(process, script, stop or Event())
    if not process.returncode:
        return output
    message = " ".join(errors.split())
    if process.returncode < 0:
        raise NoAnswer(message or f"{command[0]} timed out")
    kinds = (kind for kind, pattern in FAILURES.items() if re.search(pattern, message))
    raise next(kinds, RunError)(message)


def _wait(process: "subprocess.Popen[str]", script: str, stop: Event) -> tuple[str, str]:
    deadline, unsent = time.monotonic() + PATIENCE_SECONDS, script
    try:
        while time.monotonic() < deadline and not stop.is_set():
            with suppress(subprocess.TimeoutExpired):
                return process.communicate(unsent, timeout=0.5)
            unsent = ""
    finally:
        if process.returncode is None:
            os.killpg(process.pid, signal.SIGKILL)  # a site's command may be a wrapper
    return process.communicate()


def environment() -> dict[str, str]:
    return {name: value for name, value in os.environ.items() if not name.startswith(OVERRIDING)}


def on(cluster: str) -> list[str]:
    """The option that sends a command to another cluster than this machine's."""
    return [f"--clusters={cluster}"] if cluster else []


def patiently(attempt: Callable[[], T]) -> T:
    for _ in range(ATTEMPTS - 1):
        with suppress(NoAnswer):
            return attempt()
        time.sleep(PAUSE_SECONDS)
    return attempt()


def try_out(script: str, role: str) -> None:
    """Ask whether SLURM would take the job, without submitting it."""
    try:
        call("sbatch", "--test-only", script=script)
    except NoAnswer as error:
        raise NoAnswer(f"SLURM does not answer ({error}). Try again later.") from None
    except AtLimit:
        return  # the job itself may be fine, and the limit passes
    except RunError as error:
        raise InputError(
            f"--cluster: SLURM would not take the {role} job: {error}\nCheck the profile's "
            "partition, account, qos, cores and memory. `dyninc submit --dry-run` shows the script."
        ) from None


def submit(*arguments: str, script: str = "", stop: Event | None = None) -> str:
    """The new job's id."""
    output = call("sbatch", "--parsable", *arguments, script=script, stop=stop)
    # A site's wrapper may print more, or drop --parsable.
    if found := re.search(r"^(?:Submitted batch job )?(\d+)(;\S+| on cluster \S+)?$", output, re.M):
        return found[1]
    raise NoAnswer(f"sbatch printed no job id: {output.strip()!r}")


def submit_held(script: Path, cluster: str) -> str:
    """Queue this file's one job. It does not start until it is released."""

    def attempt() -> str:
        for job in listed("--me", cluster):
            if job.script == str(script) and job.state == "PENDING":  # its sbatch got no answer
                call("scancel", *on(cluster), job.id)
        return submit("--hold", str(script))

    try:
        return patiently(attempt)
    except NoAnswer as error:
        raise NoAnswer(
            f"SLURM does not answer ({error}). It may yet list a held job, which never "
            "starts, and which the next submission removes."
        ) from None


def release(job: str, cluster: str) -> None:
    command = ["scontrol", *on(cluster), "release", job]
    try:
        patiently(lambda: call(*command))
    except RunError as error:
        raise RunError(
            f"Job {job} is queued, but may still be held ({error}). Run `{' '.join(command)}`."
        ) from None


def cancelling(name: str, cluster: str) -> list[str]:
    """The command that cancels the user's jobs of this name."""
    return ["scancel", *on(cluster), f"--user={os.getuid()}", f"--name={name}"]


def listed(selection: str, cluster: str, stop: Event | None = None) -> list[Job]:
    """The jobs that wait, run or are completing. --all adds those in hidden partitions."""
    options = [selection, "--all", "--noheader", "--format=%i|%T|%r|%j|%o"]
    lines = call("squeue", *on(cluster), *options, stop=stop).splitlines()
    return [Job(*line.split("|", 4)) for line in lines if line.count("|") >= 4]  # no heading


def find(job: str, cluster: str) -> Job | None:
    """None only if SLURM says that the job has left the queue."""
    try:
        return next(iter(listed(f"--jobs={job}", cluster)), None)
    except RunError as error:
        if "Invalid job id" in str(error):  # it has forgotten the job
            return None
        raise
