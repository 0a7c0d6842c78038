"""The settings of equilibrium conditions."""

import zlib
from typing import ClassVar, Literal

from pydantic import Field

from tasks.recursive.settings import RecursiveSettings
from tasks.settings import MAX_ITERATIONS, MAX_POINTS, Positive

AIM = 1e-6
# Without a residual_tolerance, what will do once more points no longer help.
ACCEPTED_MEAN, ACCEPTED_LARGEST = 1e-3, 1e-2
MOST_POINTS = {
    "gp": 400,
    "linear": 5000,
    "chebyshev": 1000,
    "smolyak": 1000,
    "sparse-grid": 3000,
    "simplicial": 5000,
}


class EquilibriumSettings(RecursiveSettings):
    fixed: ClassVar[tuple[str, ...]] = ("seed", "method", "initial_points", "approximator")

    method: Literal["time-iteration"] = "time-iteration"
    max_iterations: int = Field(default=5000, ge=1, le=MAX_ITERATIONS)
    approximator: Literal[
        "auto", "gp", "chebyshev", "linear", "smolyak", "sparse-grid", "simplicial"
    ] = "auto"
    error_tolerance: Positive = 1e-8
    residual_tolerance: Positive | None = None
    max_points: int | None = Field(default=None, ge=3, le=MAX_POINTS)

    @property
    def aim(self) -> float:
        return self.residual_tolerance or AIM

    def most_points(self, kind: str) -> int:
        return self.max_points or MOST_POINTS[kind]

    @property
    def mark(self) -> int:
        """Changes when a resume changes any setting that bears on the answer."""
        return zlib.crc32(self.model_dump_json(exclude={"max_iterations", "max_seconds"}).encode())
