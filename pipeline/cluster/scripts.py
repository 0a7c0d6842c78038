"""The text of the job scripts. What a user wrote is quoted; only `prologue` is shell code."""

import hashlib
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dask_jobqueue.slurm import SLURMJob

from model_specs import InputError
from pipeline.cluster.pool import SINGLE_THREADED
from pipeline.cluster.preload import COMPILED_FOR, processor
from pipeline.cluster.profile import SIGNAL_JITTER_SECONDS, Profile, Resources, mebibytes, seconds

KEY_FILE, CERTIFICATE_FILE = "key.pem", "certificate.pem"
ANY_INTERFACE = "auto"
CONNECT_SECONDS = 60  # a worker that cannot reach the scheduler for this long ends its job


@dataclass(frozen=True)
class Scripts:
    profile: Profile
    store: Path  # absolute

    def __post_init__(self) -> None:
        if "\\" in str(self.store) or not str(self.store).isprintable():
            raise InputError(
                f"--out: SLURM cannot name a log after {str(self.store)!r}. Choose a path "
                "without backslashes or control characters."
            )

    @property
    def folder(self) -> Path:
        """For logs and keys. It is beside the store, which may be handed to others."""
        return self.store.with_name(self.store.name + ".slurm")

    @property
    def worker_name(self) -> str:
        """The same in every sitting of a run, so that one can cancel what another left."""
        return "dyninc-worker-" + hashlib.sha256(bytes(self.store)).hexdigest()[:10]

    def log(self, role: str, job: str) -> Path:
        return self.folder / f"{role}-{job}.log"

    def worker_options(self) -> dict[str, Any]:
        """For dask-jobqueue's SLURMJob."""
        profile, interface = self.profile, self.profile.interface
        arguments = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        arguments += ["--preload", "dyninc.preload"]
        if interface != ANY_INTERFACE:
            arguments += ["--interface", interface] if interface else ["--host", "127.0.0.1"]
        if profile.tls:
            key, certificate = str(self.folder / KEY_FILE), str(self.folder / CERTIFICATE_FILE)
            arguments += ["--tls-ca-file", certificate, "--tls-cert", certificate, "--tls-key", key]
        # A worker that SLURM requeued would come back to a scheduler that has replaced it.
        directives = self._directives("worker", profile, {"--no-requeue": ""})
        return {
            "cores": profile.cores,
            "processes": profile.cores,
            "memory": f"{mebibytes(profile.memory)}MiB",
            "python": shlex.join([profile.python, "-P"]),
            "death_timeout": CONNECT_SECONDS,
            "worker_extra_args": [shlex.quote(argument) for argument in arguments],
            "job_directives_skip": ["#SBATCH"],  # its own are not quoted
            "job_extra_directives": directives,
            "job_script_prologue": [
                *self._prologue(),
                f"export {COMPILED_FOR}={processor()}",
                "export DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED=False",
            ],
            "shebang": self._shebang,
        }

    def worker(self) -> str:
        """With a stand-in for the address, which the scheduler gets when it starts."""
        address = f"{'tls' if self.profile.tls else 'tcp'}://SCHEDULER:PORT"
        return str(SLURMJob(address, name="NAME", **self.worker_options()).job_script())

    def driver(self) -> str:
        profile, resources = self.profile, self.profile.driver_resources
        if seconds(resources.walltime) <= profile.warning_seconds + SIGNAL_JITTER_SECONDS:
            raise InputError(
                f"cluster.driver.walltime: {resources.walltime} leaves no time to work before the "
                "warning to requeue, which may come a minute early. Give a longer one."
            )
        own = {
            "--signal": f"B:USR1@{profile.warning_seconds}",
            "--requeue": "",
            "--open-mode": "append",
        }
        header = [f"#SBATCH {line}" for line in self._directives("driver", resources, own)]
        command = [profile.python, "-P", "-m", "dyninc", "batch", str(self.store)]
        # With exec the warning reaches Python, which heeds it once it has started.
        body = ["trap '' USR1", *self._prologue(), f"exec {shlex.join(command)}"]
        return "\n".join([self._shebang, "", *header, "", *body, ""])

    @property
    def _shebang(self) -> str:
        """`module` is a shell function, which many sites define in login shells alone."""
        return "#!/bin/bash -l" if self.profile.modules else "#!/bin/bash"

    def _directives(self, role: str, resources: Resources, own: dict[str, str]) -> list[str]:
        options = {
            "--job-name": self.worker_name if role == "worker" else "dyninc-driver",
            "--partition": resources.partition,
            "--account": self.profile.account,
            "--qos": self.profile.qos,
            "--time": resources.walltime,
            "--nodes": "1",
            "--ntasks": "1",
            "--cpus-per-task": str(resources.cores),
            "--mem": f"{mebibytes(resources.memory)}M",
            "--output": f"{str(self.folder).replace('%', '%%')}/{role}-%j.log",
            **own,
        }
        lines = [
            f"{name}={_quoted(value)}" if value else name
            for name, value in options.items()
            if value is not None and name not in self.profile.skip_directives
        ]
        return [*lines, *resources.extra_directives]

    def _prologue(self) -> list[str]:
        loads = [f"module load {shlex.quote(name)} || exit 1" for name in self.profile.modules]
        threads = " ".join(f"{name}={value}" for name, value in SINGLE_THREADED.items())
        return [*loads, *self.profile.prologue, f"export {threads}"]


def _quoted(value: str) -> str:
    """For sbatch's own parser, which knows quotes and backslashes but expands nothing."""
    if shlex.quote(value) == value:
        return value
    return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
