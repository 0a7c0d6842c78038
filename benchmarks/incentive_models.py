"""Workers with three skills, for `incentives`."""

from typing import Any

import numpy as np

import dyninc
from model_specs.schema import ModelSpec


def worker(years: int, utility_each_year: float, **terms: Any) -> ModelSpec:
    return dyninc.contract_model(
        types={"low": 0.75, "middle": 1.0, "high": 1.33},
        transition=[[0.85, 0.14, 0.01], [0.07, 0.86, 0.07], [0.01, 0.14, 0.85]],
        beta=0.96,
        horizon=years,
        reservation_utility=utility_each_year * (1 - 0.96**years) / 0.04,
        **{"payoff": lambda c, y: y - c} | terms,
    )


def cobb_douglas() -> ModelSpec:
    return worker(
        40,
        -2.0,
        outcomes={"c": (0.05, 2), "y": (0, 0.72)},
        utility=lambda c, y, true: -((c**0.4 * (1 - y / true) ** 0.6) ** -2) / 2,
    )


def ghh() -> ModelSpec:
    return worker(
        40,
        -0.3,
        outcomes={"c": (0.6, 4), "y": lambda report: (0, 1.2 * report)},
        utility=lambda c, y, true: np.log(c - (y / true) ** 3 / 3),
    )


def with_public_states(count: int, moves: str) -> ModelSpec:
    """Productivity on a grid, which moves to "any" level, to a "neighbour", or up by "study"."""
    levels, each = np.exp(0.4 * (np.arange(count) + 0.5) / count - 0.2), np.eye(count)

    def step(public: int, by: int) -> np.ndarray:
        return each[np.clip(public + by, 0, count - 1)]

    terms = {
        "any": {"public_transition": 0.7 * each + 0.3 / count},
        "neighbour": {
            "public_transition": lambda public: (
                0.7 * step(public, 0) + 0.15 * (step(public, -1) + step(public, 1))
            )
        },
        "study": {
            "choices": {"study": [0, 1]},
            "public_transition": lambda public, study: step(public, study),
            "payoff": lambda c, y, study: y - c - 5 / count * study,
        },
    }
    return worker(
        15,
        -0.3,
        public=range(count),
        outcomes={"c": (0.05, 5), "y": (0, 5)},
        utility=lambda c, y, true, public: np.log(c) - (y / (true * levels[public])) ** 3 / 3,
        **terms[moves],
    )
