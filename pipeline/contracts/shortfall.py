"""Whether the GP's policy is good enough to be a solution's default."""

import numpy as np

from pipeline.contracts.bound_steps import smallest_payoff
from pipeline.history import Measures
from tasks.bellman.economy import Economy

LARGEST_SHORTFALL = 0.05


def shortfall(economy: Economy, measures: Measures) -> float:
    """An estimate of how much less the GP's policy earns than it expects, relative to the payoff.

    Each period it loses what the GP overshoots the Bellman solve by.
    """
    periods = min(1 / (1 - economy.discount), economy.horizon or np.inf)
    size = max(np.abs(measures["lower"]).min(), economy.payoff_unit * smallest_payoff(economy))
    return float(periods * measures["overshoot"] / size)


def prefers_certified(economy: Economy, measures: Measures) -> bool:
    has_bounds = "lower" in measures and bool(np.isfinite(measures["lower"]).all())
    return has_bounds and shortfall(economy, measures) > LARGEST_SHORTFALL


def warnings(economy: Economy, measures: Measures) -> list[str]:
    if not prefers_certified(economy, measures):
        return []
    return [
        f"The GP's policy would lose about {shortfall(economy, measures):.0%} of the payoff's "
        "size, so policy and simulate follow the contract behind the lower bound. The bounds do "
        "not rest on the GP. A higher max_points may improve it."
    ]
