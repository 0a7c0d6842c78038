"""Paths of temporary equilibria, with what was forecast on them and what came about."""

from dataclasses import dataclass

import numpy as np

from tasks.arrays import Floats, Ints, Table, draw
from tasks.generations.markets import Market, Trades
from tasks.tally import Tally

DIFFERENCE = 1e-6  # of the mean holding


@dataclass(frozen=True)
class Sample(Table):
    """By period and then by path."""

    shocks: Ints
    holdings: Floats
    price: Floats  # of the tree
    consumption: Floats
    forecast: Floats
    realized: Floats  # averaged over the next shock, so it holds no sampling noise
    error: Floats  # of the equilibrium conditions

    @property
    def squared_errors(self) -> Floats:
        """(holding,): the mean squared forecast error."""
        return np.asarray(((self.forecast - self.realized) ** 2).mean(axis=0))


def simulate(
    market: Market, shocks: Ints, periods: int, burn_in: int, rng: np.random.Generator, tally: Tally
) -> Sample:
    """A period with a failed solve is left out, and its path goes on from the one before."""
    economy, count, paths = market.economy, len(market.economy.types), np.arange(len(shocks))
    holdings, price = (
        np.tile(market.prior.holdings, (len(shocks), 1)),
        np.repeat(market.prior.price, len(shocks)),
    )
    for _ in range(2):  # mean holdings need not clear each market, and those of one round do
        now = _next(market, holdings, price, tally)[paths * count + shocks]
        holdings = now.holdings
    rows = []
    for period in range(burn_in + periods):
        price = now.prices.sum(axis=1)
        following = _next(market, now.holdings, price, tally)
        whole = following.solved.reshape(-1, count).all(axis=1) & now.solved
        if period >= burn_in:
            realized = market.marginal_values(now.shocks, following)
            rows.append(
                Sample(
                    now.shocks,
                    now.holdings,
                    price,
                    now.consumption,
                    np.exp(now.log_forecast),
                    realized,
                    now.error,
                )[whole]
            )
        drawn = following[paths * count + draw(economy.transition[now.shocks], rng)]
        now.put(paths[drawn.solved], drawn[drawn.solved])
    return Sample.join(rows)


def _next(market: Market, holdings: Floats, price: Floats, tally: Tally) -> Trades:
    trades = market.next_period(holdings, price)
    tally.count(trades.solved, {"shock": trades.shocks, "inherited_trees": trades.trees})
    return trades


def gradients(market: Market, sample: Sample, tally: Tally) -> Floats:
    """(n, forecast, holding): how each marginal value moves with the holdings of other agents.

    Only moves that keep markets clear count, since no others occur.
    """
    economy, count, found = market.economy, len(market.economy.owner), []
    size = DIFFERENCE * economy.supply / count
    for shock, holdings, price in zip(sample.shocks, sample.holdings, sample.price, strict=True):
        moved = holdings + size * np.eye(count + 1, count)
        following = _next(market, moved, np.full(count + 1, price), tally)
        if following.solved.all():
            values = market.marginal_values(np.full(count + 1, shock), following)
            found.append(((values[:-1] - values[-1]) / size).T)
    slopes = np.reshape(found, (-1, count, count))
    for forecast, agent in enumerate(economy.owner):
        others = economy.markets * (economy.owner != agent)[:, None]
        slopes[:, forecast, economy.owner == agent] = 0
        slopes[:, forecast] -= slopes[:, forecast] @ others @ np.linalg.pinv(others)
    return slopes
