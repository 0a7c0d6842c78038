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

from model_specs.contracts.statement import Contract, Events, Statement, Terms
from model_specs.schema import ModelSpec, Number, Table, lower_case

MAX_HORIZON = 500
BY_PERIOD = {"age_profile": "age_profile", "transitions": "transition", "stages": "stages"}


def _as_rows(value: Any, what: str) -> tuple[tuple[float | None, ...], ...]:
    """By period, from a number, a row or rows. None is for no limit."""
    try:
        rows = np.atleast_2d(np.array(value, dtype=float))
    except (TypeError, ValueError):
        rows = np.zeros(0)
    if rows.ndim != 2 or not rows.size or np.isposinf(rows).any():
        raise ValueError(f"give {what}, or a row of those for each period.")
    if any(
        isinstance(entry, float) and entry != entry for entry in np.ravel(np.array(value, object))
    ):
        raise ValueError("it is nan. Give a number, or minus infinity where there is none.")
    return tuple(tuple(x if np.isfinite(x) else None for x in row) for row in rows.tolist())


def _is_autarky(value: Any, what: str) -> bool:
    if isinstance(value, str) and lower_case(value) != "autarky":
        raise ValueError(f'give "autarky", or {what}.')
    return isinstance(value, str)


def _his_option(value: Any) -> Any:
    what = "a lifetime utility for each type"
    return "autarky" if _is_autarky(value, what) else _as_rows(value, what)


def _her_option(value: Any) -> Any:
    """In autarky she breaks even."""
    what = "a lifetime payoff for each public state"
    return _as_rows(0.0 if _is_autarky(value, what) else value, what)


def _least_promise(value: Any) -> Any:
    return _as_rows(value, "a lifetime utility for each public state")


Limits = tuple[tuple[float | None, ...], ...]
# With public states, a row may have every type's for the first state, then for the next, and so on.
OutsideOption = Annotated[Literal["autarky"] | Limits, BeforeValidator(_his_option)]
LIMITS = ("outside_option", "principal_option", "least_promise")


class ContractSpec(ModelSpec):
    """The options of every contract model."""

    beta: Number = Field(gt=0, lt=1)
    principal_discount: Number | None = Field(default=None, gt=0, lt=1)
    reservation_utility: Number | None = None
    horizon: int | None = Field(default=None, strict=True, ge=1, le=MAX_HORIZON)
    outside_option: OutsideOption | None = None
    principal_option: Annotated[Limits, BeforeValidator(_her_option)] | None = None
    least_promise: Annotated[Limits, BeforeValidator(_least_promise)] | None = None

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
        rows, count, public = self.outside_option, len(self.type_names), len(self.public_names)
        if isinstance(rows, tuple) and len(rows[0]) not in (1, count, count * public):
            raise ValueError(
                f"outside_option: give a lifetime utility for each of the {count} types, or a row "
                "of those for each period."
            )
        for key in LIMITS[1:]:
            if (rows := getattr(self, key)) and len(rows[0]) not in (1, public):
                each = f"one for each of the {public} public states" if public else "[[a], [b]]"
                raise ValueError(
                    f"{key}: give one number, or {each}{'' if public else ' for periods a and b'}. "
                    "It cannot depend on the type, which is not yet known."
                )
        return self

    def _by_period(self) -> dict[str, Sized]:
        """The fields that have an entry for each period."""
        fields = {key: getattr(self, key, None) for key in BY_PERIOD}
        for key in LIMITS:
            if isinstance(rows := getattr(self, key), tuple) and len(rows) > 1:
                fields[key] = rows
        return {BY_PERIOD.get(key, key): own for key, own in fields.items() if own is not None}

    @property
    def varies(self) -> bool:
        """Whether anything changes with the period."""
        return bool(self._by_period())

    def events(self) -> Events:
        return Events.none(self.horizon if self.horizon and self.varies else 1)

    @abstractmethod
    def statement(self, period: int = 0) -> Statement:
        """The model's economics. In a model with events, `period` is the statement's number."""

    def contract(self) -> Contract:
        from model_specs.contracts.reformulation import reformulate

        events, outside = self.events(), self._limits("outside_option")
        if isinstance(outside, np.ndarray):
            outside = outside.reshape(len(outside), -1, min(outside.shape[1], len(self.type_names)))
        terms = Terms(
            self.type_names,
            self.beta,
            self.principal_discount or self.beta,
            self.reservation_utility,
            self.horizon,
            outside,
            self._limits("principal_option"),
            self._limits("least_promise"),
        )
        numbers = range(events.statements.max() + events.counts[2])
        return reformulate(terms, events, [self.statement(number) for number in numbers])

    def _limits(self, key: str) -> Any:
        if not isinstance(rows := getattr(self, key), tuple):
            return rows
        return np.nan_to_num(np.array(rows[: self.horizon], dtype=float), nan=-np.inf)


class Aging(Table):
    """For a built-in kind whose types' values are multiplied by a factor in each period."""

    age_profile: tuple[Annotated[Number, Field(ge=0)], ...] | None = None

    def aged(self, values: Iterable[float], period: int) -> list[float]:
        return [value * (self.age_profile[period] if self.age_profile else 1) for value in values]
