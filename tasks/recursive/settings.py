"""The settings of dynamic programs and of equilibrium conditions."""

from typing import TYPE_CHECKING, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from tasks.settings import MAX_POINTS, Integration, IntegrationNodes, Kernel, Positive, Settings

if TYPE_CHECKING:
    from tasks.recursive.program import Program

MAX_NODES = 2_000_000  # of a spline
MAX_INDUCING = 2000
SWEEP_SOLVES = 120_000
GP_SETTINGS = {"kernel", "new_points", "active_dimensions"}
WITH_A_POSTERIOR = ("gp", "sparse-gp", "deep-kernel")
DEEP = ("deep-subspace", "deep-kernel")
# By approximator: its default for `max_points`, and the most that it takes.
ROOM = {
    "gp": (1000, MAX_POINTS),
    "sparse-gp": (4000, 200_000),
    "deep-subspace": (4000, 200_000),
    "deep-kernel": (1000, 5000),
    "smolyak": (2000, 8000),
    "sparse-grid": (2000, MAX_POINTS),
}


class RecursiveSettings(Settings):
    kernel: Kernel = "squared-exponential"
    initial_points: int | None = Field(default=None, ge=3, le=MAX_POINTS)
    integration: Integration = "auto"
    integration_nodes: IntegrationNodes = None

    @property
    def rule(self) -> tuple[str, int | None, int]:
        return self.integration, self.integration_nodes, self.seed

    def first_points(self, dimension: int) -> int:
        return self.initial_points or {1: 40, 2: 169, 3: 343}.get(dimension, 240)


class ProgramSettings(RecursiveSettings):
    fixed: ClassVar[tuple[str, ...]] = ("seed", "method", "initial_points", "approximator")

    method: Literal["auto", "value-iteration", "endogenous-grid"] = "auto"
    approximator: Literal[
        "auto",
        "gp",
        "spline",
        "sparse-gp",
        "deep-subspace",
        "deep-kernel",
        "smolyak",
        "sparse-grid",
    ] = "auto"
    error_tolerance: Positive | None = None
    euler_tolerance: Positive | None = None
    residual_tolerance: Positive | None = None
    initial_points: int | None = Field(default=None, ge=3, le=MAX_NODES)
    new_points: int = Field(default=5, ge=0, le=MAX_POINTS)
    max_points: int | None = Field(default=None, ge=3, le=MAX_NODES)
    howard_steps: int = Field(default=1000, ge=0, le=100_000)
    active_dimensions: int | None = Field(default=None, ge=1)
    inducing_points: int | None = Field(default=None, ge=2, le=MAX_INDUCING)
    domain: Literal["box", "ergodic"] = "box"

    @model_validator(mode="before")
    @classmethod
    def _gp_if_tuned(cls, values: dict[str, object]) -> dict[str, object]:
        is_tuned = GP_SETTINGS & values.keys() or values.get("domain") == "ergodic"
        is_open = values.get("method") != "endogenous-grid"
        if values.get("inducing_points") is not None:
            return {"approximator": "sparse-gp", **values}
        return {"approximator": "gp", **values} if is_tuned and is_open else values

    @model_validator(mode="after")
    def _suit_the_approximator(self) -> Self:
        name = self.approximator
        for key in ("initial_points", "max_points"):
            if name in ROOM and (getattr(self, key) or 0) > ROOM[name][1]:
                who = "a GP" if name == "gp" else name
                raise ValueError(f"{key}: {who} takes at most {ROOM[name][1]:,}.")
        if self.inducing_points and name != "sparse-gp":
            raise ValueError("inducing_points: only the approximator sparse-gp has them.")
        if self.active_dimensions and name in ("sparse-gp", "smolyak", "sparse-grid"):
            raise ValueError(
                f"active_dimensions: {name} uses all the states. Leave it out, or choose gp, "
                "deep-subspace or deep-kernel."
            )
        return self

    def check_installed(self) -> None:
        if self.approximator in DEEP:
            from tasks.deep.extra import require_torch

            require_torch(f"solver.approximator: {self.approximator}")

    def learns_slopes(self, program: "Program") -> bool:
        """Whether a GP is fitted to gradients, or else to values."""
        is_small = program.space.dimension <= 3 and program.horizon is None
        return self.approximator == "gp" and not is_small

    def change_tolerance(self, program: "Program") -> float:
        default = (
            1e-7 if self.approximator == "spline" else 1e-5 if self.learns_slopes(program) else 1e-6
        )
        return self.error_tolerance or default

    def tolerances(self, dimension: int) -> dict[str, float]:
        """On the mean errors."""
        default = 1e-3 if dimension <= 2 else 1e-2
        return {
            "bellman": self.residual_tolerance or default,
            "euler": self.euler_tolerance or default,
        }

    def first_points(self, dimension: int) -> int:
        if self.approximator != "spline":
            return super().first_points(dimension)
        return self.initial_points or min(
            {1: 200, 2: 24**2, 3: 11**3}[dimension], self.max_points or MAX_NODES
        )

    def room(self) -> int:
        """The most points of any approximator but the spline."""
        return self.max_points or max(ROOM[self.approximator][0], self.initial_points or 0)

    def most_points(self, program: "Program") -> int:
        """For each shock and period. A spline's default keeps a sweep within seconds."""
        if self.max_points or self.approximator != "spline":
            return self.max_points or self.room()
        solves = len(program.space.types) * len(program.options) * max(program.periods / 10, 1)
        first = self.first_points(program.space.dimension)
        return int(
            np.clip(
                SWEEP_SOLVES / solves,
                10 * first,
                max(10 * first, 8000 if program.space.dimension == 1 else 60_000),
            )
        )
