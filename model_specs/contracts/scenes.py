"""What a user's functions may know of a period, and calls to them with that."""

import inspect
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from model_specs.chains.foreign import names_and_values
from model_specs.chains.markov import MAX_TYPES
from model_specs.contracts import events
from model_specs.contracts.events import Names, Scene
from model_specs.errors import InputError
from model_specs.formulas.tracing import call_by_name, signature_of

# In the order of a period: what each function is given, beside `period`.
EVERYTHING = "public", "true", "report", "choice", "action", "signal", "outcome"
KNOWN_TO = {
    "transition": ("public",),
    "principal_option": ("public",),
    "least_promise": ("public",),
    "outside_option": ("public", "true"),
    "lies": ("public", "true", "report"),
    "neighbours": ("public", "true", "report"),
    "signal_chances": ("public", "true", "choice", "action"),
    "outcomes": ("public", "report", "choice", "signal"),
    "public_transition": ("public", "report", "choice", "action", "signal"),
}
WHY_NOT = {
    ("outcomes", "true"): "the principal does not see it when she sets the outcomes",
    ("outcomes", "action"): "the principal does not see it when she sets the outcomes",
    ("signal_chances", "report"): "a report acts only through the principal's choices",
    ("public_transition", "true"): "the type acts on it only through a signal",
    ("public_transition", "outcome"): "only discrete choices can move a public state",
    ("transition", "true"): "it gives the whole matrix",
}
KEYWORDS = {"public": "public", "action": "actions", "signal": "signals"}
MOST = {
    "types": MAX_TYPES,
    "public": events.MAX_PUBLIC,
    "actions": events.MAX_ACTIONS,
    "signals": events.MAX_SIGNALS,
}
EXAMPLES = {
    "types": '{"L": 0.1, "H": 0.35}',
    "public": '{"bust": 0.8, "boom": 1.1}',
    "actions": '{"shirk": 0, "work": 1}',
    "signals": '{"loss": 0, "profit": 4}',
}


def arguments_of(function: Any) -> Mapping[str, inspect.Parameter]:
    try:
        return signature_of(function).parameters
    except (TypeError, ValueError):
        return {}


def takes_all(arguments: Mapping[str, inspect.Parameter]) -> bool:
    return any(own.kind is own.VAR_KEYWORD for own in arguments.values())


def takes_period(function: Any) -> bool:
    """An argument of that name with a default is the user's own, such as a period's length."""
    argument = arguments_of(function).get("period")
    return argument is not None and argument.default is argument.empty


def named(field: str, given: Any) -> dict[str, Any]:
    """Types, public states, actions or signals: their values by name."""
    if given is None:
        return {}
    try:
        names, values = names_and_values(None if isinstance(given, str) else given)
    except TypeError:
        raise InputError(
            f"model.{field}: give names with values, as in {EXAMPLES[field]}."
        ) from None
    if not 1 <= len(names) <= MOST[field]:
        raise InputError(f"model.{field}: {len(names)} given. Give between 1 and {MOST[field]}.")
    if len(set(names)) < len(names) or not all(n.strip() and n.isprintable() for n in names):
        raise InputError(f"model.{field}: give each a printable name of its own.")
    return dict(zip(names, values, strict=True))


def listed_choices(given: Any) -> dict[str, list[Any]]:
    advice = 'model.choices: give names with the values that each may have, as in {"work": [0, 1]}.'
    try:
        found: dict[str, list[Any]] = {
            name: [] if isinstance(values, str) else np.array(list(values), dtype=object).tolist()
            for name, values in ({} if given is None else given).items()
        }
    except (AttributeError, TypeError):
        raise InputError(advice) from None
    for name, values in found.items():
        values[:] = [own.item() if isinstance(own, np.generic) else own for own in values]
        if not (isinstance(name, str) and name.isidentifier() and values):
            raise InputError(advice)
        if not all(isinstance(own, str | int | float) and own == own for own in values):
            raise InputError(f"model.choices.{name}: give numbers or words.")
        if len(set(values)) < len(values):
            raise InputError(f"model.choices.{name}: give each value once.")
    if (count := np.prod([float(len(own)) for own in found.values()])) > events.MAX_CHOICES:
        raise InputError(
            f"model.choices: together they allow {count:,.0f} combinations. Give at most "
            f"{events.MAX_CHOICES}, or make one of them an outcome."
        )
    return found


@dataclass(frozen=True)
class Scenes:
    """The values that a model's functions can be given."""

    periods: range  # empty without a horizon
    types: Mapping[str, Any]
    public: Mapping[str, Any]
    choices: Mapping[str, Sequence[Any]]
    actions: Mapping[str, Any]
    signals: Mapping[str, Any]
    outcomes: Sequence[str]  # with the definitions

    @cached_property
    def names(self) -> Names:
        named = {key: tuple(getattr(self, key)) for key in KEYWORDS.values()}
        return Names(choices=self.choices, **named)  # type: ignore[arg-type]

    @cached_property
    def sizes(self) -> dict[str, int]:
        d = len(self.types)
        return {"period": len(self.periods), **self.names.counts, "true": d, "report": d}

    @cached_property
    def _values(self) -> dict[str, list[dict[str, Any]]]:
        """By axis and position: the arguments that it gives."""
        lists = {axis: getattr(self, key) for axis, key in KEYWORDS.items()}
        lists |= {"true": self.types, "report": self.types}
        found = {axis: [{axis: x} for x in own.values()] or [{}] for axis, own in lists.items()}
        every = itertools.product(*self.choices.values())
        return found | {"choice": [dict(zip(self.choices, own, strict=True)) for own in every]}

    @cached_property
    def axis_of(self) -> dict[str, str]:
        """By the name of an argument."""
        found = {name: axis for axis, own in self._values.items() for name in own[0]}
        return found | dict.fromkeys(self.outcomes, "outcome")

    def reads(self, field: str, function: Any) -> set[str]:
        """The axes on which it depends. It is refused if it takes what it cannot know."""
        arguments, known = arguments_of(function), KNOWN_TO.get(field.split(".")[0], EVERYTHING)
        for name, own in arguments.items():
            if own.default is not own.empty or own.kind is own.VAR_KEYWORD:
                continue
            if name in KEYWORDS and name not in self.axis_of:
                raise InputError(
                    f"model.{field}: it takes {name!r}, but the model has none. Add "
                    f"{KEYWORDS[name]}={EXAMPLES[KEYWORDS[name]]}, or remove that argument."
                )
            if (axis := self.axis_of.get(name, known[0])) not in known:
                why = WHY_NOT.get((field.split(".")[0], axis), "that comes later in the period")
                others = [other for other, its in self.axis_of.items() if its in known]
                others += ["period"] * bool(self.periods)
                fix = f"Use only: {', '.join(others)}." if others else "Remove that argument."
                raise InputError(f"model.{field}: it cannot take {name!r}, as {why}. {fix}")
        names = self.axis_of if takes_all(arguments) else arguments.keys() & self.axis_of.keys()
        axes = {self.axis_of[name] for name in names} & set(known) - {"outcome"}
        has_period = self.periods and takes_period(function) and "period" not in self.axis_of
        return axes | ({"period"} if has_period else set())

    def known(self, field: str, function: Any, at: Mapping[str, int | None]) -> dict[str, Any]:
        """Its arguments, from positions by axis."""
        found: dict[str, Any] = {}
        for axis in KNOWN_TO.get(field.split(".")[0], EVERYTHING[:-1]):
            found |= self._values[axis][at.get(axis) or 0]
        if at.get("period") is not None and takes_period(function):
            found["period"] = at["period"]
        return found

    def where(self, at: Mapping[str, Any]) -> str:
        """For a message."""
        scene = Scene(**{axis: own for axis, own in at.items() if axis in Scene._fields})
        roles = {"true": "true type", "report": "report"}
        who = [f"{role} {[*self.types][at[axis]]!r}" for axis, role in roles.items() if axis in at]
        text = (f" for {' and '.join(who)}" if who else "") + self.names.described(scene, [*at])
        return text and f"{text},"

    def shape(self, axes: Sequence[str], reads: set[str]) -> tuple[int, ...]:
        return tuple(self.sizes[axis] if axis in reads else 1 for axis in axes)

    def positions(self, axes: Sequence[str], reads: set[str]) -> Iterator[dict[str, int]]:
        """All those along the axes that are read, in order."""
        axes = [axis for axis in axes if axis in reads]
        every = itertools.product(*(range(self.sizes[axis]) for axis in axes))
        return (dict(zip(axes, own, strict=True)) for own in every)

    def call(self, field: str, function: Any, at: Mapping[str, int | None]) -> Any:
        given = {axis: own for axis, own in at.items() if own is not None}
        return call_by_name(function, field, self.known(field, function, at), self.where(given))
