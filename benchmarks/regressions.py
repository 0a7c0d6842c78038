"""Functions to learn, for the benchmarks of the estimators."""

import numpy as np
from sklearn.datasets import make_friedman1

from pipeline.reproduce.surrogates import BOREHOLE_LIMITS, borehole
from tasks.arrays import Floats


def _borehole(count: int, seed: int) -> tuple[Floats, Floats]:
    inputs = np.random.default_rng(seed).uniform(*BOREHOLE_LIMITS, (count, 8))
    return inputs, borehole(inputs)


def _jump(count: int, seed: int) -> tuple[Floats, Floats]:
    inputs = np.random.default_rng(seed).random((count, 2))
    return inputs, np.sin(3 * inputs[:, 0]) + 2.0 * (inputs.sum(axis=1) > 1)


PROBLEMS = {  # what draws inputs with their true values, and the labels' standard deviation
    "Borehole": (_borehole, 0.0),
    "A jump": (_jump, 0.0),
    "Friedman, with noise": (lambda count, seed: make_friedman1(count, random_state=seed), 1.0),
}


def labelled(name: str, count: int) -> tuple[Floats, Floats, Floats, Floats]:
    """Inputs with their labels, and 2,000 others with the function's true values."""
    draw, noise = PROBLEMS[name]
    inputs, values = draw(count, 0)
    return inputs, np.random.default_rng(2).normal(values, noise), *draw(2000, 1)
