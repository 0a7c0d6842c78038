"""The hull of the points: the most that a mixture of known contracts is worth at a state."""

import numpy as np

from tasks.arrays import Floats
from tasks.bellman.kernel.entry import cheapest_rows
from tasks.bellman.kernel.simplex import Columns, allocate_simplex
from tasks.bellman.queries import PENALTY


def hull_value(corners: Floats, values: Floats, states: Floats) -> Floats:
    """Outside the hull it falls by the leaves' penalty for each unit of distance."""
    lp, costs = allocate_simplex(corners.shape[1] + 1, len(corners)), np.zeros(len(states))
    lp.prices[:, :-1], lp.prices[:, -1] = PENALTY, 1e3 * PENALTY  # the weights must sum to 1
    columns = Columns(np.ascontiguousarray(np.vstack([corners.T, np.ones(len(corners))])), -values)
    cheapest_rows(
        columns, np.ascontiguousarray(np.column_stack([states, np.ones(len(states))])), lp, costs
    )
    return -costs
