"""Bayesian active learning: which candidate states join the training set."""

import numpy as np
from scipy.spatial.distance import cdist

from tasks.arrays import Floats, Ints

MEAN_WEIGHT, VARIANCE_WEIGHT = 1.0, 10.0  # those of Renner and Scheidegger (2022)


def reward_and_entropy(mean: Floats, variance: Floats) -> Floats:
    """The score in Eq. (27) of Renner and Scheidegger (2022)."""
    return np.asarray(MEAN_WEIGHT * mean + VARIANCE_WEIGHT / 2 * np.log(variance + 1e-300))


def best_spaced(
    candidates: Floats, scores: Floats, known: Floats, count: int, spacing: float
) -> Ints:
    """Up to `count` of the best candidates, at least `spacing` from all other inputs.

    Neighbours score alike but teach the same thing, so a candidate is also passed over when
    one just chosen is much nearer to it than any known input.
    """
    distance = cdist(candidates, known).min(axis=1, initial=np.inf)
    open_ = (distance >= spacing) & np.isfinite(scores)
    chosen: list[int] = []
    while open_.any() and len(chosen) < count:
        chosen.append(int(np.where(open_, scores, -np.inf).argmax()))
        apart = np.linalg.norm(candidates - candidates[chosen[-1]], axis=1)
        open_ &= apart >= np.maximum(spacing, distance)
    return np.array(chosen, dtype=np.int64)


def spread_out(candidates: Floats, count: int) -> Floats:
    """Some of the candidates, each as far as can be from those before it."""
    chosen, distance = [0], np.linalg.norm(candidates - candidates[0], axis=1)
    while len(chosen) < count and distance.max() > 0:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(candidates - candidates[chosen[-1]], axis=1))
    return candidates[chosen]
