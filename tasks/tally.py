"""Counts of solves, and the exception for too many failed ones."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

FEW_FAILURES = 2  # never a reason to stop, however few solves there were


@dataclass
class Tally:
    solves: int = 0
    rescued: int = 0  # by the fallback solver
    failed: int = 0
    seconds: float = 0.0
    example: dict[str, Any] | None = None  # the first problem that failed

    def count(self, solved: np.ndarray, problems: Mapping[str, np.ndarray]) -> None:
        """A batch, whose problems are described by arrays with a row for each."""
        self.solves += len(solved)
        self.failed += int((~solved).sum())
        if self.example is None and not solved.all():
            row = solved.argmin()
            self.example = {name: column[row] for name, column in problems.items()}

    def check(self, allowed_share: float) -> None:
        if self.failed > max(allowed_share * self.solves, FEW_FAILURES):
            raise TooManyFailures(self)


class TooManyFailures(Exception):
    def __str__(self) -> str:
        # Dask replaces the arguments of an error whose text is long.
        return f"{self.tally.failed} of {self.tally.solves} solves failed"

    @property
    def tally(self) -> Tally:
        return self.args[0]  # type: ignore[no-any-return]
