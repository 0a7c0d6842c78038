"""The hull of the points: the most that a mixture of known contracts is worth at a state."""

import numpy as np

from tasks.arrays import Floats
from tasks.bellman.kernel.entry import cheapest_rows
from tasks.bellman.kernel.simplex import Columns, allocate_simplex
from tasks.bellman.queries import PENALTY

OUTSIDE = 1e-6  # a state this far from the hull is outside it


def hull_value(corners: Floats, values: Floats, states: Floats) -> Floats:
    """Minus infinity outside the hull."""
    lp, results = allocate_simplex(corners.shape[1] + 1, len(corners)), np.zeros((len(states), 2))
    lp.prices[:, :-1], lp.prices[:, -1] = 10 * PENALTY, 1e4 * PENALTY  # the weights must sum to 1
    vectors = np.ascontiguousarray(np.vstack([corners.T, np.ones(len(corners))]))
    targets = np.ascontiguousarray(np.column_stack([states, np.ones(len(states))]))
    cheapest_rows(Columns(vectors, -values), targets, lp, results)
    return np.where(results[:, 1] < OUTSIDE, -results[:, 0], -np.inf)
