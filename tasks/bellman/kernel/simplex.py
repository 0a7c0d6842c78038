"""The simplex method for a few rows and many columns: the cheapest way to make up a vector.

    minimize  costs . x + prices[0] . over + prices[1] . under
    s.t.      columns @ x + over - under = target,   all unknowns >= 0

`over` and `under` make it always feasible, and give the first basis.
"""

from typing import NamedTuple

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.bellman.kernel.linalg import add_multiple, copy, dot, fill, largest
from tasks.compiled import step

WORTHLESS = 1e-11  # a saving for which no column is brought in
SMALLEST_PIVOT = 1e-9  # relative to the largest on offer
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


def allocate_simplex(rows: int, columns: int) -> Simplex:
    return Simplex(
        target=np.zeros(rows),
        prices=np.zeros((2, rows)),
        basis=np.zeros(rows, dtype=np.int64),
        amounts=np.zeros(rows),
        inverse=np.zeros((rows, rows)),
        vectors=np.zeros((3, rows)),
        savings=np.zeros(columns),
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
    for _ in range(PIVOTS * m):
        entering, saving = _best_column(columns, costs, first, lp)
        if saving <= WORTHLESS or not _pivot(columns, entering, lp):
            break

    # The inverse has gathered rounding, so the amounts are corrected once.
    miss, column, total = lp.vectors[0], lp.vectors[1], 0.0
    copy(miss, lp.target)
    for i in range(m):
        _read_column(columns, lp.basis[i], column)
        add_multiple(miss, -lp.amounts[i], column)
    for i in range(m):
        lp.amounts[i] = max(lp.amounts[i] + dot(miss, lp.inverse[i]), 0.0)
        total += lp.amounts[i] * _cost(costs, lp.basis[i], lp)
    return total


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
def _best_column(columns: Floats, costs: Floats, first: int, lp: Simplex) -> tuple[int, float]:
    m, worth, savings = len(lp.target), lp.vectors[0], lp.savings[: len(costs)]
    fill(worth, 0.0)
    for i in range(m):
        add_multiple(worth, _cost(costs, lp.basis[i], lp), lp.inverse[i])
    fill(savings, 0.0)
    add_multiple(savings, -1.0, costs)
    for i in range(m):
        add_multiple(savings, worth[i], columns[i])
    for i in range(m):
        if lp.basis[i] >= 0:
            savings[lp.basis[i]] = 0.0
    best, most = 0, 0.0
    for column in range(first, len(savings)):
        if savings[column] > most:
            best, most = column, savings[column]
    for side in range(2 * m):
        saving = (1 - 2 * (side // m)) * worth[side % m] - lp.prices[side // m, side % m]
        if saving - 1e-12 * abs(worth[side % m]) > most:
            best, most = -1 - side, saving
    return best, most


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
