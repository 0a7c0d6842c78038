"""Calls to SLURM's commands."""

import subprocess
from collections.abc import Iterable

from model_specs import InputError
from tasks.errors import RunError

PATIENCE_SECONDS = 60
ENDING = ("COMPLETING", "COMPLETED", "CANCELLED", "FAILED", "TIMEOUT", "NODE_FAIL")


def call(*command: str, script: str = "") -> str:
    try:
        done = subprocess.run(
            command,
            input=script,
            capture_output=True,
            text=True,
            timeout=PATIENCE_SECONDS,
            start_new_session=True,  # Ctrl-C is for the driver
        )
    except FileNotFoundError:
        raise RunError(f"{command[0]} was not found. Run this on a SLURM login node.") from None
    except subprocess.TimeoutExpired:
        raise RunError(f"{command[0]} did not answer. Check that SLURM is up.") from None
    if done.returncode:
        raise RunError(done.stderr.strip())
    return done.stdout


def try_out(script: str, role: str) -> None:
    """Ask whether SLURM would take the job, without submitting it."""
    try:
        call("sbatch", "--test-only", script=script)
    except RunError as error:
        raise InputError(
            f"--cluster: SLURM would not take the {role} job: {error}\nCheck the profile's "
            "partition, account, qos, cores and memory. `dyninc submit --dry-run` shows the script."
        ) from None


def live_jobs(ids: Iterable[str]) -> dict[str, str]:
    """The state of each of these jobs that is waiting or running, and the reason for it."""
    # Asking for ids would be an error once SLURM has forgotten them.
    rows = [
        line.split(maxsplit=2) for line in call("squeue", "--me", "-ho", "%i %T %r").splitlines()
    ]
    wanted = set(ids)
    return {
        job: f"{state} ({reason})"
        for job, state, reason in rows
        if job in wanted and state not in ENDING
    }


def is_listed(job: str) -> bool:
    """In any state, since a requeued job is completing for a moment before it waits again."""
    return job in call("squeue", "-ho", "%i").split()
