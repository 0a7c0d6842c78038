"""Whether time iteration is getting anywhere, by iterating and by adding points."""

from dataclasses import dataclass, replace

import numpy as np

from tasks.arrays import Floats

WINDOW = 40  # iterations
# Refinements in a row. A grid may have to split a cell many times before it sees a bend in it.
MAX_FUTILE = {
    "gp": 4,
    "chebyshev": 4,
    "linear": 10,
    "smolyak": 4,
    "sparse-grid": 10,
    "simplicial": 10,
}


@dataclass(frozen=True)
class Motion:
    """How the unknowns at the points have moved since a window of iterations began."""

    anchor: Floats
    steps: float = 0
    travelled: float = 0.0
    travelled_before: float = np.inf  # in the window before

    def after(self, old: Floats, new: Floats, sizes: Floats) -> tuple["Motion", bool]:
        """Also whether it is stuck: moving as much as ever, but to and fro."""
        travelled = self.travelled + float(np.abs((new - old) / sizes).max())
        if self.steps + 1 < WINDOW:
            return replace(self, steps=self.steps + 1, travelled=travelled), False
        gained = np.abs((new - self.anchor) / sizes).max()
        is_stuck = travelled > 0.9 * self.travelled_before and gained < 0.2 * travelled
        return Motion(new, travelled_before=travelled), bool(is_stuck)


@dataclass(frozen=True)
class Refining:
    """What more points have achieved under the settings that have this `mark`."""

    mark: float
    least_error: float = np.inf
    futile: float = 0

    def seeing(self, error: float) -> "Refining":
        return Refining(self.mark, error) if error < 0.8 * self.least_error else self

    def once_more(self) -> "Refining":
        return replace(self, futile=self.futile + 1)

    def helps(self, kind: str) -> bool:
        return self.futile < MAX_FUTILE[kind]
