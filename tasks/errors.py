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
