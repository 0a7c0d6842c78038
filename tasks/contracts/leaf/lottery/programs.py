"""Small linear programs that grow by columns and by rows, and go on from their last basis.

    maximize  gains . x + low . surplus - high . shortfall
    s.t.      matrix x - surplus + shortfall = target,   all unknowns >= 0

The first rows are *mixtures*: the columns that each owns have weights which sum to 1. The dual of
any other row lies between its `low` and its `high`. Those start close together, so that a program
with few columns asks for more at sensible prices. They move out to the row's true limits wherever
they hold its dual back (Marsten, Hogan and Blankenship 1975).
"""

from typing import NamedTuple

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.compiled import never_inline, step
from tasks.compiled.linalg import add_multiple, copy, dot, fill, largest

MIXTURES, ROWS, COLUMNS, PIVOTS = range(4)  # what `Programs.counts` counts
LOW, HIGH = range(2)
UNSET = 1 << 40  # in the basis, for a mixture that has no column yet
STALE = 30  # pivots, after which the inverse is computed afresh
SMALLEST_PIVOT = 1e-9  # relative to the largest on offer
ROUNDING = 1e-13
WIDENING = 3.0  # times its width, when a box moves out


class Programs(NamedTuple):
    """Each array but the scratch has a first axis for the program's *slot*."""

    counts: Ints  # (4,)
    matrix: Floats  # (column, row)
    gains: Floats  # (column,)
    owners: Ints  # the mixture, or -1 for a column that is in none and is never dropped
    is_basic: Ints
    notes: Floats  # (column, any): what the caller knows of it
    target: Floats  # (row,)
    limits: Floats  # (row, 2)
    box: Floats  # (row, 2)
    pressed: Ints  # the side of the box that held the dual back the last time, or -1
    basis: Ints  # columns. Row i's surplus is -1 - 2 i, and its shortfall is -2 - 2 i.
    amounts: Floats
    duals: Floats  # a column is worth its gain + duals . its entries
    inverse: Floats  # (row, row)
    # Scratch:
    entries: Floats  # (row,): of a new column
    vectors: Floats  # (2, row)
    square: Floats


def allocate_programs(slots: int, rows: int, columns: int, notes: int) -> Programs:
    def whole(*shape: int) -> Ints:
        return np.empty((slots, *shape), dtype=np.int64)

    def real(*shape: int) -> Floats:
        return np.empty((slots, *shape))

    return Programs(
        *(whole(4), real(columns, rows), real(columns), whole(columns), whole(columns)),
        *(real(columns, notes), real(rows), real(rows, 2), real(rows, 2), whole(rows)),
        *(whole(rows), real(rows), real(rows), real(rows, rows)),
        *(np.zeros(rows), np.zeros((2, rows)), np.zeros((rows, rows))),
    )


@step
def open_program(lp: Programs, slot: int, mixtures: int) -> None:
    never_inline()
    counts = lp.counts[slot]
    counts[MIXTURES], counts[ROWS], counts[COLUMNS], counts[PIVOTS] = mixtures, mixtures, 0, STALE
    for row in range(mixtures):
        lp.target[slot, row], lp.basis[slot, row], lp.duals[slot, row] = 1.0, UNSET, 0.0
        lp.amounts[slot, row] = 1.0


@step
def set_row(lp: Programs, slot: int, row: int, target: float, low: float, high: float) -> None:
    """The next row, or one in place of a row with a surplus. The caller fills in its entries."""
    never_inline()
    if row == lp.counts[slot, ROWS]:
        lp.counts[slot, ROWS], lp.basis[slot, row], lp.amounts[slot, row] = (
            row + 1,
            -1 - 2 * row,
            0.0,
        )
    lp.target[slot, row], lp.counts[slot, PIVOTS] = target, STALE
    lp.limits[slot, row, LOW], lp.limits[slot, row, HIGH] = low, high


@step
def set_box(lp: Programs, slot: int, row: int, guess: float, below: float, above: float) -> None:
    """Around a guess at the row's dual."""
    never_inline()
    low, high = lp.limits[slot, row, LOW], lp.limits[slot, row, HIGH]
    guess = min(max(guess, low), high)
    lp.box[slot, row, LOW], lp.box[slot, row, HIGH] = (
        max(guess - below, low),
        min(guess + above, high),
    )
    lp.duals[slot, row], lp.pressed[slot, row] = guess, -1


@step
def has_surplus(lp: Programs, slot: int, row: int) -> bool:
    found = False
    for i in range(lp.counts[slot, ROWS]):
        found |= lp.basis[slot, i] == -1 - 2 * row
    return found


@step
def add_column(lp: Programs, slot: int, owner: int, gain: float, is_needed: bool) -> int:
    """From `lp.entries`. Returns its place, or -1 if it is worth nothing at the present duals."""
    never_inline()
    counts, entries = lp.counts[slot], lp.entries[: lp.counts[slot, ROWS]]
    for row in range(counts[MIXTURES]):
        entries[row] = row == owner
    is_first = owner >= 0 and lp.basis[slot, owner] == UNSET
    if not (is_needed or is_first or gain + dot(entries, lp.duals[slot]) > _noise(lp, slot)):
        return -1
    column = counts[COLUMNS]
    if column == lp.gains.shape[1]:
        least = 1e300
        for other in range(counts[COLUMNS]):
            if lp.owners[slot, other] >= 0 and not lp.is_basic[slot, other]:
                worth = _worth(lp, slot, other)
                if not worth >= least:
                    column, least = other, worth
    counts[COLUMNS] = max(counts[COLUMNS], column + 1)
    copy(lp.matrix[slot, column, : len(entries)], entries)
    lp.gains[slot, column], lp.owners[slot, column], lp.is_basic[slot, column] = (
        gain,
        owner,
        is_first,
    )
    if is_first:
        lp.basis[slot, owner] = column
    return int(column)


@step
def settle(lp: Programs, slot: int) -> bool:
    """Solves it. Returns whether a box holds a dual back.

    One that did so the last time too moves out, as the columns found at its edge did not help.
    """
    never_inline()
    optimize(lp, slot)
    is_held = has_moved = False
    for row in range(lp.counts[slot, MIXTURES], lp.counts[slot, ROWS]):
        side, box = _held_side(lp, slot, row), lp.box[slot, row]
        if side >= 0 and lp.pressed[slot, row] == side:
            moved = box[side] + WIDENING * (box[HIGH] - box[LOW]) * (2 * side - 1)
            box[side] = min(max(moved, lp.limits[slot, row, LOW]), lp.limits[slot, row, HIGH])
            has_moved = True
        is_held, lp.pressed[slot, row] = is_held or side >= 0, side
    if has_moved:
        optimize(lp, slot)
    return is_held


@step
def _held_side(lp: Programs, slot: int, row: int) -> int:
    for i in range(lp.counts[slot, ROWS]):
        if lp.basis[slot, i] < 0 and lp.amounts[slot, i] > ROUNDING:
            own, side = divmod(-1 - lp.basis[slot, i], 2)
            if own == row and lp.box[slot, row, side] != lp.limits[slot, row, side]:
                return int(side)
    return -1


@step
def objective(lp: Programs, slot: int) -> float:
    never_inline()
    total = 0.0
    for i in range(lp.counts[slot, ROWS]):
        total += lp.amounts[slot, i] * _gain(lp, slot, lp.basis[slot, i])
    return total


@step
def optimize(lp: Programs, slot: int) -> None:
    """Columns that are nearly alike can spoil the basis. It then starts again, once."""
    never_inline()
    for turn in range(2):
        if turn:
            _start_again(lp, slot)
        _simplex(lp, slot)
        if _is_whole(lp, slot):
            break


@step
def _is_whole(lp: Programs, slot: int) -> bool:
    """Whether each mixture's weights sum to 1."""
    missing = lp.vectors[0, : lp.counts[slot, MIXTURES]]
    fill(missing, 1.0)
    for i in range(lp.counts[slot, ROWS]):
        if lp.basis[slot, i] >= 0 and lp.owners[slot, lp.basis[slot, i]] >= 0:
            missing[lp.owners[slot, lp.basis[slot, i]]] -= lp.amounts[slot, i]
    return largest(missing) < 1e-6


@step
def _simplex(lp: Programs, slot: int) -> None:
    m, inverse = lp.counts[slot, ROWS], lp.inverse[slot]
    duals = lp.duals[slot, :m]
    for _ in range(50 + 20 * m):
        if lp.counts[slot, PIVOTS] >= STALE and not _invert(lp, slot):
            _start_again(lp, slot)
        fill(duals, 0.0)
        for i in range(m):
            add_multiple(duals, -_gain(lp, slot, lp.basis[slot, i]), inverse[i])
        entering, most = UNSET, _noise(lp, slot)
        for row in range(lp.counts[slot, MIXTURES], m):
            for side in range(2):
                worth = (duals[row] - lp.box[slot, row, side]) * (2 * side - 1)
                if worth > most:
                    entering, most = -1 - 2 * row - side, worth
        for column in range(lp.counts[slot, COLUMNS]):
            if not lp.is_basic[slot, column]:
                worth = _worth(lp, slot, column)
                if worth > most and worth > ROUNDING * abs(lp.gains[slot, column]):
                    entering, most = column, worth
        if entering == UNSET or not _pivot(lp, slot, entering):
            break
    for row in range(lp.counts[slot, MIXTURES], m):
        duals[row] = min(max(duals[row], lp.box[slot, row, LOW]), lp.box[slot, row, HIGH])
    _correct_amounts(lp, slot)


@step
def _noise(lp: Programs, slot: int) -> float:
    return 10 * ROUNDING * (0.1 + largest(lp.duals[slot, : lp.counts[slot, ROWS]]))


@step
def _worth(lp: Programs, slot: int, column: int) -> float:
    total, entries, duals = lp.gains[slot, column], lp.matrix[slot, column], lp.duals[slot]
    total += duals[lp.owners[slot, column]] if lp.owners[slot, column] >= 0 else 0.0
    for row in range(lp.counts[slot, MIXTURES], lp.counts[slot, ROWS]):
        total += duals[row] * entries[row]
    return float(total)


@step
def _gain(lp: Programs, slot: int, column: int) -> float:
    if column >= 0:
        return float(lp.gains[slot, column])
    row, side = divmod(-1 - column, 2)
    return float(lp.box[slot, row, side] * (1 - 2 * side))


@step
def _read_column(lp: Programs, slot: int, column: int, into: Floats) -> None:
    never_inline()
    if column >= 0:
        copy(into, lp.matrix[slot, column])
    else:
        fill(into, 0.0)
        row, side = divmod(-1 - column, 2)
        into[row] = 2 * side - 1


@step
def _pivot(lp: Programs, slot: int, entering: int) -> bool:
    m, inverse, amounts = lp.counts[slot, ROWS], lp.inverse[slot], lp.amounts[slot]
    column, rates = lp.vectors[0, :m], lp.vectors[1, :m]
    _read_column(lp, slot, entering, column)
    for i in range(m):
        rates[i] = dot(column, inverse[i])
    leaving, least, smallest = -1, 1e300, SMALLEST_PIVOT * min(largest(rates), 1.0)
    for i in range(m):
        # The small addition breaks ties in favour of the largest pivot.
        if rates[i] > smallest and (amounts[i] + 1e-16) / rates[i] < least:
            leaving, least = i, (amounts[i] + 1e-16) / rates[i]
    if leaving < 0:
        return False
    amount, row = amounts[leaving] / rates[leaving], inverse[leaving, :m]
    for j in range(m):
        row[j] /= rates[leaving]
    for i in range(m):
        if i != leaving and rates[i]:
            add_multiple(inverse[i, :m], -rates[i], row)
            amounts[i] = max(amounts[i] - amount * rates[i], 0.0)
    if lp.basis[slot, leaving] >= 0:
        lp.is_basic[slot, lp.basis[slot, leaving]] = 0
    if entering >= 0:
        lp.is_basic[slot, entering] = 1
    lp.basis[slot, leaving], amounts[leaving] = entering, amount
    lp.counts[slot, PIVOTS] += 1
    return True


@step
def _correct_amounts(lp: Programs, slot: int) -> None:
    """For the rounding that the inverse has gathered."""
    m = lp.counts[slot, ROWS]
    miss, column = lp.vectors[0, :m], lp.vectors[1, :m]
    copy(miss, lp.target[slot])
    for i in range(m):
        _read_column(lp, slot, lp.basis[slot, i], column)
        add_multiple(miss, -lp.amounts[slot, i], column)
    for i in range(m):
        lp.amounts[slot, i] = max(lp.amounts[slot, i] + dot(miss, lp.inverse[slot, i]), 0.0)


@step
def _invert(lp: Programs, slot: int) -> bool:
    """By Gauss and Jordan's method. A slack that is negative becomes the other kind.

    Returns whether the basis is one, with amounts that are not negative.
    """
    never_inline()
    m, inverse, square, basis = lp.counts[slot, ROWS], lp.inverse[slot], lp.square, lp.basis[slot]
    for j in range(m):
        _read_column(lp, slot, basis[j], lp.vectors[0, :m])
        for i in range(m):
            square[i, j], inverse[i, j] = lp.vectors[0, i], i == j
    for j in range(m):
        best = j
        for i in range(j + 1, m):
            best = i if abs(square[i, j]) > abs(square[best, j]) else best
        if not abs(square[best, j]) > ROUNDING:
            return False
        scale = 1 / square[best, j]
        for i in range(m):
            own, other = square[best, i], inverse[best, i]
            square[best, i], inverse[best, i] = square[j, i], inverse[j, i]
            square[j, i], inverse[j, i] = scale * own, scale * other
        for i in range(m):
            factor = square[i, j]
            if i != j and factor:
                add_multiple(square[i, :m], -factor, square[j])
                add_multiple(inverse[i, :m], -factor, inverse[j])
    is_feasible = True
    for i in range(m):
        amount = dot(lp.target[slot, :m], inverse[i])
        if amount < 0 and basis[i] < 0:
            basis[i], amount = -1 - ((-1 - basis[i]) ^ 1), -amount
            for j in range(m):
                inverse[i, j] = -inverse[i, j]
        lp.amounts[slot, i], is_feasible = max(amount, 0.0), is_feasible and amount > -1e-6
    lp.counts[slot, PIVOTS] = 0
    return is_feasible


@step
def _start_again(lp: Programs, slot: int) -> None:
    """From one column of each mixture, and the slacks."""
    for row in range(lp.counts[slot, ROWS]):
        lp.basis[slot, row] = -1 - 2 * row
    for column in range(lp.counts[slot, COLUMNS] - 1, -1, -1):
        owner = lp.owners[slot, column]
        lp.is_basic[slot, column] = owner >= 0 and lp.basis[slot, owner] < 0
        if lp.is_basic[slot, column]:
            lp.basis[slot, owner] = column
    _invert(lp, slot)
