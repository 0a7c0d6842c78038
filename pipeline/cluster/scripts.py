"""The text of the job scripts. What a user wrote is quoted; only `prologue` is shell code."""

import hashlib
import os
import re
import shlex
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import dask
from dask_jobqueue.slurm import SLURMJob

from model_specs import InputError
from pipeline.cluster.preload import COMPILED_FOR, processor
from pipeline.cluster.processes import SINGLE_THREADED
from pipeline.cluster.profile import SIGNAL_JITTER_SECONDS, Profile, Resources, mebibytes, seconds

KEY_FILE, CERTIFICATE_FILE = "key.pem", "certificate.pem"
ANY_INTERFACE = "auto"
CONNECT_SECONDS = 60  # a worker that cannot reach the scheduler for this long ends its job
DRIVER_COPY = "driver.sh"
# Sites have their users set these in the shell. They fill in what the profile leaves out.
INHERITED = {
    "SBATCH_ACCOUNT": "--account",
    "SBATCH_PARTITION": "--partition",
    "SBATCH_QOS": "--qos",
    "SBATCH_RESERVATION": "--reservation",
    "SBATCH_CONSTRAINT": "--constraint",
    "SBATCH_WCKEY": "--wckey",
    "SBATCH_CLUSTERS": "--clusters",
    "SLURM_CLUSTERS": "--clusters",
}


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
        return folder_of(self.store)

    @property
    def worker_name(self) -> str:
        """The same in every sitting of a run, so that one can cancel what another left."""
        return "dyninc-worker-" + hashlib.sha256(bytes(self.store)).hexdigest()[:10]

    @property
    def protocol(self) -> str:
        return "tls" if self.profile.tls else "tcp"

    def ignored_variables(self) -> str:
        """A notice of the shell's settings for sbatch that will have no effect, if any."""
        stated = self._options("worker", self.profile)
        names = [
            name
            for name, value in sorted(os.environ.items())
            if name.startswith("SBATCH_") and stated.get(INHERITED.get(name, "")) != value
        ]
        if not names:
            return ""
        return (
            f"The shell's {', '.join(names)} will be ignored: the profile says what jobs ask for."
        )

    def log(self, role: str, job: str) -> Path:
        return self.folder / f"{role}-{job}.log"

    def _worker_options(self) -> dict[str, Any]:
        """For dask-jobqueue's SLURMJob."""
        profile, interface = self.profile, self.profile.interface
        arguments = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        arguments += ["--preload", "dyninc.preload", "--protocol", self.protocol]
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

    def worker(self, address: str = "", name: str = "NAME") -> str:
        """By default with a stand-in for the address, which the scheduler gets when it starts."""
        address = address or f"{self.protocol}://SCHEDULER:PORT"
        # SLURMJob takes what it is not given from this section, which is then not the user's.
        defaults = dask.config.merge(*dask.config.defaults)["jobqueue"]["slurm"]
        with dask.config.set({"jobqueue.dyninc": defaults}):
            job = SLURMJob(address, name=name, config_name="dyninc", **self._worker_options())
        return str(job.job_script())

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
        body = ["trap '' USR1", *self._prologue(), *_handed_on(), f"exec {shlex.join(command)}"]
        return "\n".join([self._shebang, "", *header, "", *body, ""])

    @property
    def _shebang(self) -> str:
        """`module` is a shell function, which many sites define in login shells alone."""
        return "#!/bin/bash -l" if self.profile.modules else "#!/bin/bash"

    def _directives(self, role: str, resources: Resources, own: dict[str, str]) -> list[str]:
        lines = [
            f"{name}={_quoted(value)}" if value else name
            for name, value in {**self._options(role, resources), **own}.items()
            if name not in self.profile.skip_directives
        ]
        return [*lines, *resources.extra_directives]  # of two that disagree, the later holds

    def _options(self, role: str, resources: Resources) -> dict[str, str]:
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
        }
        stated = {name: value for name, value in options.items() if value is not None}
        return {INHERITED[name]: value for name, value in _inherited().items()} | stated

    def _prologue(self) -> list[str]:
        loads = [f"module load {shlex.quote(name)} || exit 1" for name in self.profile.modules]
        threads = " ".join(f"{name}={value}" for name, value in SINGLE_THREADED.items())
        return [*loads, *self.profile.prologue, f"export {threads}"]


def folder_of(store: Path) -> Path:
    """For logs and keys. It is beside the store, which may be handed to others."""
    return store.with_name(store.name + ".slurm")


def cluster_of(script: str) -> str:
    """The cluster that a script's directives send it to, or "" for this machine's."""
    words = [word for line in re.findall("(?m)^#SBATCH(.*)", script) for word in _words(line)]
    cluster = ""
    for word, following in pairwise([*words, ""]):
        if found := re.fullmatch(r"-M(.*)|--clusters?(?:=(.*))?", word):
            cluster = found[1] or found[2] or following
    if "," in cluster or cluster == "all":
        raise InputError(
            f"cluster.extra_directives: --clusters={cluster} leaves open where the jobs are. "
            'Name one cluster, as in ["--clusters=NAME"].'
        )
    return cluster


def _words(directive: str) -> list[str]:
    try:
        return shlex.split(directive, comments=True)
    except ValueError:  # an open quote, which sbatch will refuse
        return []


def _inherited() -> dict[str, str]:
    values = {name: os.environ.get(name, "") for name in INHERITED}
    return {name: value for name, value in values.items() if value and value.isprintable()}


def _handed_on() -> list[str]:
    """So that the driver writes the workers' script as it was shown, whatever its shell sets."""
    exports = [f"export {name}={shlex.quote(value)}" for name, value in _inherited().items()]
    return [f"unset {' '.join(INHERITED)}", *exports]


def _quoted(value: str) -> str:
    """For sbatch's own parser, which knows quotes and backslashes but expands nothing."""
    if shlex.quote(value) == value:
        return value
    return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
