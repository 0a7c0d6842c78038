"""The settings of perturbation."""

import zlib
from typing import ClassVar, Literal

from pydantic import Field

from tasks.settings import Positive, Settings


class PerturbationSettings(Settings):
    fixed: ClassVar[tuple[str, ...]] = ("seed", "method")

    method: Literal["perturbation"] = "perturbation"
    order: int = Field(default=2, ge=1, le=2)
    residual_tolerance: Positive | None = None
    # For the errors alone: the series needs only the variance of the noise.
    integration: Literal["auto", "gauss-hermite", "monomial-3", "monomial-5", "monte-carlo"] = (
        "auto"
    )
    integration_nodes: int | None = Field(default=None, ge=1, le=20_000)

    @property
    def rule(self) -> tuple[str, int | None, int]:
        return self.integration, self.integration_nodes, self.seed

    @property
    def mark(self) -> int:
        """Changes when a resume changes how the errors are measured."""
        return zlib.crc32(repr(self.rule).encode())
