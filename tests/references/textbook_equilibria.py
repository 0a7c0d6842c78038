"""Equilibrium conditions whose solutions are known, with those solutions."""

import numpy as np
from scipy.interpolate import make_interp_spline

from dyninc import equilibrium

ALPHA, BETA = 0.36, 0.95
LEVELS = np.array([0.95, 1.0, 1.08])
CHAIN = np.array([[0.7, 0.3, 0.0], [0.1, 0.7, 0.2], [0.3, 0.1, 0.6]])


def brock_mirman(unit=1.0, **changes):
    """Log utility and full depreciation: savings are alpha beta of output."""
    scale = unit ** (1 - ALPHA)
    model = {
        "states": {"k": (0.1 * unit, 0.3 * unit)},
        "unknowns": {"savings": (0.05 * unit, 0.4 * unit)},
        "definitions": {"c": lambda k, shock, savings: scale * shock * k**ALPHA - savings},
        "motion": lambda savings: savings,
        "expectations": {"worth": lambda k, shock, c: ALPHA * scale * shock * k ** (ALPHA - 1) / c},
        "conditions": lambda c, worth: 1 / c - BETA * worth,
        "shocks": LEVELS,
        "transition": CHAIN,
    }
    return equilibrium(**model | changes)


BURNSIDE = {"theta": -1.5, "rho": -0.139, "mean": 0.0179, "std": 0.0348}


def burnside(theta, rho, mean, std):
    """The price of a tree over its dividend, whose growth is an AR(1)."""
    return equilibrium(
        states={"growth": (mean - 6 * std, mean + 6 * std)},
        unknowns={"ratio": (0, 100)},
        motion=lambda growth, noise: (1 - rho) * mean + rho * growth + noise,
        noise=[std],
        expectations={"payoff": lambda growth, ratio: np.exp(theta * growth) * (1 + ratio)},
        conditions=lambda ratio, payoff: ratio - BETA * payoff,
    )


def burnside_terms(theta, rho, mean, std):
    """Burnside (1998): the ratio is the sum of weight exp(risk + loading (growth - mean))."""
    i = np.arange(1, 3000)
    loading = theta * rho * (1 - rho**i) / (1 - rho)
    periods = i - 2 * rho * (1 - rho**i) / (1 - rho) + rho**2 * (1 - rho ** (2 * i)) / (1 - rho**2)
    return (BETA * np.exp(theta * mean)) ** i, (theta * std / (1 - rho)) ** 2 * periods / 2, loading


KAPPA, PATIENCE, PERSISTENCE = 0.1275, 0.99, 0.5


def new_keynesian(response, floor=-1.0, std=0.002):
    """Three linear equations, with a shock to the natural rate. All are deviations."""
    return equilibrium(
        states={"natural": (-6 * std, 6 * std)},
        unknowns={"gap": (-1, 1), "inflation": (-1, 1), "rate": (floor, 1)},
        motion=lambda natural, noise: PERSISTENCE * natural + noise,
        noise=[std],
        expectations={"next_gap": lambda gap: gap, "next_inflation": lambda inflation: inflation},
        conditions=lambda natural, gap, inflation, rate, next_gap, next_inflation: {
            "gap": gap - next_gap + rate - next_inflation - natural,
            "inflation": inflation - PATIENCE * next_inflation - KAPPA * gap,
            "rate": rate - response * inflation,
        },
    )


def new_keynesian_slopes(response):
    """By undetermined coefficients."""
    discount = 1 - PATIENCE * PERSISTENCE
    scale = 1 / (discount * (1 - PERSISTENCE) + KAPPA * (response - PERSISTENCE))
    return scale * np.array([discount, KAPPA, response * KAPPA])


def new_keynesian_gaps(naturals, response, floor, std=0.002):
    """With a floor on the rate, by iterating backward on lines between these states."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    later = PERSISTENCE * naturals[:, None] + std * nodes
    lines = make_interp_spline(naturals, np.eye(len(naturals)), k=1)
    expect = weights / weights.sum() @ lines(later)
    gap = inflation = np.zeros(len(naturals))
    for _ in range(2000):
        demand, anchor = expect @ (gap + inflation) + naturals, PATIENCE * expect @ inflation
        rate = response * (anchor + KAPPA * demand) / (1 + response * KAPPA)
        gap = demand - np.maximum(rate, floor)
        inflation = anchor + KAPPA * gap
    return gap
