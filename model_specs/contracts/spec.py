"""What every contract model has, and what the solver needs to know about one.

Each period the agent privately learns his type, which follows a Markov chain, and reports
one. The principal answers a report with outcomes and a vector of promised utilities.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Sized
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from model_specs.contracts.statement import Contract, Statement, Terms
from model_specs.schema import ModelSpec, Number, Table, lower_case

MAX_HORIZON = 500
BY_PERIOD = {"age_profile": "age_profile", "transitions": "transition", "stages": "stages"}


def _as_rows(value: Any) -> Any:
    """By period and type, from a number, a row or rows. None is for a type who cannot leave."""
    if isinstance(value, str):
        if lower_case(value) != "autarky":
            raise ValueError('give "autarky", or a lifetime utility for each type.')
        return "autarky"
    try:
        rows = np.atleast_2d(np.array(value, dtype=float))
    except (TypeError, ValueError):
        rows = np.zeros(0)
    if rows.ndim != 2 or not rows.size or np.isposinf(rows).any():
        raise ValueError(
            "give a lifetime utility for each type, or a row of those for each period."
        )
    if any(
        isinstance(entry, float) and entry != entry for entry in np.ravel(np.array(value, object))
    ):
        raise ValueError("it is nan. Give a number, or minus infinity for a type who cannot leave.")
    return tuple(tuple(x if np.isfinite(x) else None for x in row) for row in rows.tolist())


OutsideOption = Annotated[
    Literal["autarky"] | tuple[tuple[float | None, ...], ...], BeforeValidator(_as_rows)
]


class ContractSpec(ModelSpec):
    """The options of every contract model."""

    beta: Number = Field(gt=0, lt=1)
    principal_discount: Number | None = Field(default=None, gt=0, lt=1)
    reservation_utility: Number | None = None
    horizon: int | None = Field(default=None, strict=True, ge=1, le=MAX_HORIZON)
    outside_option: OutsideOption | None = None

    @model_validator(mode="after")
    def _check_periods(self) -> Self:
        for key, entries in self._by_period().items():
            if self.horizon is None:
                raise ValueError(
                    f"{key}: it varies with the period, so it needs a horizon. Add one."
                )
            if len(entries) < self.horizon:
                raise ValueError(
                    f"{key}: it has {len(entries)} entries, and the horizon has {self.horizon} "
                    "periods. Give one for each period."
                )
        rows, count = self.outside_option, len(self.type_names)
        if isinstance(rows, tuple) and any(len(row) not in (1, count) for row in rows):
            raise ValueError(
                f"outside_option: give a lifetime utility for each of the {count} types, or a row "
                "of those for each period."
            )
        return self

    def _by_period(self) -> dict[str, Sized]:
        """The fields that have an entry for each period."""
        fields = {key: getattr(self, key, None) for key in BY_PERIOD}
        if isinstance(self.outside_option, tuple) and len(self.outside_option) > 1:
            fields["outside_option"] = self.outside_option
        return {BY_PERIOD.get(key, key): own for key, own in fields.items() if own is not None}

    @property
    def varies(self) -> bool:
        """Whether anything changes with the period."""
        return bool(self._by_period())

    @abstractmethod
    def statement(self, period: int = 0) -> Statement:
        """The model's economics."""

    def contract(self) -> Contract:
        from model_specs.contracts.reformulation import reformulate

        terms = Terms(
            self.type_names,
            self.beta,
            self.principal_discount or self.beta,
            self.reservation_utility,
            self.horizon,
            self._outside_utilities(),
        )
        periods = range(self.horizon if self.horizon and self.varies else 1)
        return reformulate(terms, [self.statement(period) for period in periods])

    def _outside_utilities(self) -> Any:
        if not isinstance(self.outside_option, tuple):
            return self.outside_option
        rows = self.outside_option[: self.horizon]
        given = [np.broadcast_to(np.array(row, float), len(self.type_names)) for row in rows]
        return np.nan_to_num(given, nan=-np.inf)


class Aging(Table):
    """For a built-in kind whose types' values are multiplied by a factor in each period."""

    age_profile: tuple[Annotated[Number, Field(ge=0)], ...] | None = None

    def aged(self, values: Iterable[float], period: int) -> list[float]:
        return [value * (self.age_profile[period] if self.age_profile else 1) for value in values]
