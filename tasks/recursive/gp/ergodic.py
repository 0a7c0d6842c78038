"""The ergodic set, learnt from simulated states by a Bayesian Gaussian mixture."""

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from tasks.arrays import Floats, stream
from tasks.recursive.checks import simulate
from tasks.recursive.stage import Stage
from tasks.tally import Tally

if TYPE_CHECKING:
    from sklearn.mixture import BayesianGaussianMixture

PATHS, BURN_IN, KEPT_PERIODS = 16, 100, 100
COMPONENTS = 6
FULL_COVARIANCE_UP_TO = 10
THINNEST = 0.005  # of a component, as a share of the box, since a path may settle at a point
WIDENING = 1.5  # a sample must hold the next states of the paths' own outliers


def learn(stages: Sequence[Stage], seed: int, tally: Tally) -> "BayesianGaussianMixture":
    """A fitted scikit-learn mixture, in the states' own units."""
    from sklearn.mixture import BayesianGaussianMixture

    space, horizon, rng = (
        stages[0].program.space,
        stages[0].program.horizon,
        stream(seed, "ergodic"),
    )
    steps = simulate(stages, space.starts(PATHS), horizon or BURN_IN + KEPT_PERIODS, rng, tally)
    states = np.vstack([places.states for places, _ in steps][0 if horizon else BURN_IN :])
    widths = space.high - space.low
    jitter = THINNEST * widths * rng.normal(size=states.shape)
    shape = "full" if states.shape[1] <= FULL_COVARIANCE_UP_TO else "diag"
    mixture = BayesianGaussianMixture(
        n_components=COMPONENTS,
        covariance_type=shape,
        reg_covar=float(THINNEST * widths.min()) ** 2 / 100,
        random_state=seed % 2**32,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a rough fit serves, as it only places points
        return mixture.fit(states + jitter)


def sample_widely(
    mixture: "BayesianGaussianMixture", count: int, rng: np.random.Generator
) -> Floats:
    """In random order, with each component widened."""
    states, components = mixture.sample(count)
    centres = mixture.means_[components]
    return np.asarray(rng.permutation(centres + WIDENING * (states - centres)))
