"""Runs a tape in interval arithmetic: each register gets ends between which it stays on a box."""

import math

from tasks.arrays import Floats
from tasks.compiled import never_inline, step
from tasks.tapes import machine as op
from tasks.tapes.machine import Tape


@step
def enclose_tape(tape: Tape, part: int, box: Floats, ends: Floats) -> None:
    """Fills `ends` (2, register) for controls within `box` (2, k).

    The formulas must have a value throughout the box. So the argument of a root or a logarithm is
    taken to be positive, even if its own ends do not show that.
    """
    never_inline()
    lows, highs = ends[0], ends[1]
    for i in range(tape.first[part], tape.first[part + 1]):
        operation, left, right = tape.code[i, 0], tape.code[i, 1], tape.code[i, 2]
        if operation == op.CONSTANT:
            low = high = tape.constants[i]
        elif operation == op.INPUT:
            low, high = box[0, left], box[1, left]
        else:
            low, high = _apply(operation, lows[left], highs[left], lows[right], highs[right])
            low = max(low, 0.0) if operation == op.MULTIPLY and left == right else low
        lows[i], highs[i] = low if low == low else -math.inf, high if high == high else math.inf


@step
def _apply(operation: int, a: float, b: float, c: float, d: float) -> tuple[float, float]:
    """To the intervals [a, b] and [c, d]."""
    if operation == op.MULTIPLY:
        w, x, y, z = _times(a, c), _times(a, d), _times(b, c), _times(b, d)
        return min(min(w, x), min(y, z)), max(max(w, x), max(y, z))
    if operation == op.ADD:
        return a + c, b + d
    if operation == op.MINIMUM:
        return min(a, c), min(b, d)
    if operation == op.MAXIMUM:
        return max(a, c), max(b, d)
    if operation == op.SQRT:
        return math.sqrt(max(a, 0.0)), math.sqrt(max(b, 0.0))
    if operation == op.EXP:
        return math.exp(a), math.exp(b)
    if operation == op.LOG:
        return math.log(max(a, 0.0)), math.log(max(b, 0.0))
    return _power(a, b, -1.0 if operation == op.INVERT else c)  # a tape's powers are constant


@step
def _times(one: float, other: float) -> float:
    return one * other if one and other else 0.0


@step
def _power(a: float, b: float, exponent: float) -> tuple[float, float]:
    if exponent % 1 or a == 0:
        a, b = abs(max(a, 0.0)), abs(max(b, 0.0))
    if exponent < 0 and a < 0 <= b:
        return -math.inf, math.inf
    one, other = (1 / a, 1 / b) if exponent == -1 else (a**exponent, b**exponent)
    return min(min(one, other), 0.0 if a < 0 < b else one), max(one, other)
