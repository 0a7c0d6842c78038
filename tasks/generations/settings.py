"""The settings of a self-justified equilibrium."""

from typing import Literal

from pydantic import Field

from tasks.settings import Positive, Settings


class ForecastSettings(Settings):
    method: Literal["self-justified"] = "self-justified"
    error_tolerance: Positive = 0.02  # of the change in the forecasts, relative to their error
    damping: float = Field(default=0.3, ge=0, lt=1)
    memory: int = Field(default=20, ge=0, le=100)
    path_tasks: int = Field(default=2, ge=1, le=4096)
    periods: int = Field(default=120, ge=20, le=100_000)
    active_subspaces: bool = True
    poor_forecast: Positive = 1e-3
