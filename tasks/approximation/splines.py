"""Shape-preserving splines on a tensor grid of one to three axes.

A spline passes through its values, with slopes that are estimated from five neighbours and then
held between the secants on either side. On one axis each piece is a rational cubic (Delbourgo and
Gregory 1985), which is concave or convex where its data are. On more, it is a tensor of cubics.
Beyond the knots it is linear.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.compiled import step
from tasks.compiled.linalg import clear

Line = tuple[int, int, int]  # in a table: its first row, the rows' stride, and its column
MAX_AXES, STENCIL = 3, 5
MAX_TENSION = 100.0  # keeps the slope continuous beside a kink


class Grid(NamedTuple):
    """Axes are padded to the longest. The last one runs fastest."""

    knots: Floats  # (axis, knot)
    sizes: Ints  # (axis,)
    strides: Ints
    stencils: Floats  # (axis, knot, STENCIL): the weights of a slope


def grid_of(axes: Sequence[Floats]) -> Grid:
    """Each axis needs at least STENCIL knots."""
    sizes = np.array([len(axis) for axis in axes])
    knots, stencils = (
        np.zeros((len(axes), sizes.max())),
        np.zeros((len(axes), sizes.max(), STENCIL)),
    )
    for a, axis in enumerate(axes):
        knots[a, : len(axis)], stencils[a, : len(axis)] = axis, _stencils(axis)
    strides = np.append(np.cumprod(sizes[:0:-1])[::-1], 1)
    return Grid(knots, sizes, strides, stencils)


def _stencils(knots: Floats) -> Floats:
    """Of the differences from a knot's own value, by Lagrange's polynomial."""
    first = np.clip(np.arange(len(knots)) - STENCIL // 2, 0, len(knots) - STENCIL)
    offsets = knots[first[:, None] + np.arange(STENCIL)] - knots[:, None]
    is_other = offsets != 0
    gaps = offsets[:, None, :] - offsets[:, :, None] + np.eye(STENCIL)
    factors = np.where(is_other[:, None] & ~np.eye(STENCIL, dtype=bool), offsets[:, None] / gaps, 1)
    return np.asarray(is_other * factors.prod(axis=2) / np.where(is_other, offsets, 1))


@step
def fill_slopes(grid: Grid, table: Floats) -> None:
    """`table` is (point, 2^axes). Column 0 has the values, and column k gets their derivative in
    the axes whose bits are set in k.
    """
    for axis in range(len(grid.sizes)):
        size, stride = grid.sizes[axis], grid.strides[axis]
        for column in range(1 << axis):
            for outer in range(0, len(table), size * stride):
                for first in range(outer, outer + stride):
                    _line_slopes(grid, table, axis, (first, stride, column))


@step
def _line_slopes(grid: Grid, table: Floats, axis: int, line: Line) -> None:
    (first, stride, column), last = line, grid.sizes[axis] - 1
    knots, into = grid.knots[axis], column + (1 << axis)
    left = far_left = far_right = right = opening = _secant(knots, table, line, 0)
    for i in range(last + 1):
        far_left, left, right = left, right, far_right
        far_right = _secant(knots, table, line, min(i + 1, last - 1))
        slope, start = 0.0, min(max(i - STENCIL // 2, 0), last + 1 - STENCIL)
        for j in range(STENCIL):
            rise = table[first + (start + j) * stride, column] - table[first + i * stride, column]
            slope += grid.stencils[axis, i, j] * rise
        if 0 < i < last:
            slope = _between(slope, left, right)
            if min(far_left * left, left * right, right * far_right) > 0:
                slope = _between(slope, 0.0, 3 * (left if abs(left) < abs(right) else right))
        table[first + i * stride, into] = slope
    for end, inner, secant in (
        (first, first + stride, opening),
        (first + last * stride, first + (last - 1) * stride, left),
    ):
        # An end bends as the next knot does, and not much more.
        slope = _between(table[end, into], secant, secant + 3 * (secant - table[inner, into]))
        table[end, into] = slope if slope * secant > 0 else 0.0


@step
def _secant(knots: Floats, table: Floats, line: Line, cell: int) -> float:
    first, stride, column = line
    rise = table[first + (cell + 1) * stride, column] - table[first + cell * stride, column]
    return float(rise / (knots[cell + 1] - knots[cell]))


@step
def _between(value: float, one: float, other: float) -> float:
    return min(max(value, min(one, other)), max(one, other))


@step
def read(grid: Grid, table: Floats, point: Floats, basis: Floats, order: int, out: Floats) -> None:
    """`out` (3, 3, 3) gets the derivatives up to a total `order`, by how often each of the axes is
    differentiated. `basis` (MAX_AXES, 3, 4) is for scratch.
    """
    axes, corner = len(grid.sizes), 0
    if axes == 1:
        _rational(grid.knots[0, : grid.sizes[0]], table, point[0], out)
        return
    for axis in range(axes):
        cell = _hermite(grid.knots[axis, : grid.sizes[axis]], point[axis], basis[axis])
        corner += cell * grid.strides[axis]
    for a in range(3):
        clear(out[a])
    # Less the corner's value, so that a derivative's rounding is in proportion to the change.
    level = out[0, 0, 0] = table[corner, 0]
    for k in range(4 if axes == 3 else 1):
        for j in range(4):
            row = corner + (j >> 1) * grid.strides[1] + (k >> 1)
            column, far = 2 * (j & 1) + 4 * (k & 1), row + grid.strides[0]
            shift = level if column == 0 else 0.0
            terms = (
                table[row, column] - shift,
                table[row, column + 1],
                table[far, column] - shift,
                table[far, column + 1],
            )
            for a in range(order + 1):
                along = 0.0
                for i in range(4):
                    along += basis[0, a, i] * terms[i]
                for b in range(order + 1 - a):
                    if axes == 2:
                        out[a, b, 0] += along * basis[1, b, j]
                    else:
                        for c in range(order + 1 - a - b):
                            out[a, b, c] += along * basis[1, b, j] * basis[2, c, k]


@step
def _cell(knots: Floats, x: float) -> int:
    low, high = 0, len(knots) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if knots[middle] <= x else (low, middle)
    return low


@step
def _hermite(knots: Floats, x: float, basis: Floats) -> int:
    """`basis` (derivative, 4) weighs the value and the slope at the cell's left, and then right."""
    cell = _cell(knots, x)
    width = knots[cell + 1] - knots[cell]
    share = (x - knots[cell]) / width
    t = min(max(share, 0.0), 1.0)
    s, is_inside = 1 - t, share == t
    levels = (s * s * (1 + 2 * t), width * t * s * s, t * t * (1 + 2 * s), -width * t * t * s)
    slopes = (-6 * t * s / width, s * (1 - 3 * t), 6 * t * s / width, t * (1 - 3 * s))
    bends = (6 * (t - s) / width, 6 * t - 4, 6 * (s - t) / width, 6 * t - 2)
    for i in range(4):
        basis[0, i] = levels[i] + (share - t) * width * slopes[i]
        basis[1, i], basis[2, i] = slopes[i], is_inside * bends[i] / width
    return cell


@step
def _rational(knots: Floats, table: Floats, x: float, out: Floats) -> None:
    cell = _cell(knots, x)
    width = knots[cell + 1] - knots[cell]
    t = (x - knots[cell]) / width
    if not 0 <= t <= 1:
        end = cell + (t > 1)
        out[0, 0, 0] = table[end, 0] + table[end, 1] * (x - knots[end])
        out[1, 0, 0], out[2, 0, 0] = table[end, 1], 0.0
        return
    secant = (table[cell + 1, 0] - table[cell, 0]) / width
    a, b = table[cell, 1] - secant, secant - table[cell + 1, 1]
    tension = min(abs(a / b) + abs(b / a) - 2, MAX_TENSION) if a != 0 and b != 0 else MAX_TENSION
    hump, lean = t * (1 - t), a + (b - a) * t
    damper, damper_slope = 1 + tension * hump, tension * (1 - 2 * t)
    bulge = hump * lean / damper
    bulge_slope = ((1 - 2 * t) * lean + hump * (b - a) - bulge * damper_slope) / damper
    bend = 2 * ((1 - 2 * t) * (b - a) - lean - bulge_slope * damper_slope + bulge * tension)
    out[0, 0, 0] = table[cell, 0] + width * (secant * t + bulge)
    out[1, 0, 0], out[2, 0, 0] = secant + bulge_slope, bend / damper / width
