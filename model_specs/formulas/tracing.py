"""Turns a user's plain functions into formulas, by calling them on stand-ins for numbers.

A formula is kept as nested lists, such as ["pow", "consumption", 0.5]. That is data, so it
goes into a store and onto any worker without the user's code.
"""

from __future__ import annotations

import inspect
import math
import numbers
import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NoReturn

import numpy as np

from model_specs.errors import InputError, suggestion

Formula = Any  # a number, a variable's name, or [operation, *operands]
Function = Callable[..., Any]  # a user's, whose arguments are found by their names
ALLOWED = "+, -, *, /, ** and NumPy's sqrt, exp, log and tanh"


class Unsupported(TypeError):
    """A function did something to a variable that has no smooth formula."""


class Traced:
    """Records the arithmetic that is done to it."""

    def __init__(self, formula: Formula) -> None:
        self.formula = formula

    def __add__(self, other: Any) -> Any:
        return _apply("add", self, other)

    def __mul__(self, other: Any) -> Any:
        return _apply("mul", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, other: Any) -> Any:
        return _apply("pow", self, other)

    def __rpow__(self, other: Any) -> Any:
        return _apply("pow", other, self)

    def __neg__(self) -> Any:
        return self * -1

    def __pos__(self) -> Any:
        return self

    def __sub__(self, other: Any) -> Any:
        return self + -other

    def __rsub__(self, other: Any) -> Any:
        return -self + other

    def __truediv__(self, other: Any) -> Any:
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> Any:
        return self**-1 * other

    # NumPy's functions call the methods that have their names.
    def exp(self) -> Any:
        return _apply("exp", self)

    def log(self) -> Any:
        return _apply("log", self)

    def sqrt(self) -> Any:
        return self**0.5

    def log1p(self) -> Any:
        return (self + 1).log()

    def expm1(self) -> Any:
        return self.exp() - 1

    def tanh(self) -> Any:
        return 1 - 2 / ((2 * self).exp() + 1)

    def __float__(self) -> NoReturn:
        raise Unsupported("turns a variable into a float, as the math module does. Use NumPy")

    def _branch(self, *_: Any) -> NoReturn:
        raise Unsupported(
            "compares a variable, as `if`, min, max and abs do, which has no derivative. "
            "Put limits in the bounds, or use a smooth function"
        )

    __bool__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = __abs__ = _branch  # type: ignore[assignment]


def _apply(operation: str, *operands: Any) -> Any:
    if any(isinstance(operand, np.ndarray) and operand.ndim for operand in operands):
        return NotImplemented  # NumPy then applies it to each element
    formulas = [formula_of(operand) for operand in operands]
    if operation == "add" and isinstance(formulas[0], list) and formulas[0][0] == "add":
        return Traced([*formulas[0], formulas[1]])  # a long sum must not nest deeply
    return Traced([operation, *formulas])


def formula_of(value: Any) -> Formula:
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if isinstance(value, Traced):
        return value.formula
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise Unsupported(f"gives {value!r:.40} where one finite number is needed")
    return float(value)


def call_by_name(function: Any, field: str, available: Mapping[str, Any], where: str = "") -> Any:
    """Call a user's function with those of the available arguments that it names."""
    if not callable(function):
        raise InputError(f"model.{field}: give a function of any of: {', '.join(available)}.")
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        raise InputError(f"model.{field}: give a function with named arguments.") from None
    arguments = dict(available) if any(p.kind is p.VAR_KEYWORD for p in parameters) else {}
    for parameter in parameters:
        if parameter.name in available:
            arguments[parameter.name] = available[parameter.name]
        elif parameter.default is parameter.empty and parameter.kind is not parameter.VAR_KEYWORD:
            raise InputError(
                f"model.{field}: its argument {parameter.name!r} is unknown. "
                + suggestion(parameter.name, list(available))
            )
    try:
        with np.errstate(all="ignore"):
            return function(**arguments)
    except Unsupported as error:
        raise InputError(f"model.{field}:{where} it {error}.") from None
    except Exception as error:
        hint = f" A variable allows {ALLOWED}." if "Traced" in str(error) else ""
        raise InputError(
            f"model.{field}:{where} it raised {type(error).__name__}: {error}.{hint}"
        ) from None


def trace(function: Any, field: str, available: Mapping[str, Any], where: str = "") -> Formula:
    """The formula of a function that gives one number."""
    formulas = formulas_of(call_by_name(function, field, available, where), field, where)
    if len(formulas) != 1:
        raise InputError(f"model.{field}:{where} it gives {len(formulas)} numbers. Return one.")
    return formulas[0]


def formulas_of(result: Any, field: str, where: str = "") -> tuple[Formula, ...]:
    """From what a function gave: a number, or any nesting of lists and arrays of them."""
    if isinstance(result, list | tuple) or (isinstance(result, np.ndarray) and result.ndim):
        return tuple(formula for part in result for formula in formulas_of(part, field, where))
    try:
        return (formula_of(result),)
    except Unsupported as error:
        raise InputError(f"model.{field}:{where} it {error}.") from None


def evaluate(formula: Formula, values: Mapping[str, Any], library: Any = np) -> Any:
    """With numbers or arrays; or with symbols, if `library` is SymPy."""
    if isinstance(formula, str):
        return values[formula]
    if not isinstance(formula, list):
        return np.float64(formula) if library is np else library.Float(formula)
    operands = [evaluate(operand, values, library) for operand in formula[1:]]
    if formula[0] in ("exp", "log"):
        return getattr(library, formula[0])(*operands)
    if formula[0] == "add" and library is not np:
        return library.Add(*operands)
    if formula[0] == "pow" and not isinstance(formula[2], list | str) and formula[2] % 1 == 0:
        operands[1] = int(formula[2]) if library is not np else operands[1]
    return reduce(OPERATORS[formula[0]], operands)


OPERATORS: dict[str, Callable[[Any, Any], Any]] = {
    "add": operator.add,
    "mul": operator.mul,
    "pow": operator.pow,
}
