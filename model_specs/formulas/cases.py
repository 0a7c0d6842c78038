"""Functions of plain values, such as the period or a discrete choice, as one formula.

The function is called once for each value, so it may branch on it or index a list with it. Where
the results differ only in their numbers, those become a table.
"""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from model_specs.errors import InputError
from model_specs.formulas.evaluation import Formula, replaced
from model_specs.formulas.stand_ins import Traced
from model_specs.formulas.tracing import Function, as_identifier, call_by_name, formulas_of


class Case(NamedTuple):
    position: str  # the variable that holds the value's position
    values: Sequence[Any]


def index_of(name: str) -> str:
    """No identifier, so that no variable of the user's can have this name."""
    return f"#{name}"


def named_by(function: Function, names: Sequence[str]) -> list[str]:
    try:
        parameters = inspect.signature(function).parameters
    except (TypeError, ValueError):
        return []
    takes_all = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    return [name for name in names if takes_all or as_identifier(name) in parameters]


def call_for_each(
    function: Function,
    field: str,
    available: Mapping[str, Any],
    cases: Mapping[str, Case],
    filler: float | None = None,
) -> object:
    """What the function gives, with stand-ins for numbers. `filler` pads lists to one length."""

    def over(names: list[str], known: dict[str, Any]) -> object:
        if not names:
            where = "".join(f" for {name} {value!r:.40}," for name, value in known.items())
            return call_by_name(function, field, {**available, **cases, **known}, where)
        case = cases[names[0]]
        results = [over(names[1:], {**known, names[0]: value}) for value in case.values]
        return _joined(results, case.position, field, filler)

    return over(named_by(function, list(cases)), {})


def _joined(results: list[Any], index: str, field: str, filler: float | None) -> object:
    if all(isinstance(each, Mapping) and set(each) == set(results[0]) for each in results):
        return {
            key: _joined([each[key] for each in results], index, field, filler)
            for key in results[0]
        }
    rows = [list(formulas_of(each, field)) for each in results]
    count = max(map(len, rows))
    if filler is None and min(map(len, rows)) < count:
        raise InputError(f"model.{field}: give as many numbers for each {index[1:]}.")
    columns = zip(*(row + [filler] * (count - len(row)) for row in rows), strict=True)
    joined = [Traced(_merged(column, index)) for column in columns]
    return joined[0] if count == 1 else np.array(joined, dtype=object)


def _merged(formulas: Sequence[Formula], index: str) -> Formula:
    first = formulas[0]
    if all(formula == first for formula in formulas):
        return first
    if all(isinstance(formula, float) for formula in formulas):
        return ["table", index, *formulas]
    shapes = [
        repr(replaced(f, lambda part: 0 if isinstance(part, float) else None)) for f in formulas
    ]
    if len(set(shapes)) == 1:
        operands = zip(*(formula[1:] for formula in formulas), strict=True)
        return [first[0], *(_merged(alike, index) for alike in operands)]
    terms = []
    for shape in dict.fromkeys(shapes):
        model = formulas[shapes.index(shape)]
        alike = [f if own == shape else model for f, own in zip(formulas, shapes, strict=True)]
        is_own = ["table", index, *(float(own == shape) for own in shapes)]
        terms.append(["gate", is_own, _merged(alike, index)])
    return ["add", *terms]
