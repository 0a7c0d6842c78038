"""What a store holds."""

import itertools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np

from pipeline.store.history import History

FORMAT_VERSION = 3
CHECKPOINTS, MODEL_ARRAYS = "checkpoints", "model_arrays"

Status = Literal["queued", "running", "converged", "stopped", "failed"]


@dataclass(frozen=True)
class SweepPlan:
    axes: dict[str, dict[str, list[bool | int | float | str]]]  # see Design
    # A pass goes once through the calibrations. A later one continues them, as a resume does.
    passes: int = 1
    changes: dict[str, Any] = field(default_factory=dict)  # to the settings, in this pass
    has_ended: bool = False  # whether this pass has


@dataclass(frozen=True)
class Outcome:
    """Where one calibration of a sweep stands."""

    status: Literal[
        "waiting", "unfinished", "converged", "unconverged", "failed", "infeasible", "invalid"
    ] = "waiting"
    reason: str = ""
    passes: int = 1  # that the sweep had begun when this was written; 0 if no pass can help
    summary: dict[str, Any] = field(default_factory=dict)  # as of any run

    @property
    def can_go_on(self) -> bool:
        return self.status not in ("converged", "infeasible", "invalid")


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
    sweep: SweepPlan | None = None  # if the store holds many calibrations, and no run of its own
    public: list[str] = field(default_factory=list)  # the public states, if the model has any
    # Only of a store that is yet to be made. They go in a group, which is never rewritten.
    model_arrays: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)
    # The same: a folder of what the store begins with.
    contents: Path | None = field(default=None, repr=False, compare=False)

    @property
    def axes(self) -> dict[str, list[str]]:
        """Those by which the payoff is given."""
        return {"type": self.types} | ({"public": self.public} if self.public else {})

    @property
    def starts(self) -> list[str]:
        """A name for each of its entries, as a measure has them in one row."""
        if self.public and len(self.types) == 1:
            return self.public
        return [", ".join(names) for names in itertools.product(*self.axes.values())]

    def by_axes(self, measure: np.ndarray) -> tuple[tuple[str, ...], np.ndarray]:
        """The dimensions and the values of a measure's history."""
        axes = self.axes if measure.ndim > 1 else {}
        return ("iteration", *axes), measure.reshape(len(measure), *map(len, axes.values()))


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
    outcomes: tuple[Outcome, ...] = ()  # of a sweep

    @property
    def history(self) -> History:
        return self.checkpoint.history if self.checkpoint else {}

    @property
    def iteration(self) -> int:
        return self.checkpoint.iteration if self.checkpoint else 0

    @property
    def checkpoint_name(self) -> str:
        return checkpoint_name(self.iteration, self.checkpoint.final) if self.checkpoint else ""


def checkpoint_name(iteration: int, final: bool) -> str:
    return f"{iteration:06d}" + ("-final" if final else "")


def checkpoint_folders(path: Path) -> list[Path]:
    """Newest first. Those still being written have names that start with a dot."""
    return sorted((path / CHECKPOINTS).glob("[0-9]*"), reverse=True)
