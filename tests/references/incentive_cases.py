"""Eleven contracts with hidden actions, lotteries, public states or two-sided commitment.

The payoffs are by previous type and first public state. They come from linear programs over
lotteries, written apart from dyninc: over the whole event tree, or by value iteration on a grid of
promises. Each is earned by a real contract, and the best is at most `error` above it.
"""

from typing import NamedTuple

import numpy as np


class Case(NamedTuple):
    payoff: list
    error: float
    width: float  # of bounds that are narrow enough for a paper
    model: dict


SUCCESS = {0.0: 0.1, 0.2: 0.4, 0.4: 0.6, 0.6: 0.75}
CAPITALS, SHARES = [1.0, 1.3, 1.5], [0.15, 0.5, 0.85]
LATER_IN_AUTARKY = 0.7 / 0.3 * np.sqrt(SHARES).mean()
WORKER = {"payoff": lambda consumption, output: output - consumption, "beta": 0.9}


def sticky(chance):
    return [[chance, 1 - chance], [1 - chance, chance]]


def job_search(public, action):
    stays = (1 - public) * np.exp(-3.431409e-4 * action)
    return [stays, 1 - stays]


def firm_on_a_grid(points):
    """Value iteration on the open firm's promise, before its cash flow is seen.

    Truth telling binds, so the promise moves by 0.8 either way. Lotteries give the concave hull.
    """
    promises, values = np.linspace(0.8, 6, points), np.zeros(points)
    for _ in range(200):
        worths, payoffs = np.append(0, 0.85 * promises), np.append(4, 0.9 * values)
        # Closing competes with the least promises, and pay, at a slope of -1, with the largest.
        closing = np.argmax((payoffs[1:] - 4) / worths[1:]) + 1
        kept = np.append(0, np.arange(closing, np.argmax(payoffs + worths) + 1))
        worths = np.append(worths[kept], worths[kept[-1]] + 5)
        payoffs = np.append(payoffs[kept], payoffs[kept[-1]] - 5)
        values = 1 + np.interp([promises - 0.8, promises + 0.8], worths, payoffs).mean(axis=0)
    return values.max()


CASES = {
    "hidden-effort": Case(
        [[2.87169]],
        4e-4,
        2e-3,
        {
            "actions": list(SUCCESS),
            "signals": {"low": 1.0, "high": 2.0},
            "signal_chances": lambda action: [1 - SUCCESS[action], SUCCESS[action]],
            "outcomes": {"consumption": (0, 2.25)},
            "utility": lambda consumption, action: 2 * (consumption**0.5 + (1 - action) ** 0.5),
            "payoff": lambda consumption, signal: signal - consumption,
            "beta": 0.8,
            "reservation_utility": 18.0,
        },
    ),
    "unemployment": Case(
        [[-844.765, 0.0]],
        0.15,
        1.0,
        {
            "public": {"unemployed": 0, "employed": 1},
            "actions": np.linspace(0, 400, 41).tolist(),
            "public_transition": job_search,
            "outcomes": {"benefit": lambda public: (0, 200 * (1 - public))},
            "utility": lambda benefit, action, public: 2 * (benefit + 100 * public) ** 0.5 - action,
            "payoff": lambda benefit: -benefit,
            "beta": 0.999,
            "reservation_utility": 16942.0,
        },
    ),
    "work-or-not": Case(
        [[-0.404089], [0.354845]],
        1e-5,
        1e-3,
        {
            "types": {"ill": 1.6, "well": 0.4},
            "transition": [[0.7, 0.3], [0.15, 0.85]],
            "choices": {"work": [0, 1]},
            "outcomes": {"consumption": (0.1, 3)},
            "utility": lambda consumption, work, true: np.log(consumption) - true * work,
            "payoff": lambda consumption, work: work - consumption,
            "beta": 0.9,
            "horizon": 4,
            "reservation_utility": -2.5,
        },
    ),
    "leisure": Case(
        [[-0.140440], [0.245695]],
        5e-5,
        1e-3,
        {
            **WORKER,
            "types": {"low": 1.0, "high": 1.6},
            "transition": sticky(0.85),
            "outcomes": {"consumption": (0.1, 1.5), "output": (0, 0.95)},
            "utility": lambda consumption, output, true: (
                -0.5 * consumption**-0.8 * (1 - output / true) ** -1.2
            ),
            "horizon": 4,
            "reservation_utility": -5.5,
        },
    ),
    "both-ways": Case(
        [[5.354296], [2.464129], [-0.440126]],
        2e-5,
        0.03,
        {
            "types": {"low": 30.0, "middle": 40.0, "high": 50.0},
            "transition": [[0.2, 0.2, 0.6], [0.3, 0.4, 0.3], [0.6, 0.2, 0.2]],
            "outcomes": {"consumption": (22, 90)},
            "utility": lambda consumption, true, report: np.log(consumption + true - report),
            "payoff": lambda consumption, report: report - consumption,
            "beta": 0.9,
            "horizon": 4,
            "reservation_utility": 12.6,
        },
    ),
    "delegation": Case(
        [[-0.065639], [-0.072935], [-0.064412]],
        1e-5,
        1e-3,
        {
            "types": {"low": -1.0, "middle": 0.0, "high": 1.0},
            "transition": [[0.6, 0.3, 0.1], [0.25, 0.5, 0.25], [0.1, 0.3, 0.6]],
            "outcomes": {"policy": (-3, 3)},
            "utility": lambda policy, true: -((policy - true - 0.7) ** 2),
            "payoff": lambda policy, report: -((policy - report) ** 2),
            "beta": 0.9,
            "horizon": 2,
        },
    ),
    "recessions": Case(
        [[-0.493926, -0.045194], [0.278384, 0.948466]],
        5e-5,
        1e-3,
        {
            **WORKER,
            "types": {"low": 1.0, "high": 1.5},
            "transition": sticky(0.9),
            "public": {"bust": 0.8, "boom": 1.1},
            "public_transition": [[0.6, 0.4], [0.2, 0.8]],
            "outcomes": {"consumption": (0.2, 3), "output": (0, 3)},
            "utility": lambda consumption, output, true, public: (
                np.log(consumption) - (output / (true * public)) ** 3 / 3
            ),
            "horizon": 3,
            "reservation_utility": -0.5,
        },
    ),
    "human-capital": Case(
        [[-0.775759, 0.034690, 0.630966], [-0.109707, 1.021477, 1.845227]],
        6e-5,
        2e-3,
        {
            "types": {"low": 1.0, "high": 1.4},
            "transition": sticky(0.9),
            "public": CAPITALS,
            "choices": {"study": [0, 1]},
            "public_transition": lambda public, study: np.eye(3)[
                min(CAPITALS.index(public) + study, 2)
            ],
            "outcomes": {"consumption": (0.2, 4), "output": (0, 4)},
            "utility": lambda consumption, output, true, public: (
                np.log(consumption) - (output / (true * public)) ** 2 / 2
            ),
            "payoff": lambda consumption, output, study: output - consumption - 0.9 * study,
            "beta": 0.9,
            "horizon": 3,
            "reservation_utility": -0.5,
        },
    ),
    "talent-and-effort": Case(
        [[2.832201], [5.216999]],
        1e-5,
        2e-3,
        {
            "types": {"plain": 0.2, "gifted": 0.45},
            "transition": sticky(0.8),
            "actions": {"shirk": 0, "work": 1},
            "signals": {"loss": 0.0, "profit": 4.0},
            "signal_chances": lambda true, action: [1 - true * (1 + action), true * (1 + action)],
            "outcomes": {"pay": (0, 6)},
            "utility": lambda pay, action: 2 * np.sqrt(pay) - 0.5 * action,
            "payoff": lambda pay, signal: signal - pay,
            "beta": 0.9,
            "horizon": 3,
            "reservation_utility": 4.0,
        },
    ),
    # From its intervals of consumption.
    "two-sided": Case(
        [[2.552403, 2.351697, 2.083539]],
        2e-6,
        1e-3,
        {
            "public": SHARES,
            "public_transition": np.full((3, 3), 1 / 3),
            "outcomes": {"consumption": (0, 1)},
            "utility": lambda consumption: np.sqrt(consumption),
            "payoff": lambda consumption: np.sqrt(1 - consumption),
            "beta": 0.7,
            "outside_option": lambda public: np.sqrt(public) + LATER_IN_AUTARKY,
            "principal_option": lambda public: np.sqrt(1 - public) + LATER_IN_AUTARKY,
        },
    ),
    # From `firm_on_a_grid`.
    "firm": Case(
        [[6.07133, 0.0]] * 2,
        2e-5,
        3e-3,
        {
            "types": {"bad": 0.0, "good": 2.0},
            "transition": sticky(0.5),
            "lies": "downward",
            "public": {"open": 1, "closed": 0},
            "choices": {"close": [0, 1]},
            "public_transition": lambda public, close: np.eye(2)[max(close, 1 - public)],
            "outcomes": {"pay": lambda public: (0, 5 * public)},
            "utility": lambda pay, true, report, public: pay + 0.8 * public * (true - report),
            "payoff": lambda pay, report, public, close: public * (report + 4 * close) - pay,
            "beta": 0.85,
            "principal_discount": 0.9,
        },
    ),
}
