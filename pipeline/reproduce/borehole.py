"""The borehole function of 8 inputs, which is close to one of two linear features."""

import numpy as np

from pipeline.output.figures import styled
from pipeline.reproduce.study import Runs, Study
from pipeline.reproduce.surrogates import BOREHOLE_LIMITS, borehole, compare


@styled
def study(_: Runs) -> Study:
    # A linear subspace depends on the inputs' units, so each input reaches from -1 to 1.
    middle, reach = BOREHOLE_LIMITS.mean(axis=0), np.ptp(BOREHOLE_LIMITS, axis=0) / 2
    inputs, test = np.split(np.random.default_rng(0).uniform(-1, 1, (2500, 8)), [500])
    found = compare(lambda x: borehole(middle + reach * x), inputs, test, (None, None))
    found.notes.append(
        "In the published comparison the deep subspace wins at dimension 1, and the cubic beyond."
    )
    return found
