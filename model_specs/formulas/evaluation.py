"""The value of a formula, and what it is made of.

A formula is kept as nested lists, such as ["pow", "consumption", 0.5]. That is data, so it
goes into a store and onto any worker without the user's code. Beside arithmetic there are
["gate", a, b], which is b where a > 0 and zero elsewhere, and ["table", index, *entries].
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Mapping
from functools import reduce
from typing import Any

import numpy as np

Formula = Any  # a number, a variable's name, or [operation, *operands]


def evaluate(formula: Formula, values: Mapping[str, Any]) -> Any:
    """With numbers or arrays."""
    if isinstance(formula, str):
        return values[formula]
    if not isinstance(formula, list):
        return np.float64(formula)
    operands = [evaluate(operand, values) for operand in formula[1:]]
    if formula[0] == "gate":
        return np.where(operands[0] > 0, operands[1], 0.0)
    if formula[0] == "table":
        index, *entries = np.broadcast_arrays(*operands)
        return np.take_along_axis(np.array(entries), index.astype(int)[None], axis=0)[0]
    if formula[0] in ("exp", "log"):
        return getattr(np, formula[0])(*operands)
    return reduce(OPERATORS[formula[0]], operands)


OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "add": operator.add,
    "mul": operator.mul,
    "pow": operator.pow,
}


def parts(formula: Formula) -> Iterator[Formula]:
    """The formula and all that is inside it, the outer ones first."""
    yield formula
    if isinstance(formula, list):
        for operand in formula[1:]:
            yield from parts(operand)


def variables(formula: Formula) -> set[str]:
    return {part for part in parts(formula) if isinstance(part, str)}


def replaced(formula: Formula, change: Callable[[Formula], Formula | None]) -> Formula:
    """With each part that `change` gives another for, the outer ones first."""
    if (new := change(formula)) is not None:
        return new
    if not isinstance(formula, list):
        return formula
    return [formula[0], *(replaced(operand, change) for operand in formula[1:])]


def folded(formula: Formula, values: Mapping[str, float]) -> Formula:
    """With these variables as numbers, and each part that then has no other worked out."""
    if not isinstance(formula, list):
        return values.get(formula, formula)
    whole = [formula[0], *(folded(operand, values) for operand in formula[1:])]
    if any(isinstance(operand, list | str) for operand in whole[1:]):
        return whole
    with np.errstate(all="ignore"):
        number = float(evaluate(whole, {}))
    return number if np.isfinite(number) else formula


def kinks(formula: Formula) -> set[str]:
    """The variables in which it may have a kink or a jump."""
    gates = (part for part in parts(formula) if isinstance(part, list) and part[0] == "gate")
    return set().union(*(variables(gate[1]) for gate in gates))
