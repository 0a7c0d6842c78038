"""Covariance as a function of scaled distance r (Rasmussen and Williams 2006, section 4.2).

Written once in plain arithmetic, so that the same code runs on arrays and, compiled, in the leaf.
"""

from typing import Any

import numpy as np

KERNELS = (
    "squared-exponential",
    "matern-1/2",
    "matern-3/2",
    "matern-5/2",
    "piecewise-polynomial-0",
    "piecewise-polynomial-1",
    "piecewise-polynomial-2",
)
SQUARED_EXPONENTIAL, MATERN_12, MATERN_32, MATERN_52, PIECEWISE_0, PIECEWISE_1, _ = range(7)
# These two have a cusp at r = 0, on which no Newton method converges. We round it off over
# this distance by reading r as sqrt(r^2 + CUSP_ROUNDING^2).
CUSPED = (MATERN_12, PIECEWISE_0)
CUSP_ROUNDING = 1e-3


def profile(kernel: int, dimension: int, squared: Any, exp: Any = np.exp) -> tuple[Any, Any, Any]:
    """k, k'(r)/r and (k'(r)/r)'/r at r^2 = `squared`.

    With offset z, the gradient is the second times z, and the Hessian is the second times
    the identity plus the third times z z'.
    """
    if kernel == SQUARED_EXPONENTIAL:
        decay = exp(-0.5 * squared)
        return decay, -decay, decay
    r = np.sqrt(squared + (CUSP_ROUNDING**2 if kernel in CUSPED else 1e-30))
    if kernel == MATERN_52:
        scaled = np.sqrt(5.0) * r
        decay = exp(-scaled)
        return (1 + scaled + scaled**2 / 3) * decay, -5 / 3 * (1 + scaled) * decay, 25 / 3 * decay
    if kernel == MATERN_32:
        scaled = np.sqrt(3.0) * r
        decay = exp(-scaled)
        return (1 + scaled) * decay, -3 * decay, 3 * np.sqrt(3.0) * decay / r
    if kernel == MATERN_12:
        decay = exp(-r)
        return decay, -decay / r, decay * (1 + r) / r**3

    inside = r < 1
    rest = np.maximum(1 - r, 1e-30)
    j = dimension // 2 + 1 + kernel - PIECEWISE_0
    base = inside * rest ** (j - 2.0)
    if kernel == PIECEWISE_0:
        return base * rest**2, -j * base * rest / r, j * base * (rest + (j - 1) * r) / r**3
    if kernel == PIECEWISE_1:
        slope = (j + 1) * (j + 2) * base * rest
        return base * rest**3 * ((j + 1) * r + 1), -slope * rest, j * slope / r
    slope = (j + 3) * (j + 4) / 3 * base * rest**2
    value = base * rest**4 * ((j + 1) * (j + 3) * r**2 + (3 * j + 6) * r + 3) / 3
    return value, -slope * rest * ((j + 1) * r + 1), (j + 1) * (j + 2) * slope
