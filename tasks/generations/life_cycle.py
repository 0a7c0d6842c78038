"""The forecasts of agents who believe that the tree's price never moves.

They are the GPs' prior means. A path visits only a sliver of each agent's possible holdings,
and these give his demand the right shape outside it.
"""

from dataclasses import dataclass

import numpy as np
import scipy.optimize

from tasks.arrays import Floats, Ints, draw, stream
from tasks.generations.economy import Economy

GRID = 400
LIVES = 200  # simulated to find the price at which demand meets supply on average


@dataclass(frozen=True)
class Prior:
    grid: Floats  # of holdings, evenly spaced in their square root
    # (shock, holding, grid): the expected marginal value to the power -1 / risk aversion, which
    # is like a consumption and so nearly linear.
    table: Floats
    price: Floats  # (1,)
    holdings: Floats  # the mean of each

    def log_forecast(
        self, economy: Economy, shocks: Ints, holdings: Floats
    ) -> tuple[Floats, Floats]:
        """With its slope in the holding."""
        cell = np.minimum(
            np.sqrt(np.maximum(holdings, 0) / self.grid[-1]) * (GRID - 1), GRID - 2
        ).astype(int)
        where = shocks[:, None], np.arange(holdings.shape[1])
        left, right = self.table[(*where, cell)], self.table[(*where, cell + 1)]
        slope = (right - left) / np.diff(self.grid)[cell]
        level, power = (
            left + slope * (holdings - self.grid[cell]),
            -economy.risk_aversion[economy.owner],
        )
        return power * np.log(level), power * slope / level


def constant_price_prior(economy: Economy) -> Prior:
    def excess_demand(log_price: float) -> float:
        return float(
            (_at_price(economy, np.exp(log_price)).holdings @ economy.markets).mean()
            - economy.supply
        )

    dividend = np.log(economy.dividends.mean())
    root = scipy.optimize.brentq(excess_demand, dividend - 4, dividend + 12, xtol=1e-8)
    return _at_price(economy, np.exp(root))


def _at_price(economy: Economy, price: float) -> Prior:
    """Each life backward, by endogenous grid points (Carroll 2006), and then forward."""
    shocks, everywhere = len(economy.types), np.arange(len(economy.types))
    grid = economy.supply * min(1.5, 50 / len(economy.risk_aversion)) * np.linspace(0, 1, GRID) ** 2
    table = np.zeros((shocks, len(economy.owner), GRID))
    costs, payouts = (
        economy.fair_prices(everywhere, price) @ economy.markets.T,
        price + economy.dividends,
    )
    plans: dict[
        int, list[tuple[Floats, Floats, Floats]]
    ] = {}  # by shock: cash, consumption, holdings
    for agent in np.unique(economy.owner)[::-1].tolist():
        own, gamma = np.flatnonzero(economy.owner == agent), economy.risk_aversion[agent]
        later = economy.endowments[:, agent + 1, None] + payouts[:, None] * grid
        if agent + 1 in plans:
            later = np.array(
                [_line(cash, *plan[:2]) for cash, plan in zip(later, plans[agent + 1], strict=True)]
            )
        expected = (economy.transition[:, None, :] * economy.pays[own] * payouts) @ later**-gamma
        table[:, own] = expected ** (-1 / gamma)
        plans[agent] = []
        for z in range(shocks):
            # Today's consumption at which each holding on the grid is the best.
            wanted = (costs[z, own, None] / economy.beta) ** (1 / gamma) * table[z, own]
            consumption = np.unique(np.append(wanted, 0))
            holdings = np.maximum([_line(consumption, row, grid) for row in wanted], 0)
            plans[agent].append((consumption + costs[z, own] @ holdings, consumption, holdings))

    rng, means = stream(0, "lives"), np.zeros(len(economy.owner))
    history = [np.arange(LIVES) % shocks]
    for _ in range(economy.ages):
        history.append(draw(economy.transition[history[-1]], rng))
    trees = np.zeros(LIVES)
    for agent in sorted(plans):
        own, age = np.flatnonzero(economy.owner == agent), agent % economy.ages
        cash = economy.endowments[history[age], agent] + payouts[history[age]] * trees * (age > 0)
        bought = np.array([[_line(cash, plan[0], row) for row in plan[2]] for plan in plans[agent]])
        bought = bought[history[age], :, np.arange(LIVES)]
        means[own], trees = (
            bought.mean(axis=0),
            (bought * economy.pays[own].T[history[age + 1]]).sum(axis=1),
        )
    return Prior(grid, table, np.array([price]), means)


def _line(at: Floats, knots: Floats, values: Floats) -> Floats:
    """Linear interpolation that carries on past the last knot."""
    slope = (values[-1] - values[0]) / (knots[-1] - knots[0])
    return np.asarray(np.interp(at, knots, values) + slope * np.maximum(at - knots[-1], 0))
