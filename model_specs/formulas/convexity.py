"""Proves a formula convex on a box, by interval arithmetic. Sampling could miss a narrow dent.

The first proof is of the signs of the Hessian's principal minors, and does not depend on how wide
the box is. Where it fails, a second bounds the least eigenvalue, and forgives rounding.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from model_specs.formulas.algebra import (
    ONE,
    Sum,
    add,
    derivative,
    multiplied_out,
    scaled,
    variables,
)
from model_specs.formulas.intervals import Boxes, enclose, holds_throughout
from model_specs.formulas.signs import Flags, is_nonnegative, is_smooth

Matrix = Sequence[Sequence[Sum]]

MAX_MINOR = 3  # variables that interact, beyond which determinants are too long
FLAT = 1e-10  # curvature across the whole box, relative to the formula, that counts as rounding
# A derivative may be infinite at a limit. The first proof leaves out this share of the limit, or
# for a limit of zero as much of the box as a tape does. The second leaves out a share of the box.
ROUNDING, NUDGE, EDGE = 1e-14, 1e-30, 1e-12
MAX_BOXES = 200_000


def hessian_of(formula: Sum, count: int) -> Matrix:
    """In the first so many variables."""
    gradient = [derivative(formula, i) for i in range(count)]
    return [[derivative(slope, j) for j in range(count)] for slope in gradient]


def is_convex(formula: Sum, limits: np.ndarray) -> bool:
    """For all members of a batch, within limits (member, variable, 2). False without a proof."""
    count, (low, high) = limits.shape[1], limits.transpose(2, 0, 1)
    members, widths = np.arange(len(limits)), high - low
    inside = np.where(limits == 0, NUDGE * widths[..., None], ROUNDING * np.abs(limits))
    boxes = Boxes(members, low + inside[..., 0], high - inside[..., 1])
    # A sum of convex terms is convex, and its own Hessian may be too long to simplify.
    terms = [_has_nonnegative_minors(Sum((term,)), boxes) for term in formula.terms]
    proved = np.all([np.ones(len(limits), dtype=bool), *terms], axis=0)
    if not proved.all() and len(terms) > 1:
        proved |= _has_nonnegative_minors(formula, boxes)
    if proved.all():
        return True
    hessian, scales = hessian_of(formula, count), widths / np.sqrt(_size(formula, limits)[:, None])
    boxes = Boxes(members, low + EDGE * widths, high - EDGE * widths).of(~proved)
    return all(_is_nearly_semidefinite(hessian, block, boxes, scales) for block in _blocks(hessian))


def _has_nonnegative_minors(formula: Sum, boxes: Boxes) -> Flags:
    hessian, proved = hessian_of(formula, boxes.low.shape[1]), is_smooth(formula, boxes)
    for block in _blocks(hessian):
        proved &= len(block) <= MAX_MINOR
        for size in range(1, len(block) + 1):
            for chosen in combinations(block, size):
                if proved.any():
                    proved &= is_nonnegative(_determinant(hessian, chosen, chosen), boxes)
    return proved


def _determinant(matrix: Matrix, rows: Sequence[int], columns: Sequence[int]) -> Sum:
    """Of these rows and columns, by Laplace's expansion."""
    terms = []
    for place, column in enumerate(columns):
        others = [own for own in columns if own != column]
        minor = _determinant(matrix, rows[1:], others) if others else ONE
        terms.append(scaled(multiplied_out(matrix[rows[0]][column], minor), (-1) ** place))
    return add(*terms)


def _blocks(hessian: Matrix) -> list[list[int]]:
    """The sets of variables that interact, without those in which the formula is linear."""
    blocks: list[set[int]] = []
    for i, row in enumerate(hessian):
        if linked := {j for j, entry in enumerate(row) if entry.terms}:
            linked = linked.union({i}, *(block for block in blocks if block & (linked | {i})))
            blocks = [*(block for block in blocks if not block & linked), linked]
    return [sorted(block) for block in blocks]


def _size(formula: Sum, limits: np.ndarray) -> np.ndarray:
    """How much each member varies along the axes, so that the proof is the same in any units."""
    members, count, _ = limits.shape
    lines = np.tile(limits.mean(axis=2), (count, 5, 1, 1))
    for i in range(count):
        lines[i, :, :, i] = np.linspace(limits[:, i, 0], limits[:, i, 1], 5)
    points = lines.reshape(-1, count)
    values = enclose(formula, Boxes(np.tile(np.arange(members), 5 * count), points, points))[0]
    size = np.ptp(values.reshape(-1, members), axis=0)
    return np.where((size > 0) & (size < np.inf), size, 1.0)


def _is_nearly_semidefinite(
    hessian: Matrix, block: list[int], boxes: Boxes, scales: np.ndarray
) -> bool:
    """Whether the least eigenvalue is above -FLAT, with each variable scaled as given."""

    def test(parts: Boxes) -> np.ndarray:
        ends = np.array([[enclose(hessian[i][j], parts) for j in block] for i in block])
        scale = scales[parts.members][:, block]
        least, most = ends.transpose(2, 3, 0, 1) * scale[:, :, None] * scale[:, None]
        if len(block) == 1:
            return np.asarray(least[:, 0, 0] >= -FLAT)
        centre, radius = np.nan_to_num((least + most) / 2), (most - least) / 2
        floor = np.linalg.eigvalsh(centre)[:, 0] - radius.sum(axis=2).max(axis=1)
        return np.asarray(floor >= -FLAT)

    sides = set().union(*(variables(hessian[i][j]) for i in block for j in block))
    # A few at a time, since the first that fails settles it.
    few = (boxes.of(slice(start, start + 16)) for start in range(0, len(boxes.members), 16))
    return bool(test(boxes).all()) or all(
        holds_throughout(test, some, sides, MAX_BOXES).all() for some in few
    )
