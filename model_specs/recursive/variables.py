"""What dynamic programs and equilibrium conditions share: states, choices, shocks and motion."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from model_specs.chains.markov import Transition, check_names
from model_specs.formulas.evaluation import Formula
from model_specs.schema import ModelSpec, Number, Table

Limits = Sequence[Any] | np.ndarray  # (lowest, highest)
MAX_VARIABLES = 5000


class Box(Table):
    """A variable's limits. A vector has an entry for each element, named like `capital[3]`."""

    low: tuple[Number, ...] = Field(min_length=1, max_length=MAX_VARIABLES)
    high: tuple[Number, ...]
    is_vector: bool

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not all(low < high for low, high in zip(self.low, self.high, strict=True)):
            raise ValueError("give (lowest, highest) with lowest < highest.")
        return self


def elements(name: str, count: int, is_vector: bool) -> list[str]:
    return [f"{name}[{i}]" for i in range(count)] if is_vector else [name]


def names_of(boxes: Mapping[str, Box]) -> list[str]:
    return [n for name, box in boxes.items() for n in elements(name, len(box.low), box.is_vector)]


def limits_of(boxes: Mapping[str, Box]) -> np.ndarray:
    """(2, element)."""
    return np.hstack([np.zeros((2, 0)), *([box.low, box.high] for box in boxes.values())])


class RecursiveSpec(ModelSpec):
    headings: ClassVar[tuple[str, str]] = ("Shock", "At the start")


class Stated(RecursiveSpec):
    """Formulas in states, choices, `shock[i]` and, for what comes next, `noise[i]`."""

    types: Annotated[tuple[str, ...], AfterValidator(lambda names: check_names(names, fewest=1))]
    transition: Transition
    shock_values: tuple[tuple[Number, ...], ...]  # (type, element)
    noise_std: tuple[Annotated[Number, Field(ge=0)], ...] = Field(max_length=MAX_VARIABLES)
    states: dict[str, Box] = Field(min_length=1)
    choices: dict[str, Box]  # the continuous ones
    start: tuple[Number, ...]
    motion: tuple[Formula, ...]
    definitions: dict[str, tuple[Formula, ...]]

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        low, high = limits_of(self.states)
        if len(self.start) != len(low) or not ((low <= self.start) & (self.start <= high)).all():
            raise ValueError(f"start: give {len(low)} numbers, within the limits of the states.")
        return self
