"""The agent's outside option, as further rows of a leaf: U >= floors.

Breaking one is penalized, so a leaf always has an answer. Against planes that is a relaxation, and
its bound holds. Against points, a menu that breaks one is no contract, and counts as failed.
"""

from collections.abc import Callable

import numpy as np

from tasks.contracts.leaf.problem import (
    FAILED,
    VIOLATION_TOLERANCE,
    Continuation,
    Menus,
    Program,
    Queries,
    overwrite,
)
from tasks.contracts.leaf.queries import PENALTY, select, with_floors

# Times the steepest of the leaf's own penalties, so that it breaks a promise before a floor.
FIRMNESS = (10.0, 1e3)


def solve_above_floors(
    program: Program, future: Continuation, queries: Queries, solve: Callable[[Queries], Menus]
) -> Menus:
    kinds, own = np.flatnonzero(np.isfinite(program.floors)), queries.rows.shape[1]
    rows, floors = np.eye(len(program.floors))[kinds], program.floors[kinds]
    steepest = queries.penalty.max(axis=(1, 2), initial=PENALTY / 10)

    menus = solve(with_floors(queries, rows, floors, FIRMNESS[0] * steepest))
    if future.point_count.any():
        broken = np.flatnonzero(-menus.slack[:, own:].min(axis=1) > VIOLATION_TOLERANCE)
        if len(broken):
            firm = with_floors(
                select(queries, broken), rows, floors, FIRMNESS[1] * steepest[broken]
            )
            overwrite(menus, broken, again := solve(firm), again.solved)
        np.maximum(menus.violation, -menus.slack[:, own:].min(axis=1), out=menus.violation)
        menus.status[menus.violation > VIOLATION_TOLERANCE] = FAILED

    # The bound has priced U at these multipliers. Every contract pays at least this for it.
    prices = menus.row_price[:, own:]
    paid = np.minimum(prices * floors, prices * program.utility_range[1]).sum(axis=1)
    return menus._replace(
        slack=menus.slack[:, :own].copy(),
        row_price=menus.row_price[:, :own].copy(),
        dual_bound=menus.dual_bound - paid,
        unlinked=menus.unlinked - paid,
    )
