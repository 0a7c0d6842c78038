"""The first best: the same model without lies, solved on a grid of welfare weights.

The weight on the agent's utility is then the whole state. It starts where he gets his reservation
utility, is multiplied by beta / discount in each period, and jumps when he would otherwise leave.
Mixing the contracts of two neighbouring weights gives a real contract, and so a lower bound. The
Lagrangian is convex in the weight, so its chords give an upper bound. The grid is refined where the
contract goes, until the two meet.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.first_best.frontier import ROUNDING, Frontier, share_of_the_way
from tasks.contracts.form.economy import Economy
from tasks.contracts.model.units import LOG_WEIGHTS

UTILITY, PAYOFF, SPENDING, CEILING = range(4)  # along the last axis of a table
FIRST_WEIGHTS, MAX_WEIGHTS, NEW_WEIGHTS, MAX_PARTS = 33, 3000, 400, 8
WIDTH = 1e-8  # of the bounds, in units of payoff a period
MAX_PASSES = 14
DEPTH = 7.0  # the grid follows a drifting weight until discounting leaves exp(-DEPTH)

# What is spent on consumption (n, row), given controls (n, row, k).
Spending = Callable[[Floats], Floats]


class FirstBest(NamedTuple):
    """By previous type. The bounds are in the solver's units, and hold if the model is convex."""

    lower: Floats
    upper: Floats
    spending: Floats  # on consumption, discounted by the principal


class Grid(NamedTuple):
    weights: Floats
    flows: Floats  # (period, type, weight, 4), with one period if nothing varies

    @classmethod
    def at(cls, weights: Floats, frontier: Frontier, spending: Spending) -> "Grid":
        controls, utility, payoff, ceiling = frontier.best(
            np.repeat(weights[:, None], len(frontier.limits), axis=1)
        )
        table = np.stack([utility, payoff, spending(controls), ceiling], axis=2)
        shape = -1, len(frontier.economy.types), len(weights), 4
        return cls(weights, table.transpose(1, 0, 2).reshape(shape))


def solve_first_best(economy: Economy, frontier: Frontier, spending: Spending) -> FirstBest:
    return refined(economy, frontier, spending)[0]


def refined(
    economy: Economy, frontier: Frontier, spending: Spending, enough: int = MAX_WEIGHTS
) -> tuple[FirstBest, Grid, Ints]:
    """Also the last grid, and the tops of its cells that the contract visits."""
    spread = np.sinh(np.linspace(-1, 1, FIRST_WEIGHTS) * np.arcsinh(LOG_WEIGHTS))
    grid = Grid.at(np.append(0, np.exp(spread)), frontier, spending)
    for passes in range(1, MAX_PASSES + 1):
        found, used = _on_grid(economy, grid)
        tops = _visited(economy, grid.weights, used)
        new = _finer(grid.weights, tops)
        is_narrow = (found.upper - found.lower).max() <= WIDTH * economy.annuity
        if is_narrow or not len(new) or len(grid.weights) >= enough or passes == MAX_PASSES:
            break
        weights, order = np.unique(np.append(grid.weights, new), return_index=True)
        flows = np.concatenate([grid.flows, Grid.at(new, frontier, spending).flows], axis=2)
        grid = Grid(weights, flows[:, :, order])
    return found, grid, tops


def lifetimes(economy: Economy, grid: Grid) -> Iterator[tuple[Floats, Ints]]:
    """From the last period to the first, a table (type, weight, 4) once the type is drawn.

    Also the weights at the top of the cells in which an outside option starts to bind.
    """
    (weights, flows), beta, discount = grid, economy.beta, economy.discount
    onward = weights * (beta / discount)
    above = weights.searchsorted(onward).clip(1, len(weights) - 1)
    share = share_of_the_way(onward, weights[above - 1], weights[above])[:, None]
    beyond = np.maximum(onward - weights[-1], 0) * max(economy.program.utility_range[1], 0)
    factors = np.array([beta, discount, discount, discount])

    def earlier(period: int, later: Floats) -> tuple[Floats, Ints]:
        expected = np.tensordot(
            economy.chain(min(period + 1, (economy.horizon or 1) - 1)), later, 1
        )
        future = (1 - share) * expected[:, above - 1] + share * expected[:, above]
        future[..., CEILING] += beyond
        table = flows[min(period, len(flows) - 1)] + factors * future
        return _raised(table, weights, economy.program.floors[period])

    table = np.zeros(flows.shape[1:])
    for period in reversed(range(economy.horizon or 0)):
        table, binding = earlier(period, table)
        yield table, binding
    if economy.horizon is None:
        for _ in range(int(60 / (1 - max(beta, discount)))):
            before, (table, binding) = table, earlier(0, table)
            if (np.abs(table - before) <= 1e-14 * (1 + np.abs(table))).all():
                break
        yield table, binding


def _on_grid(economy: Economy, grid: Grid) -> tuple[FirstBest, Ints]:
    """Also the weights at the top of the cells in which some constraint starts to bind."""
    used = []
    for first, binding in lifetimes(economy, grid):  # noqa: B007 - the last one is wanted
        used.append(binding)
    table = np.tensordot(economy.chain(0), first, 1)
    table, binding = _raised(table, grid.weights, np.full(len(table), economy.reservation))
    _, lower, spending, upper = table[:, 0].T
    return FirstBest(lower, np.maximum(upper, lower), spending), np.concatenate([binding, *used])


def _raised(table: Floats, weights: Floats, floors: Floats) -> tuple[Floats, Ints]:
    """Where a weight gives a type less than his floor, the mixture that gives just that."""
    kinds = np.flatnonzero(table[:, 0, UTILITY] < floors)
    if not len(kinds):
        return table, kinds
    own, floors, rows = table[kinds], floors[kinds], np.arange(len(kinds))
    most = own[..., UTILITY].max(axis=1)  # a floor may be just that, up to rounding
    enough = np.minimum(floors, most - ROUNDING * (1 + np.abs(most)))
    above = (own[..., UTILITY] >= enough[:, None]).argmax(axis=1).clip(1)
    less, more = own[rows, above - 1], own[rows, above]
    share = share_of_the_way(floors, less[:, UTILITY], more[:, UTILITY])[:, None]
    is_short = np.arange(len(weights)) < above[:, None]
    # By weak duality, any higher weight bounds the value, less the floor times the rise.
    bound = np.minimum(
        less[:, CEILING] - weights[above - 1] * floors, more[:, CEILING] - weights[above] * floors
    )
    raised = np.repeat(((1 - share) * less + share * more)[:, None], len(weights), axis=1)
    raised[..., CEILING] = bound[:, None] + np.outer(floors, weights)
    table[kinds] = np.where(is_short[..., None], raised, own)
    return table, above


def _visited(economy: Economy, weights: Floats, used: Ints) -> Ints:
    """The cells where a constraint binds, and those that the weight then drifts through."""
    tops, logs = np.unique(used[used > 1]), np.log(np.maximum(weights, 1e-300))
    if not len(tops):
        return tops
    patience = max(economy.beta, economy.discount)
    periods = min(DEPTH / (1 - patience), (economy.horizon or np.inf) - 1)
    if drift := periods * np.log(economy.beta / economy.discount):
        # If every type can leave, the weight cannot drift below the lowest that keeps him.
        is_held = economy.horizon is None and np.isfinite(economy.program.floors).all()
        low = logs[tops[0] - 1] + (0 if is_held else min(drift, 0))
        high = logs[tops[-1]] + max(drift, 0)
        tops = np.arange(
            max(logs.searchsorted(low), 2), min(logs.searchsorted(high) + 1, len(logs))
        )
    return tops


def _finer(weights: Floats, tops: Ints) -> Floats:
    """New weights, in the widest of those cells."""
    if not len(tops):
        return np.zeros(0)
    logs = np.log(np.maximum(weights, 1e-300))
    widths = logs[tops] - logs[tops - 1]
    parts = np.minimum(np.ceil(NEW_WEIGHTS * widths / widths.sum()), MAX_PARTS).astype(int)
    parts = np.maximum(parts, 1 + (widths > 0.7 * widths.max()))
    cells = zip(logs[tops - 1], logs[tops], parts, strict=True)
    return np.exp(np.concatenate([np.linspace(a, b, count + 1)[1:-1] for a, b, count in cells]))
