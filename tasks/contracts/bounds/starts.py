"""Bounds on the best first menu, each from one leaf."""

from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.tables import Tables
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.futures import pack
from tasks.contracts.leaf.problem import Menus, Queries
from tasks.contracts.leaf.queries import KEPT
from tasks.contracts.leaf.solver import LeafSolver


@dataclass(frozen=True)
class Bracket:
    """Of the best objective among the menus that meet the rows, and the solves behind them."""

    lower: Floats  # minus infinity if no known contract does
    upper: Floats
    below: Menus
    above: Menus


def bracket(
    solver: LeafSolver,
    later: Tables,
    asked: Queries,
    guess: Menus | None = None,
    *,
    is_relaxed: bool = True,
) -> Bracket:
    """The upper bound heeds the lies that bind in the lower one, or in `guess`; or else all."""
    below = solver.deliver(pack(solver.program, points=later.points), asked)
    is_met = below.solved & (queries.missed(asked, below) <= KEPT)
    lower = np.where(is_met, below.value + (asked.price * below.utility).sum(axis=1), -np.inf)
    if not solver.economy.convex:
        return Bracket(lower, np.full(len(lower), np.inf), below, below)
    start = below if guess is None or not guess.solved.all() else guess
    start = start._replace(multipliers=np.maximum(start.multipliers, below.multipliers))
    above = solver.attempt(
        pack(solver.program, planes=later.planes), relaxed(asked, start) if is_relaxed else asked
    )
    return Bracket(lower, ceiling(asked, above), below, above)


def relaxed(asked: Queries, guess: Menus) -> Queries:
    """For an upper bound. A guess that failed is no use."""
    clean = [
        np.nan_to_num(own * guess.solved[:, None, None])
        for own in (guess.controls, guess.states, guess.multipliers)
    ]
    return asked._replace(controls=clean[0], states=clean[1], multipliers=clean[2], relaxed=True)


def ceiling(asked: Queries, menus: Menus) -> Floats:
    """A row without a penalty on one side has a price of the sign that makes this valid."""
    heights = menus.dual_bound - (menus.row_price * asked.target).sum(axis=1)
    return np.where(np.isfinite(heights), heights, np.inf)


def most_generous(economy: Economy) -> Queries:
    """After each previous type, the first menu that promises him most."""
    d = len(economy.types)
    return queries.unconstrained(economy.starts.layouts[:d], np.zeros((d, d)), economy.chain(0))


def most_utility(solver: LeafSolver, later: Tables) -> tuple[Floats, Floats]:
    """After each previous type: what a known contract can promise him, and what none can exceed."""
    found = bracket(solver, later, most_generous(solver.economy))
    return found.lower, np.minimum(found.upper, solver.program.utility_range[1])
