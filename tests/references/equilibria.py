"""Equilibrium conditions whose solutions are known by other means, and the distance from those."""

from functools import cache

import numpy as np

from dyninc import equilibrium
from tests.references.endogenous_grids import irreversible_consumption

ALPHA, BETA = 0.36, 0.94


def irreversible():
    """Investment cannot be negative, which binds where capital is high and productivity low."""
    return equilibrium(
        states={"k": (1.5, 8), "z": (-0.5, 0.5)},
        unknowns={"investment": (-1, 3), "multiplier": (0, 2)},
        definitions={"c": lambda k, z, investment: np.exp(z) * k**0.36 - investment},
        motion=lambda k, z, investment, noise: {"k": 0.92 * k + investment, "z": 0.7 * z + noise},
        noise=[0.05],
        expectations={
            "worth": lambda k, z, c, multiplier: (
                (0.36 * np.exp(z) * k**-0.64 + 0.92) / c - 0.92 * multiplier
            )
        },
        conditions=lambda c, worth, multiplier, investment: {
            "investment": 1 / c - multiplier - 0.94 * worth,
            "multiplier": investment,
        },
    )


@cache
def irreversible_solution():
    """States and the consumption there, by endogenous grid points."""
    capital, logs = np.linspace(1, 9, 1601), np.linspace(-0.8, 0.8, 161)
    right = irreversible_consumption(capital, logs, ALPHA, BETA, 0.08, 0.7, 0.05)
    states = np.stack(np.meshgrid(capital[100:1401:20], logs[30:131:5]), axis=-1).reshape(-1, 2)
    return states, right[30:131:5, 100:1401:20].ravel()


def sectors(count):
    """Brock and Mirman's economy with several kinds of capital, whose shares sum to ALPHA."""
    shares = _shares(count)
    steady = BETA * shares * np.prod((BETA * shares) ** shares) ** (1 / (1 - ALPHA))
    return equilibrium(
        states={"k": (0.6 * steady, 1.5 * steady)},
        unknowns={"saved": (0.1 * steady, 2.5 * steady)},
        definitions={
            "output": lambda k: np.prod(k**shares),
            "c": lambda output, saved: output - np.sum(saved),
        },
        motion=lambda saved: saved,
        expectations={"worth": lambda output, c: output / c},
        conditions=lambda c, saved, worth: saved / c - BETA * shares * worth,
    )


def sectors_solution(model):
    """States and the consumption there, in closed form."""
    low, high = model.states["k"].low, model.states["k"].high
    states = np.random.default_rng(0).uniform(low, high, (500, len(low)))
    return states, (1 - ALPHA * BETA) * np.prod(states ** _shares(len(low)), axis=1)


def _shares(count):
    return ALPHA * np.arange(1, count + 1) / np.arange(1, count + 1).sum()
