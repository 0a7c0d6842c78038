"""Bounds on the best first menu, each from one leaf."""

from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats
from tasks.contracts.form.economy import Economy
from tasks.contracts.form.program import Program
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
    lower, below = earned(solver, later, asked)
    if not solver.economy.has_bounds:
        return Bracket(lower, np.full(len(lower), np.inf), below, below)
    start = below if guess is None or not guess.solved.all() else guess
    start = start._replace(multipliers=np.maximum(start.multipliers, below.multipliers))
    above = solver.attempt(
        pack(solver.program, planes=later.planes),
        relaxed(solver.program, asked, start) if is_relaxed else asked,
    )
    return Bracket(lower, ceiling(asked, above), below, above)


def earned(solver: LeafSolver, later: Tables, asked: Queries) -> tuple[Floats, Menus]:
    """The lower bound alone."""
    menus = solver.deliver(pack(solver.program, points=later.points), asked)
    is_met = menus.solved & (queries.missed(asked, menus) <= KEPT)
    return np.where(is_met, menus.value + (asked.price * menus.utility).sum(axis=1), -np.inf), menus


def relaxed(program: Program, asked: Queries, guess: Menus) -> Queries:
    """For an upper bound. A guess that failed is no use."""
    guesses = np.nan_to_num(queries.guesses_of(program, guess))
    return queries.with_guesses(program, asked._replace(relaxed=True), guesses)


def ceiling(asked: Queries, menus: Menus) -> Floats:
    """A row without a penalty on one side has a price of the sign that makes this valid."""
    heights = menus.dual_bound - (menus.row_price * asked.target).sum(axis=1)
    return np.where(np.isfinite(heights), heights, np.inf)


def most_generous(economy: Economy) -> Queries:
    """From each start, the first menu that promises him most."""
    asked = queries.at_start(economy, np.arange(economy.own_starts))
    return queries.unconstrained(asked.layout, 0 * asked.weight, asked.weight)


def most_utility(solver: LeafSolver, later: Tables) -> tuple[Floats, Floats]:
    """From each start: what a known contract can promise him, and what none can exceed."""
    found = bracket(solver, later, most_generous(solver.economy))
    return found.lower, np.minimum(found.upper, solver.program.utility_range[1])
