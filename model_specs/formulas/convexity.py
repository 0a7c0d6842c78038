"""Proves a formula convex on a box, by interval arithmetic. Sampling could miss a narrow dent."""

from collections.abc import Sequence

import numpy as np

from model_specs.formulas.algebra import Sum, derivative, variables
from model_specs.formulas.intervals import Boxes, enclose, holds_throughout

Matrix = Sequence[Sequence[Sum]]

FLAT = 1e-10  # curvature across the whole box, relative to the formula, that counts as rounding
EDGE = 1e-12  # left out at each side, where a derivative may be infinite
MAX_BOXES = 200_000


def hessian_of(formula: Sum, count: int) -> Matrix:
    """In the first so many variables."""
    gradient = [derivative(formula, i) for i in range(count)]
    return [[derivative(slope, j) for j in range(count)] for slope in gradient]


def is_convex(formula: Sum, limits: np.ndarray) -> bool:
    """For all members of a batch, within limits (member, variable, 2). False if none is found."""
    count = limits.shape[1]
    hessian, widths = hessian_of(formula, count), limits[..., 1] - limits[..., 0]
    blocks = _blocks(hessian)
    if not blocks:
        return True
    members, size = np.arange(len(limits)), _size(formula, limits)
    boxes = Boxes(members, limits[..., 0] + EDGE * widths, limits[..., 1] - EDGE * widths)
    scales = widths / np.sqrt(size[:, None])
    return all(_is_nearly_semidefinite(hessian, block, boxes, scales) for block in blocks)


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
        lines[i, :, :, i] = np.linspace(*limits[:, i].T, 5)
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
    return test(boxes).all() or all(
        holds_throughout(test, some, sides, MAX_BOXES).all() for some in few
    )
