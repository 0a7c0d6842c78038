"""A SLURM profile: the TOML file that `--cluster` names. See docs/guides/slurm.md."""

import math
import re
import sys
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator

from model_specs.errors import suggestion, validated
from model_specs.files.toml import read_toml

SIGNAL_JITTER_SECONDS = 60  # SLURM may send a warning this much earlier than asked
SHORT_OPTIONS = {
    "-J": "--job-name",
    "-p": "--partition",
    "-A": "--account",
    "-q": "--qos",
    "-t": "--time",
    "-N": "--nodes",
    "-n": "--ntasks",
    "-c": "--cpus-per-task",
    "-o": "--output",
}
SKIPPABLE = [*SHORT_OPTIONS.values(), "--mem", "--requeue", "--no-requeue", "--signal"]
UNITS = {"mb": 10**6, "gb": 10**9, "tb": 10**12, "mib": 2**20, "gib": 2**30, "tib": 2**40}


def seconds(time: str) -> int:
    match = re.fullmatch(r"(?:(\d{1,3})-)?(\d{1,4}):([0-5]\d):([0-5]\d)", time)
    total = (
        sum(
            int(n or 0) * unit for n, unit in zip(match.groups(), (86400, 3600, 60, 1), strict=True)
        )
        if match
        else 0
    )
    if not total:
        raise ValueError(f'{time!r} is no length of time. Write "HH:MM:SS" or "D-HH:MM:SS".')
    return total


def mebibytes(size: str) -> int:
    """SLURM's "G" is a GiB and Dask's a GB, so a profile must spell the unit out."""
    match = re.fullmatch(r"(\d{1,7}(?:\.\d+)?) *([mgt]i?b)", size.strip().lower())
    if not match or not float(match[1]):
        raise ValueError(
            f'{size!r} is no size. Write a number and MB, GB, MiB or GiB, as in "8GiB".'
        )
    return math.ceil(float(match[1]) * UNITS[match[2]] / 2**20)


def _time(text: str) -> str:
    seconds(text)
    return text


def _size(text: str) -> str:
    mebibytes(text)
    return text


def _line(text: str) -> str:
    if not text.strip() or not text.isprintable():
        raise ValueError(f"{text!r} is not one line of text. Give one, or leave the key out.")
    return text.strip()


def _directive(text: str) -> str:
    text = _line(text).removeprefix("#SBATCH").strip()
    if not text.startswith("-"):
        raise ValueError(f'{text!r} is no sbatch option. Write it as in "--constraint=avx2".')
    return text


def _skippable(text: str) -> str:
    name = SHORT_OPTIONS.get(text.strip(), text.strip().removesuffix("="))
    if name not in SKIPPABLE:
        raise ValueError(f"no script has {text!r}. {suggestion(text, SKIPPABLE)}")
    return name


def _address(text: str) -> str:
    match = re.fullmatch(r"[\w.-]+:(\d{1,5})", text)
    if not match or int(match[1]) > 65535:
        raise ValueError(f'{text!r} is no address. Write HOST:PORT, as in "127.0.0.1:8787".')
    return text


Line = Annotated[str, AfterValidator(_line)]
Time = Annotated[str, AfterValidator(_time)]
Size = Annotated[str, AfterValidator(_size)]
Directives = tuple[Annotated[str, AfterValidator(_directive)], ...]
Count = Annotated[int, Field(strict=True, ge=1, le=4096)]


class Resources(BaseModel):
    """What one job asks for."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    partition: Line | None = None
    walltime: Time = "01:00:00"
    cores: Count = 1
    memory: Size = "2GiB"
    extra_directives: Directives = ()


class Driver(Resources):
    warning: Time | None = None
    max_requeues: int = Field(default=20, strict=True, ge=0)


class Profile(Resources):
    account: Line | None = None
    qos: Line | None = None
    jobs: Count = 1
    interface: Line | None = None
    scheduler_interface: Line | None = None
    dashboard: Annotated[str, AfterValidator(_address)] = "127.0.0.1:8787"
    tls: bool = True
    modules: tuple[Line, ...] = ()
    prologue: tuple[Line, ...] = ()
    python: Line = sys.executable
    skip_directives: tuple[Annotated[str, AfterValidator(_skippable)], ...] = ()
    start_timeout: Time = "01:00:00"
    driver: Driver = Driver()

    @model_validator(mode="after")
    def _enough_memory(self) -> Self:
        if mebibytes(self.memory) < 400 * self.cores:
            raise ValueError(
                f"memory: {self.memory} is for a whole job, which runs a worker on each of its "
                f"{self.cores} cores. Give {self.cores}GiB, or more for a large model."
            )
        return self

    @property
    def driver_resources(self) -> Resources:
        """Its partition, wall time and directives are the workers', unless it has its own."""
        inherited = {"partition", "walltime", "extra_directives"} - self.driver.model_fields_set
        return self.driver.model_copy(update={key: getattr(self, key) for key in inherited})

    @property
    def warning_seconds(self) -> int:
        """How long before its wall time the driver is told to requeue."""
        if self.driver.warning is not None:
            return seconds(self.driver.warning)
        return min(120, seconds(self.driver_resources.walltime) // 4)


def load_profile(path: Path) -> Profile:
    return validated(Profile, read_toml(path), "cluster")
