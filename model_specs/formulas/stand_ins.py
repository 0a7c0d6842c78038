"""Stand-ins for numbers, which record the arithmetic that a user's function does to them."""

from __future__ import annotations

import math
import numbers
import operator
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from model_specs.formulas.evaluation import Formula

ALLOWED = "+, -, *, /, ** and NumPy's sqrt, exp, log and tanh"


class Unsupported(TypeError):
    """A function did something to a variable that has no smooth formula."""


class Branches(Unsupported):
    def __init__(self) -> None:
        super().__init__(
            "compares a variable, as `if`, min and max do, which has no derivative. Put limits in "
            "the bounds, or use a smooth function. A dynamic program also takes `choices`, and "
            "np.where, np.maximum and np.minimum of its states"
        )


class Traced:
    """Records the arithmetic that is done to it."""

    def __init__(self, formula: Formula, limits: tuple[float, float] | None = None) -> None:
        self.formula, self.limits = formula, limits

    def __add__(self, other: Any) -> Traced:
        return _apply("add", self, other)

    def __mul__(self, other: Any) -> Traced:
        return _apply("mul", self, other)

    __radd__, __rmul__ = __add__, __mul__

    def __pow__(self, other: Any) -> Traced:
        return _apply("pow", self, other)

    def __rpow__(self, other: Any) -> Traced:
        return _apply("pow", other, self)

    def __neg__(self) -> Traced:
        return self * -1

    def __pos__(self) -> Traced:
        return self

    def __sub__(self, other: Any) -> Traced:
        return self + -other

    def __rsub__(self, other: Any) -> Traced:
        return -self + other

    def __truediv__(self, other: Any) -> Traced:
        return self * (1 / other)

    def __rtruediv__(self, other: Any) -> Traced:
        return self**-1 * other

    # NumPy's functions call the methods that have their names.
    def exp(self) -> Traced:
        return _apply("exp", self)

    def log(self) -> Traced:
        return _apply("log", self)

    def sqrt(self) -> Traced:
        return self**0.5

    def log1p(self) -> Traced:
        return (self + 1).log()

    def expm1(self) -> Traced:
        return self.exp() - 1

    def tanh(self) -> Traced:
        return 1 - 2 / ((2 * self).exp() + 1)

    def log10(self) -> Traced:
        return self.log() / math.log(10)

    def log2(self) -> Traced:
        return self.log() / math.log(2)

    def __abs__(self) -> Traced:
        return where(self > 0, self, -self)

    def __gt__(self, other: Any) -> Comparison:
        return Comparison(_apply("gate", self - other, 1), self - other)

    def __lt__(self, other: Any) -> Comparison:
        return -self > -other

    def __ge__(self, other: Any) -> Comparison:
        return Comparison(1 - (self < other), self - other)

    def __le__(self, other: Any) -> Comparison:
        return -self >= -other

    def __eq__(self, other: Any) -> Comparison:  # type: ignore[override]
        return Comparison((self >= other) - (self > other), self - other, is_equation=True)

    def __ne__(self, other: Any) -> Traced:  # type: ignore[override]
        return Logical(1 - (self == other))

    def __and__(self, other: Any) -> Traced:
        return Logical(self * other)

    def __or__(self, other: Any) -> Traced:
        return Logical(self + other - self * other)

    def __invert__(self) -> Traced:
        return Logical(1 - self)

    __rand__, __ror__ = __and__, __or__

    def __float__(self) -> NoReturn:
        raise Unsupported(
            f"turns a variable into a float, as the math module does. Use NumPy: a variable "
            f"allows {ALLOWED}"
        )

    def __index__(self) -> NoReturn:
        raise Unsupported("uses a variable as an index. Only period, shock and choices can be one")

    def __bool__(self) -> NoReturn:
        raise Branches

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> object:
        if ufunc.__name__ in ELEMENTWISE:
            ufunc = np.frompyfunc(ELEMENTWISE[ufunc.__name__], ufunc.nin, 1)
        return getattr(ufunc, method)(*map(_boxed, inputs), **options)

    def __array_function__(
        self, function: Any, _: Any, arguments: tuple[Any, ...], options: dict[str, Any]
    ) -> object:
        if function is np.interp:
            raise Unsupported(f"interpolates at a variable. Fit a formula, with {ALLOWED}")
        if function in (np.where, np.clip) and len(arguments) == 3 and not options:
            own = where if function is np.where else _clip
            return np.frompyfunc(own, 3, 1)(*map(_boxed, arguments))
        return np.zeros(0).__array_function__(function, (np.ndarray,), arguments, options)


class Logical(Traced):
    """1 where it holds, and 0 elsewhere."""

    def __init__(self, holds: Traced) -> None:
        super().__init__(holds.formula)


class Comparison(Logical):
    """As a constraint it stands for its `margin`."""

    def __init__(self, holds: Traced, margin: Traced, is_equation: bool = False) -> None:
        super().__init__(holds)
        self.margin, self.is_equation = margin, is_equation


def where(condition: Any, yes: Any, no: Any) -> Traced:
    """The side that is not taken may be undefined there."""
    if not isinstance(condition, Traced):
        return Traced(formula_of(yes if condition else no))
    if not all(isinstance(side, Traced) or math.isfinite(side) for side in (yes, no)):
        raise Unsupported(
            "gives an infinite number for some choices. Rule those out with the limits or with "
            "constraints, and return the finite formula alone"
        )
    return _apply("gate", condition, yes) + _apply("gate", 1 - condition, no)


def _clip(value: Any, low: Any, high: Any) -> Traced:
    value = value if low is None else where(value > low, value, low)
    return value if high is None else where(value < high, value, high)


def _boxed(value: Any) -> object:
    """In an array of objects, so that NumPy does not hand it back to us."""
    if not isinstance(value, Traced):
        return value
    box = np.empty((), dtype=object)
    box[()] = value
    return box


ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "maximum": lambda a, b: where(a > b, a, b),
    "minimum": lambda a, b: where(a < b, a, b),
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": operator.eq,
    "not_equal": operator.ne,
    "logaddexp": lambda a, b: np.log(np.exp(a) + np.exp(b)),
    "boxcox": lambda x, power: np.log(x) if power == 0 else (x**power - 1) / power,
}


def _apply(operation: str, *operands: Any) -> Traced:
    if any(isinstance(operand, np.ndarray) and operand.ndim for operand in operands):
        return NotImplemented  # type: ignore[no-any-return]  # NumPy applies it to each element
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
        advice = f". A variable allows {ALLOWED}" if isinstance(value, numbers.Real) else ""
        raise Unsupported(f"gives {value!r:.40} where one finite number is needed{advice}")
    return float(value)
