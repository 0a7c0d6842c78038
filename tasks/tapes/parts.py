"""A tape cut down to some of its parts."""

import numpy as np

from tasks.arrays import Ints
from tasks.tapes.machine import INPUT, Tape


def parts_of(tape: Tape, rows: Ints, formulas: Ints) -> Tape:
    """Only these rows' instructions, and of each row the outputs of these formulas."""
    lengths = np.diff(tape.first)[rows]
    first = np.append(0, lengths.cumsum())
    shifts = tape.first[rows] - first[:-1]
    shift = np.repeat(shifts, lengths)
    places = np.arange(first[-1]) + shift
    code = tape.code[places]
    code[:, 1:] = np.where(
        code[:, :1] > INPUT, np.maximum(code[:, 1:] - shift[:, None], 0), code[:, 1:]
    )
    outputs = tape.outputs[rows[:, None], formulas] - shifts[:, None, None]
    return Tape(code, tape.constants[places], first, outputs)
