"""What dynamic programs and equilibrium conditions share: states, choices, shocks and motion."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from model_specs.chains.markov import Transition, check_names, numbered
from model_specs.errors import InputError
from model_specs.formulas.tracing import Formula, Traced, call_by_name, formulas_of
from model_specs.schema import ModelSpec, Number, Table

Limits = Sequence[Any] | np.ndarray  # (lowest, highest)
MAX_VARIABLES = 5000
RESERVED = {"shock", "noise", "next_state", "state", "point", "step", "value", "path"}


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
    return np.hstack([[box.low, box.high] for box in boxes.values()])


class RecursiveSpec(ModelSpec):
    headings: ClassVar[tuple[str, str]] = ("Shock", "At the start")


class Stated(RecursiveSpec):
    """Formulas in states, choices, `shock[i]` and, for what comes next, `noise[i]`."""

    types: Annotated[tuple[str, ...], AfterValidator(lambda names: check_names(names, fewest=1))]
    transition: Transition
    shock_values: tuple[tuple[Number, ...], ...]  # (type, element)
    noise_std: tuple[Annotated[Number, Field(ge=0)], ...] = Field(max_length=MAX_VARIABLES)
    states: dict[str, Box] = Field(min_length=1)
    choices: dict[str, Box] = Field(min_length=1)
    start: tuple[Number, ...]
    motion: tuple[Formula, ...]
    definitions: dict[str, tuple[Formula, ...]]

    @model_validator(mode="after")
    def _check_start(self) -> Self:
        low, high = limits_of(self.states)
        if len(self.start) != len(low) or not ((low <= self.start) & (self.start <= high)).all():
            raise ValueError(f"start: give {len(low)} numbers, within the limits of the states.")
        return self


class Scope:
    """The variables that a user's functions may name, and the fields that describe them."""

    def __init__(
        self,
        states: Any,
        choices: tuple[str, Any],
        motion: Callable[..., Any],
        *,
        shocks: Any = None,
        transition: Any = None,
        noise: Any = None,
        parameters: Any = None,
        definitions: Mapping[str, Callable[..., Any]] | None = None,
        start: Any = None,
    ) -> None:
        self.variables: dict[str, Any] = {}
        moving = self._boxes(states, "states")
        fixed = self._boxes(parameters, "parameters") if parameters else {}
        self.fields: dict[str, Any] = {"states": moving | fixed, **_shocks(shocks, transition)}
        if shocks is not None:
            self.variables["shock"] = _traced("shock", len(self.fields["shock_values"][0]))
        self.given = dict(self.variables)  # what is known before choosing
        self.fields["choices"] = self._boxes(choices[1], choices[0])
        self.fields["definitions"] = {}
        for name, function in (definitions or {}).items():
            result = call_by_name(function, f"definitions.{name}", self.variables)
            self.fields["definitions"][name] = formulas_of(result, f"definitions.{name}")
            self.add(name, result, "definitions")
        deviations = _numbers(() if noise is None else noise, "noise", "standard deviations")
        self.noise = {"noise": _traced("noise", deviations.size)} if deviations.size else {}
        later = call_by_name(motion, "motion", self.variables | self.noise)
        middle = limits_of(self.fields["states"]).mean(axis=0)
        self.fields |= {
            "noise_std": deviations.ravel().tolist(),
            "motion": (*by_name(later, moving, "motion"), *names_of(fixed)),
            "start": (middle if start is None else _numbers(start, "start", "a state"))
            .ravel()
            .tolist(),
        }

    def add(self, name: Any, value: Any, field: str) -> None:
        if not (isinstance(name, str) and name.isidentifier()) or name in {
            *RESERVED,
            *self.variables,
        }:
            raise InputError(f"model.{field}: {name!r} is taken, or is no identifier. Rename it.")
        self.variables[name] = value

    def trace(self, function: Callable[..., Any] | None, field: str) -> tuple[Formula, ...]:
        if function is None:
            return ()
        return formulas_of(call_by_name(function, field, self.variables), field)

    def _boxes(self, limits: Any, field: str) -> dict[str, Box]:
        if not isinstance(limits, Mapping) or not limits:
            raise InputError(
                f'model.{field}: give names with limits, as in {{"capital": (0.1, 3)}}.'
            )
        boxes = {}
        for name, pair in limits.items():
            try:
                low, high = np.broadcast_arrays(*(np.asarray(end, dtype=float) for end in pair))
                box = Box(low=tuple(low.flat), high=tuple(high.flat), is_vector=low.ndim > 0)
            except (TypeError, ValueError):
                raise InputError(
                    f"model.{field}.{name}: give finite (lowest, highest) with lowest < highest, "
                    f"as two numbers or two lists of at most {MAX_VARIABLES}."
                ) from None
            stand_ins = [Traced(element) for element in names_of({name: box})]
            self.add(
                name, np.array(stand_ins, dtype=object) if box.is_vector else stand_ins[0], field
            )
            boxes[name] = box
        return boxes


def by_name(result: Any, boxes: Mapping[str, Box], field: str) -> tuple[Formula, ...]:
    """A formula for each element, from a dict by name, or from values in order."""
    if isinstance(result, Mapping):
        if set(result) != set(boxes):
            raise InputError(f"model.{field}: it gives {list(result)}. Give exactly {list(boxes)}.")
        return tuple(_each_element(result, boxes, field))
    formulas, count = formulas_of(result, field), len(names_of(boxes))
    if len(formulas) != count:
        raise InputError(
            f"model.{field}: it gives {len(formulas)} numbers, and {list(boxes)} need {count}. "
            "Return a dict with an entry for each."
        )
    return formulas


def _each_element(
    result: Mapping[str, Any], boxes: Mapping[str, Box], field: str
) -> Iterator[Formula]:
    for name, box in boxes.items():
        yield from by_name(result[name], {name: box}, field)


def _traced(name: str, count: int) -> Any:
    stand_ins = [Traced(element) for element in elements(name, count, is_vector=True)]
    return stand_ins[0] if count == 1 else np.array(stand_ins, dtype=object)


def _numbers(values: Any, field: str, what: str) -> np.ndarray:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"model.{field}: give {what}, as numbers.") from None


def _shocks(shocks: Mapping[str, Any] | Sequence[Any] | None, transition: Any) -> dict[str, Any]:
    if (shocks is None) != (transition is None):
        raise InputError(
            "model.shocks: give the levels of a Markov shock and its transition together."
        )
    if shocks is None:
        return {"types": numbered(1), "transition": [[1.0]], "shock_values": [[]]}
    values = list(shocks.values()) if isinstance(shocks, Mapping) else shocks
    levels = np.atleast_1d(_numbers(values, "shocks", "levels"))
    return {
        "types": tuple(map(str, shocks)) if isinstance(shocks, Mapping) else numbered(len(levels)),
        "transition": transition,
        "shock_values": [np.ravel(level).tolist() for level in levels],
    }
