"""Utility functions. They take numbers, arrays, or the variables of a model's functions."""

from typing import Any

import numpy as np


def crra(consumption: Any, risk_aversion: float) -> Any:
    """c^(1-g) for risk aversion g below 1, log c at 1, and c^(1-g)/(1-g) above."""
    if risk_aversion == 1:
        return np.log(consumption)
    power = consumption ** (1 - risk_aversion)
    return power if risk_aversion < 1 else power / (1 - risk_aversion)


def cara(consumption: Any, risk_aversion: float) -> Any:
    """-exp(-g c)."""
    return -np.exp(-risk_aversion * consumption)
