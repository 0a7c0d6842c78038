"""The instructions of a tape, and the compiled loop that runs them."""

import math
from typing import NamedTuple

from tasks.arrays import Floats, Ints
from tasks.compiled import cached, step

CONSTANT, INPUT, ADD, MULTIPLY, INVERT, SQRT, POWER, EXP, LOG, MINIMUM, MAXIMUM, GATE = range(12)


class Tape(NamedTuple):
    """Formulas and their derivatives as straight-line code; instruction i fills register i."""

    code: Ints  # (instruction, 3): operation and two operands
    constants: Floats  # (instruction,)
    first: Ints  # (d + 1,): where each report's instructions start
    # (report, d + 1, 1 + k + k * k): the registers of value, gradient and Hessian, for each
    # type's utility and then for the payoff.
    outputs: Ints

    def copied(self) -> "Tape":
        """An array that came through Dask may be read-only, which to Numba is another type."""
        return Tape(self.code.copy(), self.constants.copy(), self.first.copy(), self.outputs.copy())


@step
def run_tape(tape: Tape, report: int, controls: Floats, registers: Floats) -> None:
    """Fill the report's registers at `controls` (k,)."""
    for i in range(tape.first[report], tape.first[report + 1]):
        operation, left, right = tape.code[i, 0], tape.code[i, 1], tape.code[i, 2]
        if operation == CONSTANT:
            registers[i] = tape.constants[i]
        elif operation == MULTIPLY:
            registers[i] = registers[left] * registers[right]
        elif operation == ADD:
            registers[i] = registers[left] + registers[right]
        elif operation == INPUT:
            registers[i] = controls[left]
        elif operation == INVERT:
            registers[i] = 1.0 / registers[left]
        elif operation == SQRT:
            registers[i] = math.sqrt(registers[left])
        elif operation == POWER:
            registers[i] = registers[left] ** registers[right]
        elif operation == MINIMUM:
            registers[i] = min(registers[left], registers[right])
        elif operation == MAXIMUM:
            registers[i] = max(registers[left], registers[right])
        elif operation == GATE:
            registers[i] = registers[right] if registers[left] > 0 else 0.0
        elif operation == EXP:
            registers[i] = math.exp(registers[left])
        else:
            registers[i] = math.log(registers[left])


@cached
def run_rows(tape: Tape, inputs: Floats, registers: Floats, results: Floats) -> None:
    """A tape of one part, for each row of inputs."""
    for row in range(len(inputs)):
        run_tape(tape, 0, inputs[row], registers)
        for i in range(results.shape[1]):
            results[row, i] = registers[tape.outputs[0, 0, i]]


@cached
def run_reports(tape: Tape, controls: Floats, registers: Floats) -> None:
    """Fill every report's registers, at controls (report, k)."""
    for report in range(len(controls)):
        run_tape(tape, report, controls[report], registers)
