"""Differentiates formulas with SymPy and writes them out as a tape."""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise

import numpy as np
import sympy

from tasks.arrays import Floats
from tasks.tapes import machine as op
from tasks.tapes.machine import Tape


def build_tape(
    controls: Sequence[Sequence[sympy.Symbol]],
    bounds: Floats,
    formulas: Sequence[Sequence[sympy.Expr]],
) -> Tape:
    """The tape of formulas[report][i], whose controls are held within `bounds`."""
    writer = _Writer()
    first, outputs = [0], []
    for variables, limits, by_type in zip(controls, bounds, formulas, strict=True):
        writer.start_report(variables, limits)
        registers = []
        for formula in by_type:
            gradient = [formula.diff(x) for x in variables]
            hessian = [slope.diff(x) for slope in gradient for x in variables]
            registers.append([writer.register(e) for e in (formula, *gradient, *hessian)])
        outputs.append(registers)
        first.append(len(writer.code))
    return Tape(
        np.array(writer.code), np.array(writer.constants), np.array(first), np.array(outputs)
    )


def rescaled(tape: Tape, origins: Floats, units: Floats, shifts: Floats, scales: Floats) -> Tape:
    """With formula i as (formula - origins[i]) / units[i], and controls (report, k) likewise."""
    writer, first, outputs = _Writer(), [0], np.zeros_like(tape.outputs)
    for report, (start, end) in enumerate(pairwise(tape.first.tolist())):
        writer.known, moved, scale = {}, {}, scales[report]
        for old in range(start, end):
            operation, left, right = tape.code[old].tolist()
            if operation == op.INPUT:
                given = writer.emit(operation, left)
                moved[old] = writer.affine(given, scale[left], shifts[report, left])
            else:
                operands = moved.get(left, 0), moved.get(right, 0)
                moved[old] = writer.emit(operation, *operands, tape.constants[old])
        chain_rule = np.concatenate([[1], scale, np.outer(scale, scale).ravel()])
        done: dict[tuple[int, float, float], int] = {}
        for (i, part), register in np.ndenumerate(tape.outputs[report]):
            offset = -origins[i] / units[i] if part == 0 else 0.0
            key = moved[register], float(chain_rule[part] / units[i]), float(offset)
            if key not in done:
                done[key] = writer.affine(*key)
            outputs[report, i, part] = done[key]
        first.append(len(writer.code))
    return Tape(np.array(writer.code), np.array(writer.constants), np.array(first), outputs)


class _Writer:
    """Emits each distinct subexpression of a report once."""

    def __init__(self) -> None:
        self.code: list[tuple[int, int, int]] = []
        self.constants: list[float] = []
        self.known: dict[sympy.Expr, int] = {}

    def start_report(self, controls: Sequence[sympy.Symbol], limits: Floats) -> None:
        self.known = {}
        for index, (control, (low, high)) in enumerate(zip(controls, limits, strict=True)):
            # Stay off a limit of zero, where a derivative may be infinite.
            nudge = 1e-30 * (high - low)
            floor, ceiling = (
                self.register(sympy.Float(end)) for end in (low or nudge, high or -nudge)
            )
            held = self.emit(op.MAXIMUM, self.emit(op.INPUT, index), floor)
            self.known[control] = self.emit(op.MINIMUM, held, ceiling)

    def affine(self, register: int, factor: float, offset: float) -> int:
        if self.code[register][0] == op.CONSTANT:
            return self.emit(op.CONSTANT, constant=factor * self.constants[register] + offset)
        if factor != 1:
            register = self.emit(op.MULTIPLY, register, self.register(sympy.Float(factor)))
        return (
            self.emit(op.ADD, register, self.register(sympy.Float(offset))) if offset else register
        )

    def register(self, formula: sympy.Expr) -> int:
        if formula not in self.known:
            self.known[formula] = self._translate(formula)
        return self.known[formula]

    def emit(self, operation: int, left: int = 0, right: int = 0, constant: float = 0.0) -> int:
        self.code.append((operation, left, right))
        self.constants.append(constant)
        return len(self.code) - 1

    def _translate(self, formula: sympy.Expr) -> int:
        if formula.is_number:
            return self.emit(op.CONSTANT, constant=float(formula))
        if formula.is_Add or formula.is_Mul:
            operation = op.ADD if formula.is_Add else op.MULTIPLY
            operands = [self.register(term) for term in formula.args]
            return reduce(lambda left, right: self.emit(operation, left, right), operands)
        if formula.is_Pow:
            return self._power(*formula.args)
        operation = {sympy.exp: op.EXP, sympy.log: op.LOG}[formula.func]
        return self.emit(operation, self.register(formula.args[0]))

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> int:
        """Small whole and half powers become products and roots, which are much faster."""
        power = float(exponent) if exponent.is_number else np.inf
        if abs(power) > 4 or power == 0 or 2 * power != round(2 * power):
            return self.emit(op.POWER, self.register(base), self.register(exponent))
        if power < 0:
            return self.emit(op.INVERT, self._power(base, -exponent))
        if power == 0.5:
            return self.emit(op.SQRT, self.register(base))
        if power == 1:
            return self.register(base)
        return self.emit(op.MULTIPLY, self.register(base), self._power(base, exponent - 1))
