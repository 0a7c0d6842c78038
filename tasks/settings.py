"""The keys of `--set` and of a model file's [solver] table that every model family has."""

from typing import Annotated, ClassVar, Literal

from pydantic import BaseModel, ConfigDict, Field

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Kernel = Literal[
    "squared-exponential",
    "matern-1/2",
    "matern-3/2",
    "matern-5/2",
    "piecewise-polynomial-0",
    "piecewise-polynomial-1",
    "piecewise-polynomial-2",
]
MAX_ITERATIONS = 20_000
MAX_POINTS = 20_000
Integration = Literal["auto", "gauss-hermite", "monomial-3", "monomial-5", "monte-carlo"]
IntegrationNodes = Annotated[int | None, Field(ge=1, le=20_000)]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)
    fixed: ClassVar[tuple[str, ...]] = ("seed",)  # what a resume may not change

    seed: int = Field(default=0, ge=0, lt=2**63)
    max_iterations: int = Field(default=1000, ge=1, le=MAX_ITERATIONS)
    max_seconds: Positive | None = None
    max_failed_share: float = Field(default=0.05, ge=0, le=1)

    def check_installed(self) -> None:
        """Raise an InputError if a setting needs a package that is missing."""
