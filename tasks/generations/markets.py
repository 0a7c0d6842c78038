"""The temporary equilibrium: everyone's optimality conditions and market clearing, given forecasts.

Newton's matrix has a small block for each agent, bordered by the prices and the forecasts'
directions. So a step costs time in proportion to the number of agents.
"""

from dataclasses import dataclass

import numpy as np

from tasks.arrays import Flags, Floats, Ints, Table
from tasks.generations.economy import Economy
from tasks.generations.forecasts import Forecasts
from tasks.generations.life_cycle import Prior

TOLERANCE = 1e-10
MAX_STEPS, MAX_HALVINGS = 60, 20


@dataclass(frozen=True)
class Trades(Table):
    shocks: Ints
    trees: Floats  # (n, agent): inherited
    holdings: Floats  # (n, holding)
    prices: Floats  # (n, market)
    consumption: Floats  # (n, agent)
    log_forecast: Floats  # (n, holding)
    # The logarithm of a holding's cost in utility over its worth. It is positive only at zero.
    reluctance: Floats
    own_slope: Floats  # of the reluctance, through the forecast
    index_slope: Floats
    error: Floats  # the largest of all optimality conditions and excess demands

    @property
    def solved(self) -> Flags:
        return np.asarray(self.error <= TOLERANCE)


@dataclass(frozen=True)
class Market:
    economy: Economy
    prior: Prior
    forecasts: Forecasts

    def at(self, shocks: Ints, trees: Floats, holdings: Floats, prices: Floats) -> Trades:
        economy = self.economy
        costs, payout = prices @ economy.markets.T, prices.sum(axis=1) + economy.dividends[shocks]
        consumption = (
            economy.endowments[shocks]
            + trees * payout[:, None]
            - economy.by_agent(holdings * costs)
        )
        expected, slope = self.prior.log_forecast(economy, shocks, holdings)
        correction, own_slope, index_slope = self.forecasts.correction(shocks, holdings)
        with np.errstate(invalid="ignore", divide="ignore"):
            utility = -(economy.risk_aversion * np.log(consumption))[:, economy.owner]
            reluctance = np.log(costs / economy.beta) + utility - expected - correction
        excess = np.abs(holdings @ economy.markets - economy.supply).max(axis=1)
        error = np.maximum(
            np.abs(np.where(holdings > 0, reluctance, np.minimum(reluctance, 0))).max(axis=1),
            excess,
        )
        # A forecast that rose with the holding would send Newton's step the wrong way.
        steepness = np.maximum(-slope - own_slope, -0.01 * slope)
        return Trades(
            shocks,
            trees,
            holdings,
            prices,
            consumption,
            expected + correction,
            reluctance,
            steepness,
            -index_slope,
            np.nan_to_num(error, nan=np.inf),
        )

    def clear(self, shocks: Ints, trees: Floats, holdings: Floats, prices: Floats) -> Trades:
        """From this guess, cut down where an agent could not afford it."""
        economy = self.economy
        cash = (
            economy.endowments[shocks]
            + trees * (prices.sum(axis=1) + economy.dividends[shocks])[:, None]
        )
        spending = economy.by_agent(holdings * (prices @ economy.markets.T))
        affordable = np.minimum(
            1, (cash - 0.2 * economy.endowments[shocks]) / np.maximum(spending, 1e-300)
        )
        trades = self.at(shocks, trees, holdings * affordable[:, economy.owner], prices.copy())
        rows = np.flatnonzero(~trades.solved)
        for number in range(MAX_STEPS):
            if not len(rows):
                break
            start = trades[rows]
            holding_step, price_step = self._newton(start)
            merit, trying = self._merit(start), np.arange(len(rows))
            for halving in range(MAX_HALVINGS):
                here, length = start[trying], 0.5**halving
                moved = np.maximum(here.holdings + length * holding_step[trying], 0)
                trial = self.at(
                    here.shocks, here.trees, moved, here.prices + length * price_step[trying]
                )
                # The first steps may overshoot while they find who is constrained.
                better = self._merit(trial) < merit[trying] * (
                    4 if halving < 2 and number < 5 else 1
                )
                trades.put(rows[trying[better]], trial[better])
                if not len(trying := trying[~better]):
                    break
            rows = np.delete(rows, trying)
            rows = rows[~trades.solved[rows]]
        return trades

    def _merit(self, trades: Trades) -> Floats:
        conditions = np.minimum(trades.reluctance, trades.own_slope * trades.holdings)
        excess = trades.holdings @ self.economy.markets / self.economy.supply - 1
        return np.asarray((conditions**2).mean(axis=1) + (excess**2).sum(axis=1))

    def _newton(self, trades: Trades) -> tuple[Floats, Floats]:
        economy, owner, markets = self.economy, self.economy.owner, self.economy.markets
        costs, count = trades.prices @ markets.T, markets.shape[1]
        sensitivity = (economy.risk_aversion / trades.consumption)[:, owner]
        is_free = trades.reluctance < (trades.own_slope + sensitivity * costs) * trades.holdings
        net_sales = trades.trees[:, :, None] - economy.by_agent(
            trades.holdings[:, :, None] * markets
        )
        columns = [
            trades.reluctance[:, :, None],
            markets / costs[:, :, None] - sensitivity[:, :, None] * net_sales[:, owner],
            trades.index_slope[:, :, None] * self.forecasts.loadings[trades.shocks],
        ]
        right = np.concatenate(columns, axis=2) * (is_free / trades.own_slope)[:, :, None]
        right[:, :, 0] += ~is_free * trades.holdings
        # An agent's block is diagonal but for his budget, so Sherman and Morrison invert it.
        spill = is_free * sensitivity / trades.own_slope
        damping = 1 + economy.by_agent(spill * costs)
        spent = economy.by_agent(right * costs[:, :, None]) / damping[:, :, None]
        responses = -(right - spill[:, :, None] * spent[:, owner])

        directions = self.forecasts.directions[trades.shocks]
        border = np.concatenate(
            [np.broadcast_to(markets, (len(trades), *markets.shape)), directions], axis=2
        )
        system = border.mT @ responses
        system[:, :count, 0] += trades.holdings @ markets - economy.supply
        system[:, count:, 1 + count :] -= np.eye(directions.shape[2])
        change = -np.linalg.pinv(np.nan_to_num(system[:, :, 1:]), rcond=1e-12) @ system[:, :, :1]
        step = responses[:, :, 0] + (responses[:, :, 1:] @ change)[:, :, 0]
        return np.where(is_free, step, -trades.holdings), change[:, :count, 0]

    def next_period(self, holdings: Floats, tree_price: Floats) -> Trades:
        """After each row of holdings, for each shock in turn."""
        count = len(self.economy.types)
        shocks, holdings = (
            np.tile(np.arange(count), len(holdings)),
            np.repeat(holdings, count, axis=0),
        )
        trees = self.economy.inherited(holdings, shocks)
        # Each agent most likely keeps about as many trees as he wakes up with.
        growth = (
            self.prior.holdings
            - self.economy.inherited(
                np.tile(self.prior.holdings, (count, 1)), np.arange(count)
            ).mean(axis=0)[self.economy.owner]
        )
        guess = np.maximum(trees[:, self.economy.owner] + growth, 0)
        return self.clear(
            shocks, trees, guess, self.economy.fair_prices(shocks, np.repeat(tree_price, count))
        )

    def marginal_values(self, shocks: Ints, following: Trades) -> Floats:
        """(n, holding): what the forecasts are of, averaged over the next shock."""
        economy, count = self.economy, len(self.economy.types)
        payout = following.prices.sum(axis=1) + economy.dividends[following.shocks]
        values = (
            payout[:, None] * (following.consumption**-economy.risk_aversion)[:, economy.owner + 1]
        )
        chances = economy.transition[shocks][:, :, None] * economy.pays.T
        return np.asarray((chances * values.reshape(len(shocks), count, -1)).sum(axis=1))
