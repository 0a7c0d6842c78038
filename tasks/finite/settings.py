"""The settings of finite programs."""

from typing import ClassVar, Literal, get_args

from pydantic import Field

from tasks.settings import Positive, Settings

Method = Literal["policy-iteration", "value-iteration", "real-time"]
METHODS: tuple[str, ...] = get_args(Method)
TOLERANCE = 1e-10
ROUNDING = 1e-14  # a relative residual that double precision can always reach


class FiniteSettings(Settings):
    fixed: ClassVar[tuple[str, ...]] = ("seed", "method")

    method: Method = "policy-iteration"
    error_tolerance: Positive | None = None
    sweeps: int | None = Field(default=None, ge=1, le=1_000_000)  # in one iteration

    def tolerance(self, beta: float) -> float:
        """On a state's Bellman residual over 1 - beta, relative to the size of its value."""
        return self.error_tolerance or max(TOLERANCE, ROUNDING / (1 - beta))
