"""Planes and points from solved leaves, and the rule for which of them are worth keeping."""

import numpy as np

from tasks.arrays import Floats, Ints, weighted
from tasks.contracts.leaf.problem import Menus, Program
from tasks.contracts.tables import Planes, Points

ROUNDING = 1e-11  # added to every offset, so that rounding errs on the safe side
STEEPEST = 100.0  # beyond this slope, an improvement is measured across rather than up


def planes_from(menus: Menus, normals: Floats, witnesses: Floats) -> Planes:
    """The planes normal . (state, value) <= dual bound, of solves against planes."""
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
