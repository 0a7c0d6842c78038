"""The simplex method for a few rows and many columns: the cheapest way to make up a vector.

    minimize  costs . x + prices[0] . over + prices[1] . under
    s.t.      columns @ x + over - under = target,   all unknowns >= 0

`over` and `under` make it always feasible, and give the first basis.
"""

from typing import NamedTuple

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.compiled import inlined, never_inline, step
from tasks.compiled.linalg import add_multiple, copy, dot, fill, largest

WORTHLESS = 1e-10  # a saving for which no column is brought in
SMALLEST_PIVOT = 1e-9  # relative to the largest on offer
DRIFT = 1e-12  # of an inverse, beyond which it is not used again
PIVOTS = 40  # at most, for each row


class Simplex(NamedTuple):
    target: Floats  # (m,)
    prices: Floats  # (2, m)
    basis: Ints  # (m,): columns. Row i's `over` is -1 - i, and its `under` is -1 - m - i.
    amounts: Floats  # (m,): of those
    inverse: Floats  # (m, m)
    vectors: Floats  # (3, m) of scratch
    losses: Floats  # (column,) of scratch
    listed_losses: Floats
    shortlist: Ints  # the columns to try first, or -1. The caller fills it with its guesses.


def allocate_simplex(rows: int, columns: int) -> Simplex:
    return Simplex(
        target=np.zeros(rows),
        prices=np.zeros((2, rows)),
        basis=np.zeros(rows, dtype=np.int64),
        amounts=np.zeros(rows),
        inverse=np.zeros((rows, rows)),
        vectors=np.zeros((3, rows)),
        losses=np.zeros(columns),
        listed_losses=np.zeros(4 * rows + 4),
        shortlist=np.zeros(4 * rows + 4, dtype=np.int64),
    )


@step
def cheapest(columns: Floats, costs: Floats, first: int, end: int, lp: Simplex) -> float:
    """Uses columns (m, n) from `first` to `end`. Fills the basis and the amounts."""
    never_inline()
    m = len(lp.target)
    for i in range(m):
        sign = 1.0 if lp.target[i] >= 0 else -1.0
        fill(lp.inverse[i], 0.0)
        lp.inverse[i, i], lp.amounts[i] = sign, sign * lp.target[i]
        lp.basis[i] = -1 - i if sign > 0 else -1 - m - i
    return improve(columns, costs, first, end, lp)


@step
def improve(columns: Floats, costs: Floats, first: int, end: int, lp: Simplex) -> float:
    """Likewise, from a basis that makes up the target."""
    never_inline()
    m = len(lp.target)
    for _ in range(PIVOTS * m):
        entering, saving = _best_listed(columns, costs, lp)
        if saving <= WORTHLESS:
            _draw_up_shortlist(columns, costs, first, end, lp)
            entering, saving = _best_listed(columns, costs, lp)
        if saving <= WORTHLESS or not _pivot(columns, entering, lp):
            break

    # The inverse has gathered rounding, so the amounts are corrected once.
    find_miss(columns, lp)
    total = 0.0
    for i in range(m):
        lp.amounts[i] = max(lp.amounts[i] + dot(lp.vectors[0], lp.inverse[i]), 0.0)
        total += lp.amounts[i] * _cost(costs, lp.basis[i], lp)
    return total


@step
def adapt(columns: Floats, costs: Floats, lp: Simplex) -> int:
    """From the answer for another target to the best of the shortlist, by the dual simplex method.

    Returns the pivots that it took, or -1 if it is better to start afresh.
    """
    never_inline()
    m = len(lp.target)
    for pivots in range(3 * m):
        leaving = 0
        for i in range(m):
            lp.amounts[i] = dot(lp.target, lp.inverse[i])
            leaving = i if lp.amounts[i] < lp.amounts[leaving] else leaving
        if lp.amounts[leaving] >= 0:
            is_exact = largest(find_miss(columns, lp)) <= DRIFT * largest(lp.target)
            return pivots if is_exact or not pivots else -1
        worth, row, entering, least = find_worth(costs, lp), lp.inverse[leaving], 0, 1e300
        smallest = SMALLEST_PIVOT * largest(row)
        for place in range(2 * m + len(lp.shortlist)):
            column = -1 - place if place < 2 * m else lp.shortlist[place - 2 * m]
            rate = -_times(columns, column, row)
            if rate > smallest:
                loss = max(_cost(costs, column, lp) - _times(columns, column, worth), 0.0)
                if loss < least * rate:
                    entering, least = column, loss / rate
        if least == 1e300:
            break
        _find_rates(columns, entering, lp)
        _exchange(leaving, entering, lp)
    return -1


@step
def find_worth(costs: Floats, lp: Simplex) -> Floats:
    """Of each row. Against planes, that is the corner at which the basis meets."""
    never_inline()
    worth = lp.vectors[0]
    fill(worth, 0.0)
    for i in range(len(worth)):
        add_multiple(worth, _cost(costs, lp.basis[i], lp), lp.inverse[i])
    return worth  # type: ignore[no-any-return]


@step
def uncovered(columns: Floats, lp: Simplex) -> float:
    """How much of the target the answer's columns do not make up, except where that is free."""
    total = largest(find_miss(columns, lp))
    for i in range(len(lp.target)):
        if lp.basis[i] < 0 and _cost(lp.amounts, lp.basis[i], lp):
            total += lp.amounts[i]
    return total


@step
def find_miss(columns: Floats, lp: Simplex) -> Floats:
    """The target, less what the amounts make up."""
    never_inline()
    copy(lp.vectors[0], lp.target)
    for i in range(len(lp.target)):
        _read_column(columns, lp.basis[i], lp.vectors[1])
        add_multiple(lp.vectors[0], -lp.amounts[i], lp.vectors[1])
    return lp.vectors[0]  # type: ignore[no-any-return]


@step
def _cost(costs: Floats, column: int, lp: Simplex) -> float:
    m = len(lp.target)
    if column >= 0:
        return float(costs[column])
    return float(lp.prices[0, -1 - column] if -column <= m else lp.prices[1, -1 - m - column])


@step
def _read_column(columns: Floats, column: int, into: Floats) -> None:
    for i in range(len(into)):
        into[i] = columns[i, column] if column >= 0 else 0.0
    if column < 0:
        into[(-1 - column) % len(into)] = 1.0 if -column <= len(into) else -1.0


@inlined
def _times(columns: Floats, column: int, vector: Floats) -> float:
    m, total = len(vector), 0.0
    if column < 0:
        return float(vector[-1 - column] if -column <= m else -vector[-1 - m - column])
    for i in range(m):
        total += vector[i] * columns[i, column]
    return total


@step
def _best_listed(columns: Floats, costs: Floats, lp: Simplex) -> tuple[int, float]:
    """The column that saves most, and how much. Leaves each row's worth in `lp.vectors[0]`."""
    never_inline()
    m, worth = len(lp.target), find_worth(costs, lp)
    best, most = 0, 0.0
    for place in range(2 * m + len(lp.shortlist)):
        column = -1 - place if place < 2 * m else lp.shortlist[place - 2 * m]
        saving = _times(columns, column, worth) - _cost(costs, column, lp)
        for i in range(m if saving > most else 0):
            saving = 0.0 if lp.basis[i] == column else saving
        if saving > most:
            best, most = column, saving
    return best, most - 1e-14 * largest(worth)  # less what may be rounding


@step
def _draw_up_shortlist(columns: Floats, costs: Floats, first: int, end: int, lp: Simplex) -> None:
    """From each of a few interleaved groups, the column that would save most, or lose least.

    That is several times quicker than sorting out the very best, and serves as well.
    """
    losses, listed = lp.losses[: end - first], lp.shortlist
    copy(losses, costs[first:])
    for i in range(len(lp.target)):
        add_multiple(losses, -lp.vectors[0, i], columns[i, first:])
    lanes, least = len(listed), lp.listed_losses
    for lane in range(lanes):
        least[lane], listed[lane] = 1e300, -1
    for start in range(0, len(losses), lanes):
        part = losses[start:]
        for lane in range(min(lanes, len(part))):
            is_less = part[lane] < least[lane]
            least[lane] = part[lane] if is_less else least[lane]
            listed[lane] = first + start + lane if is_less else listed[lane]


@step
def _find_rates(columns: Floats, entering: int, lp: Simplex) -> Floats:
    """At which the basis makes up that column."""
    for i in range(len(lp.target)):
        lp.vectors[2, i] = _times(columns, entering, lp.inverse[i])
    return lp.vectors[2]  # type: ignore[no-any-return]


@step
def _pivot(columns: Floats, entering: int, lp: Simplex) -> bool:
    m, rates = len(lp.target), _find_rates(columns, entering, lp)
    leaving, least, smallest = -1, 1e300, SMALLEST_PIVOT * largest(rates)
    for i in range(m):
        # The small addition breaks ties in favour of the largest pivot.
        if rates[i] > smallest and (lp.amounts[i] + 1e-18) / rates[i] < least:
            leaving, least = i, (lp.amounts[i] + 1e-18) / rates[i]
    if leaving >= 0:
        _exchange(leaving, entering, lp)
    return leaving >= 0


@step
def _exchange(leaving: int, entering: int, lp: Simplex) -> None:
    m, rates = len(lp.target), lp.vectors[2]
    amount = lp.amounts[leaving] / rates[leaving]
    for j in range(m):
        lp.inverse[leaving, j] /= rates[leaving]
    for i in range(m):
        if i != leaving:
            add_multiple(lp.inverse[i], -rates[i], lp.inverse[leaving])
            lp.amounts[i] = max(lp.amounts[i] - amount * rates[i], 0.0)
    lp.basis[leaving], lp.amounts[leaving] = entering, amount
