"""The settings of perturbation."""

import zlib
from typing import ClassVar, Literal

from pydantic import Field

from tasks.settings import Integration, IntegrationNodes, Positive, Settings


class PerturbationSettings(Settings):
    fixed: ClassVar[tuple[str, ...]] = ("seed", "method")

    method: Literal["perturbation"] = "perturbation"
    order: int = Field(default=2, ge=1, le=2)
    residual_tolerance: Positive | None = None
    # For the errors alone: the series needs only the variance of the noise.
    integration: Integration = "auto"
    integration_nodes: IntegrationNodes = None

    @property
    def rule(self) -> tuple[str, int | None, int]:
        return self.integration, self.integration_nodes, self.seed

    @property
    def mark(self) -> int:
        """Changes when a resume changes how the errors are measured."""
        return zlib.crc32(repr(self.rule).encode())
