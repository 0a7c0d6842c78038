"""The hull of the points: the most that a mixture of known contracts is worth at a state."""

import numpy as np

from tasks.arrays import Floats
from tasks.contracts.leaf.kernel.entry import cheapest_rows
from tasks.contracts.leaf.kernel.simplex import Columns, allocate_simplex

OUTSIDE = 1e-6  # a state this far from the hull is outside it
# On missing the state. The first keeps more digits, but a thin hull can be steeper than that.
PENALTIES = (1e4, 1e8)


def hull_value(corners: Floats, values: Floats, states: Floats) -> Floats:
    """Minus infinity outside the hull."""
    vectors = np.ascontiguousarray(np.vstack([corners.T, np.ones(len(corners))]))
    targets = np.ascontiguousarray(np.column_stack([states, np.ones(len(states))]))
    lp, result = allocate_simplex(len(vectors), len(corners)), np.full(len(states), -np.inf)
    for penalty in PENALTIES:
        rows = np.flatnonzero(np.isinf(result))
        lp.prices[:], found = penalty, np.zeros((len(rows), 2))
        cheapest_rows(Columns(vectors, -values), targets[rows], lp, found)
        result[rows] = np.where(found[:, 1] < OUTSIDE, -found[:, 0], -np.inf)
    return result
