"""The first best: the same model without lies, solved on a grid of welfare weights.

The weight on the agent's utility is then the whole state. It starts where he gets his reservation
utility, is multiplied by beta / discount in each period, and jumps when he would otherwise leave.
Mixing the contracts of two neighbouring weights gives a real contract, and so a lower bound. The
Lagrangian is convex in the weight, so its chords give an upper bound. The grid is refined where the
contract goes, until the two meet.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.information.frontier import ROUNDING, Frontier, share_of_the_way
from tasks.contracts.model.economy import Economy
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


def solve_first_best(economy: Economy, frontier: Frontier, spending: Spending) -> FirstBest:
    def flows_at(weights: Floats) -> Floats:
        """(period, type, weight, 4)."""
        controls, utility, payoff, ceiling = frontier.best(
            np.repeat(weights[:, None], len(frontier.limits), axis=1)
        )
        table = np.stack([utility, payoff, spending(controls), ceiling], axis=2)
        return table.transpose(1, 0, 2).reshape(-1, len(economy.types), len(weights), 4)

    spread = np.sinh(np.linspace(-1, 1, FIRST_WEIGHTS) * np.arcsinh(LOG_WEIGHTS))
    weights = np.append(0, np.exp(spread))
    flows = flows_at(weights)
    for _ in range(MAX_PASSES):
        found, used = _on_grid(economy, weights, flows)
        new = _finer(economy, weights, used)
        is_narrow = (found.upper - found.lower).max() <= WIDTH * economy.annuity
        if is_narrow or not len(new) or len(weights) >= MAX_WEIGHTS:
            break
        weights, order = np.unique(np.append(weights, new), return_index=True)
        flows = np.concatenate([flows, flows_at(new)], axis=2)[:, :, order]
    return found


def _on_grid(economy: Economy, weights: Floats, flows: Floats) -> tuple[FirstBest, Ints]:
    """Also the weights at the top of the cells in which some constraint starts to bind."""
    beta, discount, program = economy.beta, economy.discount, economy.program
    onward = weights * (beta / discount)
    above = weights.searchsorted(onward).clip(1, len(weights) - 1)
    share = share_of_the_way(onward, weights[above - 1], weights[above])[:, None]
    beyond = np.maximum(onward - weights[-1], 0) * max(program.utility_range[1], 0)
    factors = np.array([beta, discount, discount, discount])

    def earlier(period: int, later: Floats) -> tuple[Floats, Ints]:
        """Tables are (previous type, weight, 4), before the period's type is drawn."""
        future = (1 - share) * later[:, above - 1] + share * later[:, above]
        future[..., CEILING] += beyond
        own = economy.after(period).program
        table = flows[min(period, len(flows) - 1)] + factors * future
        table, used = _raised(table, weights, own.floors)
        return np.tensordot(own.transition, table, 1), used

    table, used = np.zeros(flows.shape[1:]), []
    for period in reversed(range(economy.horizon or 0)):
        table, binding = earlier(period, table)
        used.append(binding)
    if economy.horizon is None:
        for _ in range(int(60 / (1 - max(beta, discount)))):
            before, (table, binding) = table, earlier(0, table)
            if (np.abs(table - before) <= 1e-14 * (1 + np.abs(table))).all():
                break
        used.append(binding)
    table, binding = _raised(table, weights, np.full(len(table), program.reservation))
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


def _finer(economy: Economy, weights: Floats, used: Ints) -> Floats:
    """New weights, in the widest of the cells that the contract visits."""
    tops, logs = np.unique(used[used > 1]), np.log(np.maximum(weights, 1e-300))
    if not len(tops):
        return np.zeros(0)
    patience = max(economy.beta, economy.discount)
    periods = min(DEPTH / (1 - patience), (economy.horizon or np.inf) - 1)
    if drift := periods * np.log(economy.beta / economy.discount):
        low, high = logs[tops[0] - 1] + min(drift, 0), logs[tops[-1]] + max(drift, 0)
        tops = np.arange(
            max(logs.searchsorted(low), 2), min(logs.searchsorted(high) + 1, len(logs))
        )
    widths = logs[tops] - logs[tops - 1]
    parts = np.minimum(np.ceil(NEW_WEIGHTS * widths / widths.sum()), MAX_PARTS).astype(int)
    parts = np.maximum(parts, 1 + (widths > 0.7 * widths.max()))
    cells = zip(logs[tops - 1], logs[tops], parts, strict=True)
    return np.exp(np.concatenate([np.linspace(a, b, count + 1)[1:-1] for a, b, count in cells]))
