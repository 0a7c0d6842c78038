"""Measures of convergence."""

import numpy as np

from tasks.arrays import Floats


def change(new: Floats, old: Floats) -> tuple[float, float]:
    """Eq. (33) of Renner and Scheidegger (2022), and the largest of its terms.

    As printed there, the root of the sum of squares is divided by the number of samples.
    """
    if not len(new):
        return np.nan, np.nan
    relative = np.abs(new - old) / (1 + np.abs(new))
    return float(np.linalg.norm(relative) / len(relative)), float(relative.max())


def relative_gap(lower: Floats, upper: Floats, floor: float) -> float:
    """The widest pair of bounds, as a share of the one nearer zero, or of `floor` if more."""
    if not (np.isfinite(lower).all() and np.isfinite(upper).all()):
        return np.inf
    sizes = np.maximum(np.minimum(np.abs(lower), np.abs(upper)), floor)
    return float(((upper - lower) / sizes).max())
