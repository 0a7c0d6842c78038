"""Points that hold each other up, where no known contract leads to them.

If the principal may leave, her value is in her own constraints. Autarky is then a fixed point, and
a lower bound that grows from it can stay there for ever. So candidates start with values that are
too high. Those fall until each can be delivered, with the value that it claims, by leaning on the
others. Such a set generates itself, so it is of real contracts (Abreu, Pearce and Stacchetti 1990).
"""

from dataclasses import replace

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.bounds import rules
from tasks.contracts.bounds.entries import points_from
from tasks.contracts.bounds.rules import Rules
from tasks.contracts.bounds.solving import solve_points_again
from tasks.contracts.form.tables import Planes, Points
from tasks.contracts.leaf.futures import pack
from tasks.contracts.leaf.problem import VIOLATION_TOLERANCE
from tasks.contracts.leaf.queries import PENALTY, in_directions, normals_of
from tasks.contracts.leaf.solver import LeafSolver

ROUNDS = 40


def hoped_for(solver: LeafSolver, planes: Planes, nodes: Ints, prices: Floats) -> Points:
    """Candidates: what would be best at these prices, if all that the planes allow could follow."""
    economy = solver.economy
    asked = in_directions(economy, nodes, normals_of(prices))
    menus = solver.attempt(pack(solver.program, planes=planes), asked)
    later = np.zeros(menus.earned.shape)
    rows = np.arange(len(nodes))[:, None]
    np.add.at(later, (rows, menus.branch_blocks), menus.branch_chances * menus.continuation)
    return points_from(
        economy, nodes, prices, menus._replace(earned=menus.earned + economy.discount * later)
    )


def self_generating(solver: LeafSolver, known: Points, candidates: Points, margin: float) -> Points:
    """Those that remain, with values that they surely have.

    Each round lowers their claims to `margin` below what the last menus earn, so that it ends.
    """
    economy, due = solver.economy, Rules.none(solver.economy)[1]
    for _ in range(ROUNDS if len(candidates) else 0):
        entries = len(known) + np.arange(len(candidates))
        due = due.for_entries(entries) if len(due) != len(entries) else due
        due = solve_points_again(solver, known + candidates, due, PENALTY)
        if not (is_kept := np.isfinite(due.fixed[:, 0])).all():
            if not len(candidates := candidates[is_kept]):
                break
            continue
        worst = replace(candidates, values=0 * candidates.values + economy.program.value_range[0])
        earned = rules.raised(economy, known + worst, due, rules.most_steps(economy)).values[
            entries
        ]
        if (earned >= candidates.values - 2 * VIOLATION_TOLERANCE * economy.annuity).all():
            return replace(candidates, values=earned)
        if not margin:
            break
        candidates = replace(candidates, values=np.minimum(candidates.values, earned - margin))
    return candidates[:0]
