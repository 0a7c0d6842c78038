"""Differentiates formulas with SymPy and writes them out as a tape."""

from collections.abc import Sequence
from functools import reduce

import numpy as np
import sympy

from tasks.arrays import Floats
from tasks.bellman.kernel import tape as op
from tasks.bellman.problem import Tape


def build_tape(
    controls: Sequence[sympy.Symbol], bounds: Floats, formulas: Sequence[Sequence[sympy.Expr]]
) -> Tape:
    """The tape of formulas[report][i], in controls rescaled from `bounds` to [0, 1]."""
    writer = _Writer()
    first, outputs = [0], []
    for limits, by_type in zip(bounds, formulas, strict=True):
        writer.start_report(controls, limits)
        widths = [float(width) for width in limits[:, 1] - limits[:, 0]]
        scaled = list(zip(controls, widths, strict=True))
        registers = []
        for formula in by_type:
            gradient = [width * formula.diff(x) for x, width in scaled]
            hessian = [width * slope.diff(x) for slope in gradient for x, width in scaled]
            registers.append([writer.register(e) for e in (formula, *gradient, *hessian)])
        outputs.append(registers)
        first.append(len(writer.code))
    return Tape(
        np.array(writer.code), np.array(writer.constants), np.array(first), np.array(outputs)
    )


class _Writer:
    """Emits each distinct subexpression of a report once."""

    def __init__(self) -> None:
        self.code: list[tuple[int, int, int]] = []
        self.constants: list[float] = []
        self.known: dict[sympy.Expr, int] = {}

    def start_report(self, controls: Sequence[sympy.Symbol], limits: Floats) -> None:
        self.known = {}
        for index, (control, (low, high)) in enumerate(zip(controls, limits, strict=True)):
            unit = self._emit(op.CONTROL, index)
            stretched = self._emit(op.MULTIPLY, unit, self.register(sympy.Float(high - low)))
            self.known[control] = self._emit(op.ADD, stretched, self.register(sympy.Float(low)))

    def register(self, formula: sympy.Expr) -> int:
        if formula not in self.known:
            self.known[formula] = self._translate(formula)
        return self.known[formula]

    def _emit(self, operation: int, left: int = 0, right: int = 0, constant: float = 0.0) -> int:
        self.code.append((operation, left, right))
        self.constants.append(constant)
        return len(self.code) - 1

    def _translate(self, formula: sympy.Expr) -> int:
        if formula.is_number:
            return self._emit(op.CONSTANT, constant=float(formula))
        if formula.is_Add or formula.is_Mul:
            operation = op.ADD if formula.is_Add else op.MULTIPLY
            operands = [self.register(term) for term in formula.args]
            return reduce(lambda left, right: self._emit(operation, left, right), operands)
        if formula.is_Pow:
            return self._power(*formula.args)
        operation = {sympy.exp: op.EXP, sympy.log: op.LOG}[formula.func]
        return self._emit(operation, self.register(formula.args[0]))

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> int:
        """Small whole and half powers become products and roots, which are much faster."""
        power = float(exponent) if exponent.is_number else np.inf
        if abs(power) > 4 or power == 0 or 2 * power != round(2 * power):
            return self._emit(op.POWER, self.register(base), self.register(exponent))
        if power < 0:
            return self._emit(op.INVERT, self._power(base, -exponent))
        if power == 0.5:
            return self._emit(op.SQRT, self.register(base))
        if power == 1:
            return self.register(base)
        return self._emit(op.MULTIPLY, self.register(base), self._power(base, exponent - 1))
