"""Overlapping generations who trade a Lucas tree, as in Kubler and Scheidegger (2019)."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from model_specs.chains.markov import Transition, numbered
from model_specs.recursive.growth import Positive
from model_specs.schema import ModelSpec, Number, Table


class Household(Table):
    risk_aversion: Number = Field(gt=0, le=20)
    endowment_factors: tuple[Positive, ...]  # by shock
    arrow_securities: bool = False  # on the tree; otherwise it trades the tree alone


class Generations(ModelSpec):
    headings: ClassVar[tuple[str, str]] = ("Shock", "Mean price of the tree")

    kind: Literal["olg"] = "olg"
    ages: int = Field(strict=True, ge=2, le=200)
    beta: Number = Field(gt=0, le=2)
    dividends: tuple[Positive, ...] = Field(min_length=2, max_length=6)  # by shock
    transition: Transition
    supply: Positive
    # The endowment at age a is wage + a * wage_growth, and the pension from retirement_age on.
    wage: Positive
    wage_growth: Number = 0.0
    retirement_age: int = Field(strict=True, ge=1)
    pension: Positive
    households: tuple[Household, ...] = Field(min_length=1, max_length=10)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(len(h.endowment_factors) != len(self.dividends) for h in self.households):
            raise ValueError(
                "households: give endowment_factors an entry for each of the dividends."
            )
        if min(map(min, self.transition)) <= 0:
            raise ValueError("transition: every shock must be able to follow every other.")
        if self.endowments().min() <= 0:
            raise ValueError("wage_growth: it takes the endowment below zero. Raise it.")
        return self

    @property
    def types(self) -> tuple[str, ...]:
        return numbered(len(self.dividends))

    def endowments(self) -> np.ndarray:
        """(shock, household, age)."""
        age = np.arange(1, self.ages + 1)
        profile = np.where(
            age < self.retirement_age, self.wage + age * self.wage_growth, self.pension
        )
        return np.array([h.endowment_factors for h in self.households]).T[:, :, None] * profile
