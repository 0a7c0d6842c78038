"""Bounds on the value at given states, each from one Bellman solve."""

from collections.abc import Sequence

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.bounds.entries import planes_from, points_from
from tasks.contracts.leaf import continuation, queries
from tasks.contracts.leaf.delivery import deliver, is_delivered
from tasks.contracts.leaf.problem import Continuation, Menus, Queries
from tasks.contracts.leaf.queries import KEPT, PENALTY
from tasks.contracts.leaf.solver import LeafSolver
from tasks.contracts.tables import Planes, Points


def ceilings(
    solver: LeafSolver, planes: tuple[Planes, ...], types: Ints, states: Floats
) -> tuple[Floats, Planes]:
    """Upper bounds, infinite where the solve failed, and the plane behind each."""
    asked = queries.at_states(solver.program, types, states, PENALTY)
    menus = solver.solve(continuation.upper(solver.program, planes), asked)
    heights = menus.dual_bound - (menus.row_price * states).sum(axis=1)
    normals = np.column_stack([menus.row_price, np.ones(len(types))])
    return np.where(menus.solved, heights, np.inf), planes_from(menus, normals, states)


def floors(
    solver: LeafSolver, points: Points, types: Ints, states: Floats
) -> tuple[Floats, Points]:
    """Lower bounds, minus infinity where no contract was found, and the point behind each."""
    menus = deliver(solver, continuation.lower(solver.program, points), types, states)
    normals = np.column_stack([menus.row_price, np.ones(len(types))])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    found = points_from(solver.program, types, menus, normals)
    return np.where(is_delivered(menus), menus.value, -np.inf), found


def start_ceilings(solver: LeafSolver, planes: Sequence[Planes]) -> tuple[Floats, Menus]:
    """Upper bounds on the best payoff from each start, and the solves behind them."""
    asked, menus = _first_menus(solver, continuation.upper(solver.program, planes))
    # A contract may give the agent anything from his reservation utility up.
    most = solver.program.utility_range[1] * asked.rows.sum(axis=2)
    least_paid = np.minimum(menus.row_price * asked.target, menus.row_price * most).sum(axis=1)
    return np.where(menus.solved, menus.dual_bound - least_paid, np.inf), menus


def start_floors(solver: LeafSolver, points: Points) -> tuple[Floats, Menus]:
    """Lower bounds on the same."""
    _, menus = _first_menus(solver, continuation.lower(solver.program, points))
    is_accepted = menus.solved & (menus.slack >= -KEPT).all(axis=1)
    return np.where(is_accepted, menus.value, -np.inf), menus


def _first_menus(solver: LeafSolver, future: Continuation) -> tuple[Queries, Menus]:
    """From each start. Types that share a value function share a solve."""
    program = solver.program
    asked, d = queries.at_start(program, np.arange(len(program.starts))), len(program.leaders)
    laws = program.starts @ (program.leaders[:, None] == np.arange(d))
    _, solved, copies = np.unique(laws, axis=0, return_index=True, return_inverse=True)
    menus = solver.solve(future, queries.select(asked, solved))
    return asked, Menus._make(field[copies] for field in menus)
