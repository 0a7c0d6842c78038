"""Runs a model's formulas. They are data, so a new model needs no compile and no pickle."""

import math

from tasks.arrays import Floats
from tasks.bellman.problem import Tape
from tasks.compiled import step

CONSTANT, INPUT, ADD, MULTIPLY, INVERT, SQRT, POWER, EXP, LOG, MINIMUM, MAXIMUM = range(11)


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
        elif operation == EXP:
            registers[i] = math.exp(registers[left])
        else:
            registers[i] = math.log(registers[left])
