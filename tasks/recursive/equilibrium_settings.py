"""The settings of equilibrium conditions."""

from typing import ClassVar, Literal

from pydantic import Field

from tasks.recursive.settings import RecursiveSettings
from tasks.settings import MAX_ITERATIONS, MAX_POINTS, Positive


class EquilibriumSettings(RecursiveSettings):
    fixed: ClassVar[tuple[str, ...]] = ("seed", "method", "initial_points", "approximator")

    method: Literal["time-iteration"] = "time-iteration"
    max_iterations: int = Field(default=5000, ge=1, le=MAX_ITERATIONS)
    approximator: Literal["gp", "chebyshev", "linear"] = "gp"
    error_tolerance: Positive = 1e-8
    residual_tolerance: Positive = 1e-6
    max_points: int | None = Field(default=None, ge=3, le=MAX_POINTS)

    @property
    def most_points(self) -> int:
        return self.max_points or {"gp": 400, "linear": 5000, "chebyshev": 0}[self.approximator]
