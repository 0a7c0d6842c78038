"""Writes formulas and their derivatives straight onto a tape."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np

from model_specs.formulas.evaluation import Formula
from tasks.tapes.machine import (
    ADD,
    CONSTANT,
    EXP,
    GATE,
    INPUT,
    INVERT,
    LOG,
    MULTIPLY,
    POWER,
    SQRT,
    Tape,
)

Register = int
OPERATIONS = {"add": ADD, "mul": MULTIPLY, "gate": GATE, "exp": EXP, "log": LOG}


class Recorder:
    """Each distinct instruction is written once."""

    def __init__(self, inputs: Sequence[str]) -> None:
        """A table is an input too, under its `repr`."""
        self._code: list[tuple[int, int, int]] = []
        self._written: dict[tuple[int, int, int, float], Register] = {}
        self._slopes: dict[Register, dict[int, Register]] = {}
        self.constants: dict[Register, float] = {}
        self._inputs = {name: position for position, name in enumerate(inputs)}

    def tape(self, outputs: Sequence[Register]) -> Tape:
        """Without the instructions that no output needs."""
        needed = set(outputs)
        for register in reversed(range(len(self._code))):
            if register in needed:
                needed.update(self._operands(register))
        new = {old: position for position, old in enumerate(sorted(needed))}
        code = [
            (
                self._code[old][0],
                *([new[operand] for operand in self._operands(old)] or self._code[old][1:]),
            )
            for old in new
        ]
        constants = np.array([self.constants.get(old, 0.0) for old in new])
        return Tape(
            np.array(code),
            constants,
            np.array([0, len(code)]),
            np.array([[[new[old] for old in outputs]]]),
        )

    def record(self, formula: Formula) -> Register:
        if not isinstance(formula, list | str):
            return self._constant(formula)
        if isinstance(formula, str) or formula[0] == "table":
            position = self._inputs[formula if isinstance(formula, str) else repr(formula)]
            return self._write(INPUT, position, 0)
        first, *others = map(self.record, formula[1:])
        if formula[0] == "pow":
            return self._power(first, others[0])
        if not others:
            return (
                first if formula[0] == "add" else self._apply(OPERATIONS[formula[0]], first, first)
            )
        return reduce(lambda a, b: self._apply(OPERATIONS[formula[0]], a, b), others, first)

    def total(self, terms: Sequence[Register]) -> Register:
        return reduce(lambda a, b: self._apply(ADD, a, b), terms)

    def slopes(self, register: Register) -> Mapping[int, Register]:
        """By the position of each input that it depends on."""
        if register not in self._slopes:
            operation, left, right = self._code[register]
            found = {left: self._constant(1.0)} if operation == INPUT else {}
            if operation == GATE:
                found = {
                    i: self._apply(GATE, left, slope) for i, slope in self.slopes(right).items()
                }
            for operand, partial in self._partials(register):
                for i, slope in self.slopes(operand).items():
                    term = self._apply(MULTIPLY, partial, slope)
                    found[i] = self._apply(ADD, found[i], term) if i in found else term
            self._slopes[register] = {i: r for i, r in found.items() if self.constants.get(r) != 0}
        return self._slopes[register]

    def _partials(self, register: Register) -> list[tuple[Register, Register]]:
        """Each operand, and the derivative in it."""
        operation, left, right = self._code[register]
        one, minus_one = self._constant(1.0), self._constant(-1.0)

        def times(*factors: Register) -> Register:
            return reduce(lambda a, b: self._apply(MULTIPLY, a, b), factors)

        if operation == ADD:
            return [(left, one), (right, one)]
        if operation == MULTIPLY:
            return [(left, right), (right, left)]
        if operation == INVERT:
            return [(left, times(minus_one, register, register))]
        if operation == SQRT:
            return [(left, times(self._constant(0.5), self._power(register, minus_one)))]
        if operation in (EXP, LOG):
            return [(left, register if operation == EXP else self._power(left, minus_one))]
        if operation == POWER:
            lowered = self._power(left, self._apply(ADD, right, minus_one))
            return [
                (left, times(right, lowered)),
                (right, times(register, self._apply(LOG, left, left))),
            ]
        return []

    def _power(self, base: Register, exponent: Register) -> Register:
        """Small whole powers and roots become products and roots, which are much faster."""
        power = self.constants.get(exponent, np.inf)
        if power in (0, 1):
            return base if power else self._constant(1.0)
        if power in (-1, 0.5):
            return self._apply(INVERT if power < 0 else SQRT, base, base)
        if power in (2, 3, 4, -2, -3, -4):
            factor = self._power(base, self._constant(np.sign(power)))
            return reduce(lambda a, b: self._apply(MULTIPLY, a, b), [factor] * int(abs(power)))
        return self._apply(POWER, base, exponent)

    def _apply(self, operation: int, left: Register, right: Register) -> Register:
        one, other = self.constants.get(left), self.constants.get(right)
        if operation in (ADD, MULTIPLY):
            if one is not None and other is not None:
                return self._constant(one + other if operation == ADD else one * other)
            neutral = 0 if operation == ADD else 1
            if neutral in (one, other):
                return right if one == neutral else left
        if operation in (MULTIPLY, GATE) and 0 in (one, other):
            return self._constant(0.0)
        return self._write(operation, left, right)

    def _constant(self, value: float) -> Register:
        register = self._write(CONSTANT, 0, 0, float(value))
        self.constants[register] = float(value)
        return register

    def _write(self, operation: int, left: int, right: int, constant: float = 0.0) -> Register:
        key = operation, left, right, constant
        if key not in self._written:
            self._written[key] = len(self._code)
            self._code.append(key[:3])
        return self._written[key]

    def _operands(self, register: Register) -> tuple[Register, ...]:
        operation, left, right = self._code[register]
        return () if operation in (CONSTANT, INPUT) else (left, right)
