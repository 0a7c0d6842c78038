"""Proves a formula convex on a box, by interval arithmetic. Sampling could miss a narrow dent."""

from collections.abc import Mapping, Sequence
from functools import reduce

import numpy as np
import sympy
from sympy import Expr, Symbol

Interval = tuple[np.ndarray, np.ndarray]  # the lower and the upper end, for each of many boxes

FLAT = (
    1e-10  # curvature across the whole box, relative to the formula, that is put down to rounding
)
EDGE = 1e-12  # left out at each side, where a derivative may be infinite
MAX_BOXES = 200_000


def is_convex(formula: Expr, variables: Sequence[Symbol], limits: np.ndarray) -> bool:
    """False also where no proof is found."""
    size = _size(formula, variables, limits)
    hessian = [[formula.diff(x).diff(y) / size for y in variables] for x in variables]
    count = range(len(variables))
    if all(hessian[i][j] == 0 for i in count for j in count if i != j):
        return all(_is_semidefinite([[hessian[i][i]]], [variables[i]], limits[[i]]) for i in count)
    return _is_semidefinite(hessian, variables, limits)


def _size(formula: Expr, variables: Sequence[Symbol], limits: np.ndarray) -> float:
    """How much it varies along each axis, so that the proof is the same in any units."""
    lines = np.tile(limits.mean(axis=1), (len(variables), 5, 1))
    for i, (low, high) in enumerate(limits):
        lines[i, :, i] = np.linspace(low, high, 5)
    places = {x: (lines[..., i].ravel(),) * 2 for i, x in enumerate(variables)}
    with np.errstate(all="ignore"):
        size = float(np.ptp(_enclose(formula, places)[0]))
    return size if 0 < size < np.inf else 1.0


def _is_semidefinite(
    matrix: list[list[Expr]], variables: Sequence[Symbol], limits: np.ndarray
) -> bool:
    """Halves every box on which the smallest eigenvalue cannot yet be shown to be positive."""
    widths = limits[:, 1] - limits[:, 0]
    low, high = (limits[:, 0] + EDGE * widths)[None], (limits[:, 1] - EDGE * widths)[None]
    for depth in range(60 * len(variables)):
        middle = (low + high) / 2
        if (_least_eigenvalue(matrix, variables, middle, middle, widths) < -FLAT).any():
            return False
        unsettled = ~(_least_eigenvalue(matrix, variables, low, high, widths) >= -FLAT)
        if not unsettled.any() or unsettled.sum() > MAX_BOXES:
            break
        low, high, middle = low[unsettled], high[unsettled], middle[unsettled]
        is_halved = np.arange(len(variables)) == depth % len(variables)
        low, high = (
            np.vstack([low, np.where(is_halved, middle, low)]),
            np.vstack([np.where(is_halved, middle, high), high]),
        )
    return not unsettled.any()


def _least_eigenvalue(
    matrix: list[list[Expr]],
    variables: Sequence[Symbol],
    low: np.ndarray,
    high: np.ndarray,
    widths: np.ndarray,
) -> np.ndarray:
    """A floor on it in each box, or NaN."""
    boxes = {x: (low[:, i], high[:, i]) for i, x in enumerate(variables)}
    with np.errstate(all="ignore"):
        ends = np.array([[_enclose(entry, boxes) for entry in row] for row in matrix])
        least, most = np.outer(widths, widths) * ends.transpose(2, 3, 0, 1)
        if len(variables) == 1:
            return np.asarray(least[:, 0, 0])
        centre, radius = np.nan_to_num((least + most) / 2), (most - least) / 2
        return np.asarray(np.linalg.eigvalsh(centre)[:, 0] - radius.sum(axis=2).max(axis=1))


def _enclose(formula: Expr, boxes: Mapping[Symbol, Interval]) -> Interval:
    if formula.is_Symbol:
        return boxes[formula]
    if formula.is_number:
        value = np.full_like(next(iter(boxes.values()))[0], float(formula))
        return value, value
    parts = [_enclose(part, boxes) for part in formula.args]
    if formula.is_Add:
        return np.sum([p[0] for p in parts], axis=0), np.sum([p[1] for p in parts], axis=0)
    if formula.is_Mul:
        return reduce(lambda left, right: _hull([a * b for a in left for b in right]), parts)
    if formula.is_Pow:
        (low, high), exponents = parts
        least, most = _hull([base**exponent for base in (low, high) for exponent in exponents])
        through_zero, has_pole = (low < 0) & (high > 0), exponents[0] < 0
        least = np.where(through_zero, np.minimum(least, 0), least)
        unbounded = np.where(through_zero & has_pole, np.nan, 0)
        return least + unbounded, most + unbounded
    rising = np.exp if isinstance(formula, sympy.exp) else np.log
    return rising(parts[0][0]), rising(parts[0][1])


def _hull(candidates: list[np.ndarray]) -> Interval:
    return np.min(candidates, axis=0), np.max(candidates, axis=0)
