"""The simplex method for a few rows and many columns: the cheapest way to make up a vector.

    minimize  costs . x + prices[0] . over + prices[1] . under
    s.t.      columns @ x + over - under = target,   all unknowns >= 0

`over` and `under` make it always feasible, and give the first basis.
"""

from typing import NamedTuple

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.compiled import step
from tasks.compiled.linalg import add_multiple, copy, dot, fill, largest

WORTHLESS = 1e-10  # a saving for which no column is brought in
SMALLEST_PIVOT = 1e-9  # relative to the largest on offer
SHORTLIST = 48
PIVOTS = 40  # at most, for each row


class Columns(NamedTuple):
    vectors: Floats  # (m, n)
    costs: Floats  # (n,)


class Simplex(NamedTuple):
    target: Floats  # (m,)
    prices: Floats  # (2, m)
    basis: Ints  # (m,): columns. Row i's `over` is -1 - i, and its `under` is -1 - m - i.
    amounts: Floats  # (m,): of those
    inverse: Floats  # (m, m)
    vectors: Floats  # (3, m) of scratch
    savings: Floats  # (column,) of scratch
    shortlist: Ints  # the best of each stretch of columns, when all were last priced


def allocate_simplex(rows: int, columns: int) -> Simplex:
    return Simplex(
        target=np.zeros(rows),
        prices=np.zeros((2, rows)),
        basis=np.zeros(rows, dtype=np.int64),
        amounts=np.zeros(rows),
        inverse=np.zeros((rows, rows)),
        vectors=np.zeros((3, rows)),
        savings=np.zeros(columns),
        shortlist=np.zeros(SHORTLIST, dtype=np.int64),
    )


@step
def cheapest(columns: Floats, costs: Floats, first: int, lp: Simplex) -> float:
    """Uses columns (m, n) from `first` to the length of `costs`. Fills the basis and amounts."""
    m = len(lp.target)
    for i in range(m):
        sign = 1.0 if lp.target[i] >= 0 else -1.0
        fill(lp.inverse[i], 0.0)
        lp.inverse[i, i], lp.amounts[i] = sign, sign * lp.target[i]
        lp.basis[i] = -1 - i if sign > 0 else -1 - m - i
    for place in range(SHORTLIST):
        lp.shortlist[place] = -1
    for _ in range(PIVOTS * m):
        entering, saving = _best_listed(columns, costs, lp)
        if saving <= WORTHLESS:
            _draw_up_shortlist(columns, costs, first, lp)
            entering, saving = _best_listed(columns, costs, lp)
        if saving <= WORTHLESS or not _pivot(columns, entering, lp):
            break

    # The inverse has gathered rounding, so the amounts are corrected once.
    _find_miss(columns, lp)
    total = 0.0
    for i in range(m):
        lp.amounts[i] = max(lp.amounts[i] + dot(lp.vectors[0], lp.inverse[i]), 0.0)
        total += lp.amounts[i] * _cost(costs, lp.basis[i], lp)
    return total


@step
def uncovered(columns: Floats, lp: Simplex) -> float:
    """How much of the target the answer's columns do not make up, whatever the cause."""
    _find_miss(columns, lp)
    total = largest(lp.vectors[0])
    for i in range(len(lp.target)):
        total += lp.amounts[i] if lp.basis[i] < 0 else 0.0
    return total


@step
def _find_miss(columns: Floats, lp: Simplex) -> None:
    copy(lp.vectors[0], lp.target)
    for i in range(len(lp.target)):
        _read_column(columns, lp.basis[i], lp.vectors[1])
        add_multiple(lp.vectors[0], -lp.amounts[i], lp.vectors[1])


@step
def _cost(costs: Floats, column: int, lp: Simplex) -> float:
    m = len(lp.target)
    if column >= 0:
        return float(costs[column])
    return float(lp.prices[(-1 - column) // m, (-1 - column) % m])


@step
def _read_column(columns: Floats, column: int, into: Floats) -> None:
    for i in range(len(into)):
        into[i] = columns[i, column] if column >= 0 else 0.0
    if column < 0:
        into[(-1 - column) % len(into)] = 1.0 if -column <= len(into) else -1.0


@step
def _best_listed(columns: Floats, costs: Floats, lp: Simplex) -> tuple[int, float]:
    """The column that saves most, and how much. Leaves each row's worth in `lp.vectors[0]`."""
    m, worth = len(lp.target), lp.vectors[0]
    fill(worth, 0.0)
    for i in range(m):
        add_multiple(worth, _cost(costs, lp.basis[i], lp), lp.inverse[i])
    best, most = 0, 0.0
    for place in range(2 * m + SHORTLIST):
        column = -1 - place if place < 2 * m else lp.shortlist[place - 2 * m]
        saving = -_cost(costs, column, lp)
        if column < 0:
            saving += worth[(-1 - column) % m] if -column <= m else -worth[(-1 - column) % m]
        for i in range(m if column >= 0 else 0):
            saving += worth[i] * columns[i, column]
        for i in range(m if saving > most else 0):
            saving = 0.0 if lp.basis[i] == column else saving
        if saving > most:
            best, most = column, saving
    return best, most - 1e-14 * largest(worth)  # less what may be rounding


@step
def _draw_up_shortlist(columns: Floats, costs: Floats, first: int, lp: Simplex) -> None:
    savings = lp.savings[: len(costs)]
    fill(savings, 0.0)
    add_multiple(savings, -1.0, costs)
    for i in range(len(lp.target)):
        add_multiple(savings, lp.vectors[0, i], columns[i])
    stretch = (len(costs) - first) // SHORTLIST + 1
    for place in range(SHORTLIST):
        most, start = -1e300, first + place * stretch
        for column in range(start, min(start + stretch, len(costs))):
            if savings[column] > most:
                lp.shortlist[place], most = column, savings[column]


@step
def _pivot(columns: Floats, entering: int, lp: Simplex) -> bool:
    m, column, rates = len(lp.target), lp.vectors[1], lp.vectors[2]
    _read_column(columns, entering, column)
    for i in range(m):
        rates[i] = dot(column, lp.inverse[i])
    leaving, least, smallest = -1, 1e300, SMALLEST_PIVOT * largest(rates)
    for i in range(m):
        # The small addition breaks ties in favour of the largest pivot.
        if rates[i] > smallest and (lp.amounts[i] + 1e-18) / rates[i] < least:
            leaving, least = i, (lp.amounts[i] + 1e-18) / rates[i]
    if leaving < 0:
        return False
    amount = lp.amounts[leaving] / rates[leaving]
    for j in range(m):
        lp.inverse[leaving, j] /= rates[leaving]
    for i in range(m):
        if i != leaving:
            add_multiple(lp.inverse[i], -rates[i], lp.inverse[leaving])
            lp.amounts[i] = max(lp.amounts[i] - amount * rates[i], 0.0)
    lp.basis[leaving], lp.amounts[leaving] = entering, amount
    return True
