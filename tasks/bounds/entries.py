"""Planes and points from solved leaves, and the rule for which of them are worth keeping."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints, weighted
from tasks.bellman.problem import Menus, Program
from tasks.bounds.tables import Planes, Points

ROUNDING = 1e-11  # added to every offset, so that rounding errs on the safe side
STEEPEST = 100.0  # beyond this slope, an improvement is measured across rather than up


@dataclass(frozen=True)
class Findings:
    """Candidates for the tables."""

    planes: tuple[Planes, ...] = ()  # by previous type
    points: Points | None = None
    # Whether the points' contracts lead to one another. Dropping one would then leave a state in
    # the hull that cannot be delivered from within it.
    linked: bool = False


def planes_from(menus: Menus, prices: Floats, weight: float, witnesses: Floats) -> Planes:
    """The planes prices . state + weight * value <= dual bound, of solves against planes."""
    normals = np.column_stack([prices, np.full(len(prices), weight)])
    sizes = np.maximum(np.linalg.norm(normals, axis=1), 1e-12)
    offsets = menus.dual_bound / sizes + ROUNDING
    return Planes(normals / sizes[:, None], offsets, witnesses, np.zeros(len(sizes), dtype=int))


def points_from(program: Program, types: Ints, menus: Menus, normals: Floats) -> Points:
    """What solves against points really deliver and are worth, whatever was asked of them."""
    values = weighted(menus.flow + program.discount * menus.continuation, program.transition)
    return Points(weighted(menus.utility, program.basis), values, types, normals)


def with_planes(table: Planes, found: Planes, worthwhile: float) -> Planes:
    """The table, and each new plane that lowers it by enough at its witness."""
    if not len(found):
        return table
    both = table + found
    is_cut, tilt = both.is_cut, both.normals[:, -1]
    room = both.offsets - found.witnesses @ both.normals[:, :-1].T  # (found, both)
    room /= np.where(is_cut, 1, tilt)
    kept = np.arange(len(both)) < len(table)
    for i, row in enumerate(room, start=len(table)):
        if is_cut[i]:
            kept[i] = row[i] < row[kept & is_cut].min(initial=np.inf) - worthwhile / STEEPEST
        else:
            enough = worthwhile * max(1, 1 / (STEEPEST * tilt[i]))
            kept[i] = row[i] < row[kept & ~is_cut].min(initial=np.inf) - enough
    return both[kept]


def with_points(table: Points, found: Points, worthwhile: float) -> Points:
    """The table, and each new point that extends it by enough in its direction."""
    if not len(found):
        return table
    both = table + found
    reach = found.normals[:, :-1] @ both.states.T  # (found, both)
    reach += found.normals[:, -1:] * both.values.T[found.kinds]
    reach /= np.maximum(found.normals[:, -1:], 1 / STEEPEST)
    kept = np.arange(len(both)) < len(table)
    for i, row in enumerate(reach, start=len(table)):
        kept[i] = row[i] > row[kept].max() + worthwhile
    return both[kept]


def merge_planes(
    tables: Sequence[Planes], findings: Sequence[Findings], worthwhile: float
) -> tuple[Planes, ...]:
    for found in findings:
        if found.planes:
            pairs = zip(tables, found.planes, strict=True)
            tables = [with_planes(table, new, worthwhile) for table, new in pairs]
    return tuple(tables)


def merge_points(table: Points, findings: Sequence[Findings], worthwhile: float) -> Points:
    for found in findings:
        if found.points is not None:
            table = (
                table + found.points
                if found.linked
                else with_points(table, found.points, worthwhile)
            )
    return table
