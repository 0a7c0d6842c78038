"""The settings of dynamic programs and of equilibrium conditions."""

from typing import ClassVar, Literal

from pydantic import Field

from tasks.settings import MAX_POINTS, Kernel, Positive, Settings


class RecursiveSettings(Settings):
    kernel: Kernel = "squared-exponential"
    initial_points: int | None = Field(default=None, ge=3, le=MAX_POINTS)
    integration: Literal["auto", "gauss-hermite", "monomial-3", "monomial-5", "monte-carlo"] = (
        "auto"
    )
    integration_nodes: int | None = Field(default=None, ge=1, le=20_000)

    @property
    def rule(self) -> tuple[str, int | None, int]:
        return self.integration, self.integration_nodes, self.seed

    def first_points(self, dimension: int) -> int:
        return self.initial_points or {1: 40, 2: 169, 3: 343}.get(dimension, 240)


class ProgramSettings(RecursiveSettings):
    fixed: ClassVar[tuple[str, ...]] = ("seed", "method", "initial_points")

    method: Literal["value-iteration"] = "value-iteration"
    error_tolerance: Positive = 1e-6
    new_points: int = Field(default=5, ge=0, le=MAX_POINTS)
    max_points: int = Field(default=1000, ge=3, le=MAX_POINTS)
    howard_steps: int = Field(default=1000, ge=0, le=100_000)
    active_dimensions: int | None = Field(default=None, ge=1)
    domain: Literal["box", "ergodic"] = "box"
