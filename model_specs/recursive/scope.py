"""From a user's limits, shocks and functions to the fields of a recursive model."""

import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from model_specs.chains.markov import numbered
from model_specs.chains.protocols import ChainWithLevels, Series
from model_specs.errors import InputError
from model_specs.formulas.cases import Case, call_for_each, index_of, named_by
from model_specs.formulas.evaluation import Formula, evaluate
from model_specs.formulas.stand_ins import Traced
from model_specs.formulas.tracing import Function, as_identifier, formulas_of
from model_specs.recursive.variables import MAX_VARIABLES, Box, elements, limits_of, names_of

RESERVED = {"shock", "noise", "next_state", "state", "point", "step", "value", "path"}
LIMIT_SAMPLES = 2000


class Scope:
    """The variables that a user's functions may name, and the fields that describe them."""

    def __init__(
        self,
        states: Any,
        choices: tuple[str, Any],
        motion: Function,
        *,
        shocks: Any = None,
        transition: Any = None,
        noise: Any = None,
        parameters: Any = None,
        definitions: Mapping[str, Function] | None = None,
        start: Any = None,
        plain: Mapping[str, Sequence[Any]] | None = None,
    ) -> None:
        """`plain` has the values of a program's period and discrete choices, by name."""
        self.variables: dict[str, Any] = {}
        self.cases: dict[str, Case] = {}
        self.limits: list[Formula] = []  # constraints, from limits that are functions
        self._is_program = plain is not None
        moving = self._boxes(states, "states")
        fixed = self._parameters(parameters or {})
        self.fields: dict[str, Any] = {"states": moving | fixed, **_shocks(shocks, transition)}
        if size := len(self.fields["shock_values"][0]):
            self.variables["shock"] = _traced("shock", size)
        for name, values in (plain or {}).items():
            self._check_free(name, "choices")
            self.cases[name] = Case(index_of(name), values)
        self.given = dict(self.variables)  # what is known before choosing
        is_discrete = not choices[1] and set(self.cases) - {"period"}
        self.fields["choices"] = {} if is_discrete else self._boxes(choices[1], choices[0])
        self.fields["definitions"] = {}
        for name, function in (definitions or {}).items():
            result = self.call(function, f"definitions.{name}")
            self.fields["definitions"][name] = formulas_of(result, f"definitions.{name}")
            self.add(name, result, "definitions")
        deviations = _numbers(() if noise is None else noise, "noise", "standard deviations")
        self.noise = {"noise": _traced("noise", deviations.size)} if deviations.size else {}
        later = self.call(motion, "motion", self.variables | self.noise)
        middle = limits_of(self.fields["states"]).mean(axis=0)
        first = middle if start is None else _numbers(start, "start", "a state")
        self.fields |= {
            "noise_std": deviations.ravel().tolist(),
            "motion": (*by_name(later, moving, "motion"), *names_of(fixed)),
            "start": first.ravel().tolist(),
        }

    def add(self, name: Any, value: Any, field: str) -> None:
        self._check_free(name, field)
        self.variables[name] = value

    def call(
        self,
        function: Function,
        field: str,
        available: Mapping[str, Any] | None = None,
        filler: float | None = None,
    ) -> object:
        """A program's function that needs the shock as a plain number is called for each level."""
        available = self.variables if available is None else available
        try:
            return call_for_each(function, field, available, self.cases, filler)
        except InputError:
            if not (self._is_program and "shock" in available and named_by(function, ["shock"])):
                raise
        levels = [_plain(level) for level in self.fields["shock_values"]]
        cases = {"shock": Case(index_of("shock"), levels), **self.cases}
        return call_for_each(function, field, available, cases, filler)

    def _check_free(self, name: Any, field: str) -> None:
        taken = map(as_identifier, (*RESERVED, *self.variables, *self.cases))
        if not (isinstance(name, str) and name.isidentifier()) or as_identifier(name) in taken:
            raise InputError(f"model.{field}: {name!r} is taken, or is no identifier. Rename it.")

    def _parameters(self, parameters: Any) -> dict[str, Box]:
        """One number is a constant. Limits make a state."""
        if not isinstance(parameters, Mapping):
            return self._boxes(parameters, "parameters")
        ranges = {}
        for name, value in parameters.items():
            if isinstance(value, numbers.Real):
                self.add(name, value, "parameters")
            else:
                ranges[name] = value
        return self._boxes(ranges, "parameters") if ranges else {}

    def _boxes(self, limits: Any, field: str) -> dict[str, Box]:
        if not isinstance(limits, Mapping) or not limits:
            example = '{"capital": (0.1, 3)}' if field == "states" else '{"effort": (0, 1)}'
            raise InputError(f"model.{field}: give names with limits, as in {example}.")
        boxes = {}
        for name, pair in limits.items():
            moving = self._moving_limits(pair, name) if field == "controls" else {}
            box = boxes[name] = _box(pair, moving, f"{field}.{name}", self._reach)
            own = zip(names_of({name: box}), zip(box.low, box.high, strict=True), strict=True)
            stand_ins = [Traced(*element) for element in own]
            value = np.array(stand_ins, dtype=object) if box.is_vector else stand_ins[0]
            self.add(name, value, field)
            for side, formulas in moving.items():
                margins = np.array(stand_ins) - np.array([Traced(formula) for formula in formulas])
                self.limits += formulas_of(-margins if side else margins, field)
        return boxes

    def _moving_limits(self, pair: Any, name: str) -> dict[int, tuple[Formula, ...]]:
        """By side: 0 for the lower limit, and 1 for the upper."""
        field = f"controls.{name}"
        if callable(pair):
            results = formulas_of(self.call(pair, field, self.given), field)
            return {0: results[: len(results) // 2], 1: results[len(results) // 2 :]}
        ends = enumerate(pair) if isinstance(pair, Sequence) else ()
        return {
            side: formulas_of(self.call(end, field, self.given), field)
            for side, end in ends
            if callable(end)
        }

    def _reach(self, formula: Formula) -> tuple[float, float]:
        """Its least and its most, on a sample of states that has many on the walls."""
        rng, (low, high) = np.random.default_rng(0), limits_of(self.fields["states"])
        shares = rng.uniform(-0.5, 1.5, (LIMIT_SAMPLES, len(low))).clip(0, 1)
        kinds = rng.integers(len(self.fields["types"]), size=LIMIT_SAMPLES)
        levels = np.array(self.fields["shock_values"])[kinds].T
        values = {
            **dict(
                zip(names_of(self.fields["states"]), (low + shares * (high - low)).T, strict=True)
            ),
            **dict(zip(elements("shock", len(levels), is_vector=True), levels, strict=True)),
            **{i: rng.integers(len(v), size=LIMIT_SAMPLES) for i, v in self.cases.values()},
            index_of("shock"): kinds,
        }
        with np.errstate(all="ignore"):
            found = evaluate(formula, values)
        return float(np.min(found)), float(np.max(found))


def _box(
    pair: Any,
    moving: Mapping[int, Sequence[Formula]],
    field: str,
    reach: Callable[[Formula], tuple[float, float]],
) -> Box:
    """A limit that is a function gets a number beyond all that it reaches."""
    try:
        ends = [None, None] if callable(pair) else list(pair)
        for side, formulas in moving.items():
            spans = np.array([reach(formula) for formula in formulas]).squeeze().T
            ends[side] = spans[side] + (2 * side - 1) * (spans[1] - spans[0])
        low, high = np.broadcast_arrays(*(np.asarray(end, dtype=float) for end in ends))
        return Box(low=tuple(low.flat), high=tuple(high.flat), is_vector=low.ndim > 0)
    except (TypeError, ValueError, IndexError):
        advice = " For no limit, give a generous one."
        if field.startswith("controls"):
            advice += " A limit may also be a function of the states."
        raise InputError(
            f"model.{field}: give finite (lowest, highest) with lowest < highest, as two numbers "
            f"or two lists of at most {MAX_VARIABLES}.{advice}"
        ) from None


def _plain(level: Sequence[float]) -> object:
    """A whole number can index a list."""
    if len(level) > 1:
        return np.array(level)
    return int(level[0]) if level[0].is_integer() and abs(level[0]) < 1000 else level[0]


def by_name(result: Any, boxes: Mapping[str, Box], field: str) -> tuple[Formula, ...]:
    """A formula for each element, from a dict by name, or from values in order."""
    if isinstance(result, Mapping):
        own = {as_identifier(name): name for name in boxes}
        result = {own.get(as_identifier(str(key)), key): value for key, value in result.items()}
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


def _shocks(shocks: Any, transition: Any) -> dict[str, Any]:
    if transition is None and isinstance(shocks, ChainWithLevels):
        shocks, transition = None, shocks
    if shocks is None and isinstance(transition, ChainWithLevels):
        shocks = transition.state_values
    if isinstance(shocks, Series) and np.ndim(shocks) == 1:
        shocks = dict(shocks.items())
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
