"""The corners of a value function of one number, in order, so that a price finds its own at once.

A leaf with lotteries asks for the best next state at hundreds of prices, and most such models have
a single promise.
"""

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.compiled import cached
from tasks.contracts.form.program import Program
from tasks.contracts.leaf.problem import FrontierArrays, PlaneArrays, PointArrays


def frontiers_of(program: Program, planes: PlaneArrays, points: PointArrays) -> FrontierArrays:
    counts, found = np.zeros(len(program.spaces) + 1, dtype=np.int64), [np.zeros((0, 5))]
    sizes = np.diff(planes.first) + np.diff(points.first)[program.spaces]
    is_wanted = (program.dimensions[program.spaces] == 1) & (sizes > 0) & program.lotteries
    for node in np.flatnonzero(is_wanted).tolist():
        if points.is_given:
            first, end = points.first[program.spaces[node] :][:2]
            states, costs = (
                points.corners[0, first:end],
                points.costs[program.columns[node], first:end],
            )
            own = _hull(states, costs, np.lexsort((costs, states)))
        else:
            first, end = planes.first[node : node + 2]
            slants, tilts = planes.normals[0, first:end], planes.normals[-1, first:end]
            order = np.argsort(
                np.divide(slants, tilts, out=0 * slants, where=tilts > 0), kind="stable"
            )
            own = _envelope(slants, tilts, planes.offsets[first:end], order)
        own[:, 3:] += first
        found.append(own)
        counts[node + 1] = len(own)
    table = np.concatenate(found)
    prices, corners = table[:, 0].copy(), table[:, 1:3].copy()
    return FrontierArrays(counts.cumsum(), prices, corners, table[:, 3:].astype(np.int64))


@cached
def _hull(states: Floats, costs: Floats, order: Ints) -> Floats:
    """By corner: the price from which it is best, its state and V, and the point twice."""
    rows, count = np.zeros((len(order), 5)), 0
    for point in order:
        state, value, price = states[point], -costs[point], -np.inf
        if count and state == rows[count - 1, 1]:
            continue
        while count:
            price = (rows[count - 1, 2] - value) / (state - rows[count - 1, 1])
            if price > rows[count - 1, 0] or count == 1:
                break
            count -= 1
        _put(rows[count], price, state, value, point, point)
        count += 1
    return rows[:count]


@cached
def _envelope(slants: Floats, tilts: Floats, offsets: Floats, order: Ints) -> Floats:
    """Likewise, with the two planes that meet there. Some must be cuts, on either side."""
    low, high, left, right = -np.inf, np.inf, 0, 0
    for plane in order:
        if tilts[plane] == 0 and slants[plane] < 0 and offsets[plane] / slants[plane] > low:
            low, left = offsets[plane] / slants[plane], plane
        if tilts[plane] == 0 and slants[plane] > 0 and offsets[plane] / slants[plane] < high:
            high, right = offsets[plane] / slants[plane], plane
    rows, count = np.zeros((len(order) + 1, 5)), 0
    for plane in order:
        if tilts[plane] <= 0:
            continue
        slope, height = slants[plane] / tilts[plane], offsets[plane] / tilts[plane]
        while count and height - slope * rows[count - 1, 1] <= rows[count - 1, 2]:
            count -= 1
        if not count:
            _put(rows[0], -np.inf, low, height - slope * low, left, plane)
            count = 1
            continue
        last = int(rows[count - 1, 4])
        before, start, level = slants[last] / tilts[last], rows[count - 1, 1], rows[count - 1, 2]
        if slope > before:
            run = (height - slope * start - level) / (slope - before)
            if start + run < high:
                _put(rows[count], before, start + run, level - before * run, last, plane)
                count += 1
    last = int(rows[count - 1, 4])
    before, start, level = slants[last] / tilts[last], rows[count - 1, 1], rows[count - 1, 2]
    _put(rows[count], before, high, level - before * (high - start), last, right)
    return rows[: count + 1]


@cached
def _put(row: Floats, price: float, state: float, value: float, one: int, other: int) -> None:
    row[0], row[1], row[2], row[3], row[4] = price, state, value, one, other
