"""What a store holds."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from pipeline.store.history import History

FORMAT_VERSION = 2
CHECKPOINTS, MODEL_ARRAYS = "checkpoints", "model_arrays"

Status = Literal["queued", "running", "converged", "stopped", "failed"]


@dataclass(frozen=True)
class Header:
    """The root group's attributes."""

    model: dict[str, Any]
    settings: dict[str, Any]
    types: list[str]
    status: Status = "running"
    reason: str = ""
    warnings: list[str] = field(default_factory=list)
    headings: list[str] = field(default_factory=list)  # of the result's table
    findings: dict[str, Any] = field(default_factory=dict)  # for the summary, by family
    directions: list[str] = field(default_factory=list)  # to the dashboard, while it runs
    job: str = ""  # the SLURM job that a queued run waits for
    # Only of a store that is yet to be made. They go in a group, which is never rewritten.
    model_arrays: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)


@dataclass(frozen=True)
class Checkpoint:
    iteration: int
    history: History
    arrays: dict[str, np.ndarray]
    final: bool  # whether the state was completed for a converged run


@dataclass(frozen=True)
class Run:
    """A store, as it was at one moment."""

    path: Path
    header: Header
    checkpoint: Checkpoint | None
    notices: tuple[str, ...] = ()

    @property
    def history(self) -> History:
        return self.checkpoint.history if self.checkpoint else {}

    @property
    def iteration(self) -> int:
        return self.checkpoint.iteration if self.checkpoint else 0


def checkpoint_name(iteration: int, final: bool) -> str:
    return f"{iteration:06d}" + ("-final" if final else "")


def checkpoint_folders(path: Path) -> list[Path]:
    """Newest first. Those still being written have names that start with a dot."""
    return sorted((path / CHECKPOINTS).glob("[0-9]*"), reverse=True)
