"""What the solver for lotteries keeps beside a `Workspace`.

A *record* is an atom as a row of numbers: its piece, its weight, the point that it is or -1, and
then the atom itself.
"""

from typing import NamedTuple

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.lottery.programs import Programs, allocate_programs
from tasks.contracts.leaf.problem import side_row_count

PIECE, WEIGHT, POINT, ATOM = range(4)  # the columns of a record
OPTION, RECORDS, WORTHS = range(3)  # a deal's notes: those, then S + 1 worths, then its records
OTHER_PEAKS = 2  # local maxima that are remembered, beside the best
STACK = 400  # cells of a search
LIES = 6  # room in the master, for each block


class Memory(NamedTuple):
    tolerance: float
    # Each (1,):
    penalty: Floats  # on a broken row
    scale: Floats  # of the leaf's weights and prices
    depth: Floats  # how far below the best a poor option's bound is taken
    master: Programs  # one slot
    row_kinds: Ints  # of the master
    row_sources: Ints  # the block, or the row of the query
    row_places: Ints
    folded: Floats  # (query's row, B)
    prices: Floats  # (B, S): as in `Menus.multipliers`
    best: Ints  # (B,): the option that was best the last time
    # By option, (B, O):
    options: Programs  # a slot for each. Its notes are a record, and then S + 1 worths.
    is_open: Ints  # whether its program is
    priced_in: Ints  # the last round; 0 if never
    is_live: Ints  # whether it is priced in every round
    bounds: Floats
    needs_hull: Ints  # (B, O, Y * W)
    other_peaks: Floats  # (B, O, Y, OTHER_PEAKS, k)
    peak_counts: Ints  # (B, O, Y): how many were ever found
    # The last corner of the planes after each block, option and branch:
    has_corner: Ints
    corner_bases: Ints
    corner_inverses: Floats
    near_planes: Ints
    # One option's:
    found: Floats  # (piece, record): the best atoms at its prices
    deal: Floats  # (any, record)
    deal_size: Ints  # (1,)
    means: Floats  # (Y * W, K + 1): of the deal's states
    worths: Floats  # (2, S + 1) of scratch
    column: Floats  # the notes of a new atom
    # For climbing and searching:
    vectors: Floats  # (any, k)
    matrix: Floats  # (k, k)
    bend: Floats
    ends: Floats  # (2, register)
    enclosure: Floats  # (2, 1 + k + k * k)
    cells: Floats  # (STACK, 2, k)
    cell_ceilings: Floats


def allocate_memory(program: Program, blocks: int, asked: int, tolerance: float) -> Memory:
    (_, options, _, signals), k = program.signal_chances.shape, program.centre.shape[1]
    senders, width, fan = (
        program.senders.shape[1],
        program.loadings.shape[2],
        program.next_nodes.shape[3],
    )
    record, sides = ATOM + max(k, width + 1), side_row_count(program)
    side_rows, rows = signals + fan + sides, blocks * (1 + min(senders, LIES + 1)) + asked
    notes = WORTHS + senders + 1 + side_rows * record
    by_option, corners = (blocks, options), (blocks * options * fan,)
    shapes = {
        "penalty scale depth": 1,
        "row_kinds row_sources row_places": rows,
        "folded": (asked, blocks),
        "prices": (blocks, senders),
        "best": blocks,
        "is_open priced_in is_live bounds": by_option,
        "needs_hull": (*by_option, fan),
        "other_peaks": (*by_option, signals, OTHER_PEAKS, k),
        "peak_counts": (*by_option, signals),
        "has_corner": corners,
        "corner_bases": (*corners, width + 1),
        "corner_inverses": (*corners, width + 1, width + 1),
        "near_planes": (*corners, 4 * width + 8),
        "found": (signals + fan, record),
        "deal": (side_rows, record),
        "deal_size": 1,
        "means": (fan, width + 1),
        "worths": (2, senders + 1),
        "column": record + senders + 1,
        "vectors": (12, k),
        "matrix bend": (k, k),
        "ends": (2, len(program.tape.code)),
        "enclosure": (2, 1 + k + k * k),
        "cells": (STACK, 2, k),
        "cell_ceilings": STACK,
    }
    kinds = {Ints: np.int64, Floats: np.float64}
    arrays = {
        name: np.zeros(shape, kinds[Memory.__annotations__[name]])
        for names, shape in shapes.items()
        for name in names.split()
    }
    columns = 2 * side_rows + senders + 6 * (signals + fan)
    return Memory(
        **arrays,
        tolerance=tolerance,
        master=allocate_programs(1, rows, 2 * rows + 8 * blocks + 10, notes),
        options=allocate_programs(
            blocks * options * (sides > 0), side_rows, columns, record + senders + 1
        ),
    )
