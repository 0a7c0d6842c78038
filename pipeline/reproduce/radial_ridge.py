"""A function of 20 inputs that depends on two linear features, but on only one curved one."""

import numpy as np

from pipeline.output.figures import styled
from pipeline.reproduce.study import Runs, Study
from pipeline.reproduce.surrogates import compare


@styled
def study(_: Runs) -> Study:
    rng = np.random.default_rng(0)
    plane = np.linalg.qr(rng.normal(size=(20, 2)))[0]
    inputs, test = rng.normal(size=(500, 20)), rng.normal(size=(2000, 20))
    return compare(lambda x: np.exp(-((x @ plane) ** 2).sum(axis=1)), inputs, test, (2, 1))
