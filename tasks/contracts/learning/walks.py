"""Walks that follow the local GP's prices, and note the directions that they meet."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from tasks.arrays import Floats, Ints
from tasks.contracts.form.economy import Economy
from tasks.contracts.leaf import queries
from tasks.contracts.leaf.futures import Packed
from tasks.contracts.leaf.problem import Menus
from tasks.contracts.leaf.solver import LeafSolver
from tasks.contracts.learning.placing import Directions
from tasks.contracts.learning.slopes import FURTHEST
from tasks.contracts.paths import walker
from tasks.contracts.paths.walker import Histories, Route, Stop, chances

LEAST_LEVEL = 0.4  # as a share of the mean level in its menu
UNLIKELY = 1e-7  # a report with less chance is not followed
LEAST_RESPONSE = 0.02  # so that prices at which the GP sees no response are still looked at


def at_prices(solver: LeafSolver, future: Packed, histories: Histories) -> Menus:
    """The menus whose first-order conditions hold at the prices that the last ones expected."""
    prices = queries.snapped(solver.economy, histories.nodes, histories.prices)
    asked = queries.in_directions(solver.economy, histories.nodes, queries.normals_of(prices))
    return solver.guess(future, asked)


def _keep_levels_up(economy: Economy, menus: Menus, odds: Floats) -> None:
    """A block's *level* is the sum of its next prices. A GP that knows little may put one below
    zero. If utility has no floor, a leaf there would teach it nothing but the far limits.
    """
    if economy.utility_box[0] < -FURTHEST * economy.program.lifetime:
        levels = menus.next_prices.sum(axis=2)
        least = LEAST_LEVEL * (odds * levels).sum(axis=1, keepdims=True)
        own = economy.own_loadings(menus.nodes.ravel()).reshape(menus.next_prices.shape)
        menus.next_prices[:] += (least - levels).clip(0)[:, :, None] * own


def met_directions(
    solver: LeafSolver, future_of: Callable[[int], Packed], route: Route, rng: np.random.Generator
) -> Directions:
    economy, met, widths = solver.economy, [Directions.none(solver.economy)], route.widths

    def branch(stop: Stop) -> tuple[Ints, Ints, Floats]:
        menus, odds = stop.menus, chances(stop.menus)
        _keep_levels_up(economy, menus, odds)
        later = (
            economy.discount * stop.histories.masses[:, None] * np.where(odds > UNLIKELY, odds, 0)
        )
        if stop.step == len(widths):
            return walker.stratified(0 * later, menus.nodes, 0, rng)
        where = np.nonzero(later)
        prices, own = menus.next_prices[where], later[where]
        found = Directions.of(
            economy, menus.nodes[where], np.column_stack([prices, 1 + 0 * own]), own
        )
        least = LEAST_RESPONSE / (1 + (prices**2).sum(axis=1))
        met.append(replace(found, path_masses=own, losses=own * (menus.flexibility[where] + least)))
        return walker.stratified(later, menus.nodes, widths[stop.step], rng)

    def answer(step: int, histories: Histories) -> Menus:
        return at_prices(solver, future_of(step), histories)

    for _ in walker.walk(route.masses, solver.guess(future_of(0), route.first), answer, branch):
        pass
    return Directions.join(met)
