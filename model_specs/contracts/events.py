"""Public states, choices, actions and signals, as a model holds them. See `Events`."""

from collections.abc import Sequence, Sized
from math import prod
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from model_specs.contracts.statement import Events
from model_specs.schema import Number, Table

MAX_PUBLIC, MAX_CHOICES, MAX_ACTIONS, MAX_SIGNALS = 200, 200, 500, 100
# In all periods together: formulas for a type and a report, and chances of a next public state.
MAX_FORMULAS, MAX_CHANCES = 500_000, 5_000_000

Count = Annotated[int, Field(strict=True, ge=1)]


class Scene(NamedTuple):
    """With an action. `period` is None if the model has no horizon, or does not vary with it."""

    period: int | None = None
    public: int = 0
    choice: int = 0
    signal: int = 0
    action: int = 0


class Chances(Table):
    """An array whose last axis sums to 1. Only the entries that are not zero are listed."""

    shape: tuple[Count, ...]
    places: tuple[Annotated[int, Field(strict=True, ge=0)], ...]
    values: tuple[Annotated[Number, Field(gt=0)], ...]

    @classmethod
    def of(cls, array: np.ndarray) -> Self:
        places = np.flatnonzero(array)
        return cls(
            shape=array.shape,
            places=tuple(places.tolist()),
            values=tuple(array.flat[places].tolist()),
        )

    @model_validator(mode="after")
    def _check(self) -> Self:
        fits = max(self.places, default=0) < prod(self.shape) <= MAX_CHANCES
        if not (self.shape and fits and len(self.places) == len(self.values)):
            raise ValueError("places: they do not fit the shape.")
        if np.abs(self.array().sum(axis=-1) - 1).max() > 1e-9:
            raise ValueError("values: they do not sum to 1.")
        return self

    def array(self) -> np.ndarray:
        found = np.zeros(self.shape)
        found.flat[list(self.places)] = self.values
        return found


class Names(Table):
    public: tuple[str, ...] = Field(default=(), max_length=MAX_PUBLIC)
    choices: dict[str, tuple[bool | int | float | str, ...]] = Field(default_factory=dict)
    actions: tuple[str, ...] = Field(default=(), max_length=MAX_ACTIONS)
    signals: tuple[str, ...] = Field(default=(), max_length=MAX_SIGNALS)

    @property
    def counts(self) -> dict[str, int]:
        """By the fields of a `Scene`."""
        return {
            "public": len(self.public) or 1,
            "choice": prod(map(len, self.choices.values())),
            "signal": len(self.signals) or 1,
            "action": len(self.actions) or 1,
        }

    def described(self, scene: Scene, axes: Sequence[str]) -> str:
        """For a message. `axes` are the fields of the scene that matter."""
        names = {"public": self.public, "signal": self.signals, "action": self.actions}
        parts = [
            f"{axis} {own[getattr(scene, axis)]!r}"
            for axis, own in names.items()
            if own and axis in axes
        ]
        if "choice" in axes:
            places = np.unravel_index(scene.choice, [*map(len, self.choices.values()), 1])
            named = zip(self.choices.items(), places, strict=False)
            parts += [f"{name} = {values[place]!r}" for (name, values), place in named]
        when = "" if scene.period is None else f" in period {scene.period}"
        return when + (f" with {', '.join(parts)}" if parts else "")


class EventsTable(Names):
    # The model has a statement for each of so many periods, public states, choices, signals and
    # actions, in that order. It is 1 for any but the last on which no formula depends.
    statements: tuple[Count, ...]
    signal_chances: Chances
    public_transition: Chances

    def check(self, types: int, horizon: int | None, *by_statement: Sized | None) -> None:
        public, choices, signals, actions = self.counts.values()
        shapes = {
            self.statements: (horizon, public, choices, signals, actions),
            self.signal_chances.shape: (horizon, public, choices, actions, types, signals),
            self.public_transition.shape: (
                *(horizon, public, types, choices, actions, signals, public),
            ),
        }
        fits = all(
            len(shape) == len(full)
            and shape[-1] == full[-1]
            and all(size in (1, most) for size, most in zip(shape, full, strict=True))
            for shape, full in shapes.items()
        )
        if not fits or any(own and len(own) != prod(self.statements) for own in by_statement):
            raise ValueError("happenings: they do not fit the rest. Use `contract_model`.")

    def when(self, number: int) -> str:
        period, *others = map(int, np.unravel_index(number, self.statements))
        axes = [axis for axis, size in zip(Scene._fields, self.statements, strict=True) if size > 1]
        return self.described(Scene(period if "period" in axes else None, *others), axes)

    def shown(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in Names.model_fields}

    def events(self) -> Events:
        numbers = np.arange(prod(self.statements)).reshape(self.statements)[..., 0]
        names = self.public, self.choices, self.actions, self.signals
        return Events(*names, numbers, self.signal_chances.array(), self.public_transition.array())
