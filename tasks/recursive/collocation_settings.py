"""The settings of collocation."""

from typing import ClassVar, Literal

from pydantic import Field

from tasks.recursive.equilibrium_settings import EquilibriumSettings
from tasks.settings import MAX_ITERATIONS


class CollocationSettings(EquilibriumSettings):
    fixed: ClassVar[tuple[str, ...]] = (*EquilibriumSettings.fixed, "from_steady_state")

    method: Literal["collocation"] = "collocation"  # type: ignore[assignment]
    max_iterations: int = Field(default=1000, ge=1, le=MAX_ITERATIONS)
    approximator: Literal["auto", "chebyshev", "linear", "smolyak", "sparse-grid"] = "auto"
    from_steady_state: bool = True
