"""Bounds on the value at given states, each from one Bellman solve."""

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.bellman import continuation, queries
from tasks.bellman.delivery import PENALTY, deliver, is_delivered
from tasks.bellman.solver import LeafSolver
from tasks.bounds.entries import planes_from, points_from
from tasks.bounds.tables import Planes, Points


def ceilings(
    solver: LeafSolver, planes: tuple[Planes, ...], types: Ints, states: Floats
) -> tuple[Floats, Planes]:
    """Upper bounds, infinite where the solve failed, and the plane behind each."""
    asked = queries.at_states(solver.program, types, states, PENALTY)
    menus = solver.solve(continuation.upper(solver.program, planes), asked)
    heights = menus.dual_bound - (menus.row_price * states).sum(axis=1)
    return np.where(menus.solved, heights, np.inf), planes_from(menus, menus.row_price, 1, states)


def floors(
    solver: LeafSolver, points: Points, types: Ints, states: Floats
) -> tuple[Floats, Points]:
    """Lower bounds, minus infinity where no contract was found, and the point behind each."""
    menus = deliver(solver, continuation.lower(solver.program, points), types, states)
    normals = np.column_stack([menus.row_price, np.ones(len(types))])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    found = points_from(solver.program, types, menus, normals)
    return np.where(is_delivered(menus), menus.value, -np.inf), found
