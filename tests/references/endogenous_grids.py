"""Consumption functions by endogenous grid points, in plain NumPy."""

import numpy as np


def consumption_by_assets(assets, incomes, chain, beta, gross_return, risk_aversion):
    """(income, asset). Savings are at least the first of `assets`, and at most the last."""
    cash = gross_return * assets + np.array(incomes)[:, None]
    consumption, unit = cash - assets[0], np.mean(incomes)
    for _ in range(5000):
        marginal = beta * gross_return * np.array(chain) @ (consumption / unit) ** -risk_aversion
        needed = unit * marginal ** (-1 / risk_aversion) + assets
        savings = [np.interp(own, grid, assets) for own, grid in zip(cash, needed, strict=True)]
        consumption, before = cash - savings, consumption
        if np.abs(consumption / before - 1).max() < 1e-11:
            return consumption
    raise AssertionError("the reference has not converged")


def irreversible_consumption(capital, logs, alpha, beta, delta, persistence, deviation):
    """(log productivity, capital), with log utility and investment that cannot be negative."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(21)
    later = persistence * logs[:, None] + deviation * nodes
    hats = [np.interp(later, logs, unit) for unit in np.eye(len(logs))]
    chain = (np.array(hats) @ weights).T / weights.sum()
    output = np.exp(logs)[:, None] * capital**alpha
    kept = (1 - delta) * capital
    worth = (alpha * output / capital + 1 - delta) / output  # of a unit of capital, in utility
    for _ in range(5000):
        expected = beta * chain @ worth
        rows = zip(output + kept, 1 / expected + capital, strict=True)
        following = np.maximum([np.interp(cash, needed, capital) for cash, needed in rows], kept)
        consumption = output + kept - following
        installed = [np.interp(k, capital, e) for k, e in zip(following, expected, strict=True)]
        rental = alpha * output / capital / consumption
        worth, before = rental + (1 - delta) * np.array(installed), worth
        if np.abs(worth / before - 1).max() < 1e-9:
            return consumption
    raise AssertionError("the reference has not converged")
