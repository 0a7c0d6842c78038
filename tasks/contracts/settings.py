"""The settings of a contract model. docs/reference/settings.md describes each."""

import importlib.util
import math
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from model_specs import InputError
from tasks.settings import MAX_POINTS, Kernel, Positive, Settings

POINTS = 800
PAPER_DEFAULTS = {
    "kernel": "piecewise-polynomial-1",
    "acquisition": "paper",
    "initial_points": 100,
    "new_points": 1,
    "error_tolerance": 1e-6,
    "units": "ranges",
}


class ContractSettings(Settings):
    fixed: ClassVar[tuple[str, ...]] = ("seed", "method", "initial_points", "units")

    method: Literal["bounded", "paper"] = "bounded"
    gap_tolerance: Positive | None = None
    width_tolerance: Positive | None = None
    outcome_tolerance: Positive | None = None
    error_tolerance: Positive | None = None
    slack_tolerance: Positive = 1e-6
    kernel: Kernel = "matern-3/2"
    acquisition: Literal["variance", "residual", "paper", "uniform"] = "variance"
    guided: bool = True
    initial_points: int | None = Field(default=None, ge=10, le=MAX_POINTS)
    new_points: int | None = Field(default=None, ge=0, le=MAX_POINTS)
    max_points: int | None = Field(default=None, ge=10, le=MAX_POINTS)
    inducing_points: int = Field(default=2000, ge=10, le=MAX_POINTS)
    path_tasks: int = Field(default=2, ge=1, le=4096)
    penalty: Positive = 10.0
    backend: Literal["numba", "slsqp", "ipopt"] = "numba"
    accelerate: bool = True
    fallback: bool = True
    leaf_steps: int = Field(default=100, ge=1, le=10_000)
    units: Literal["natural", "ranges"] = "natural"

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_method(cls, values: dict[str, object]) -> dict[str, object]:
        return {**PAPER_DEFAULTS, **values} if values.get("method") == "paper" else values

    @model_validator(mode="after")
    def _room_for_initial_points(self) -> Self:
        if (self.initial_points or 0) > (self.max_points or MAX_POINTS):
            raise ValueError(f"max_points: raise it to initial_points, {self.initial_points}.")
        return self

    @property
    def is_by_default(self) -> bool:
        """Whether the run chooses for itself how accurate to be."""
        return not (self.gap_tolerance or self.width_tolerance or self.outcome_tolerance)

    def check_installed(self) -> None:
        if self.backend == "ipopt" and importlib.util.find_spec("cyipopt") is None:
            raise InputError(
                "solver.backend: ipopt needs cyipopt. Install Ipopt, then run "
                '`pip install ".[ipopt]"` in a clone of dyninc; or choose numba or slsqp.'
            )

    def most_points(self, types: int) -> int:
        """For each value function of the paper's method. With more types, each point costs more."""
        return self.max_points or max(POINTS // types, 100, self.initial_points or 0)

    def most_directions(self, nodes: int, iteration: int) -> float:
        """The local GP's training inputs in all, if the settings limit them."""
        most = self.max_points or math.inf
        if self.initial_points is not None and self.new_points is not None:
            most = min(most, self.initial_points + self.new_points * (iteration - 1))
        return nodes * most
