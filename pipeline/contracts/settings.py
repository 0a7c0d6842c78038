"""The settings of a contract model. docs/usage.md describes each."""

import importlib.util
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from model_specs import InputError
from pipeline.settings import MAX_POINTS, Kernel, Positive, Settings

PAPER_DEFAULTS = {
    "kernel": "piecewise-polynomial-1",
    "acquisition": "paper",
    "initial_points": 100,
    "new_points": 1,
}


class ContractSettings(Settings):
    fixed: ClassVar[tuple[str, ...]] = ("seed", "method", "initial_points")

    method: Literal["bounded", "paper"] = "bounded"
    gap_tolerance: Positive | None = None
    error_tolerance: Positive = 1e-6
    slack_tolerance: Positive = 1e-6
    kernel: Kernel = "matern-3/2"
    acquisition: Literal["residual", "variance", "paper"] = "residual"
    initial_points: int = Field(default=60, ge=10, le=MAX_POINTS)
    new_points: int = Field(default=40, ge=0, le=MAX_POINTS)
    max_points: int | None = Field(default=None, ge=10, le=MAX_POINTS)
    inducing_points: int = Field(default=2000, ge=10, le=MAX_POINTS)
    path_tasks: int = Field(default=2, ge=1, le=4096)
    penalty: Positive = 10.0
    backend: Literal["numba", "slsqp", "ipopt"] = "numba"
    accelerate: bool = True
    fallback: bool = True
    leaf_steps: int = Field(default=100, ge=1, le=10_000)

    @model_validator(mode="before")
    @classmethod
    def _defaults_of_method(cls, values: dict[str, object]) -> dict[str, object]:
        return {**PAPER_DEFAULTS, **values} if values.get("method") == "paper" else values

    @model_validator(mode="after")
    def _room_for_initial_points(self) -> Self:
        if self.initial_points > (self.max_points or MAX_POINTS):
            raise ValueError(f"max_points: raise it to initial_points, {self.initial_points}.")
        return self

    def check_installed(self) -> None:
        if self.backend == "ipopt" and importlib.util.find_spec("cyipopt") is None:
            raise InputError(
                "solver.backend: ipopt needs cyipopt. Install Ipopt, then run "
                '`pip install ".[ipopt]"` in a clone of dyninc; or choose numba or slsqp.'
            )

    def gap_limit(self, dimension: int) -> float:
        """The default loosens with the size of the state, as bounds close more slowly there."""
        if self.gap_tolerance is not None:
            return self.gap_tolerance
        return 1e-3 if dimension <= 2 else 5e-3 if dimension <= 4 else 5e-2

    def most_points(self, types: int) -> int:
        """For each type. A leaf's cost grows with the points of all types, so they share 800."""
        return self.max_points or max(800 // types, 100)

    def walks(self, dimension: int) -> int:
        """The tasks that explore for each bound."""
        return max(self.path_tasks, dimension // 2)
