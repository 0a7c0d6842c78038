"""Deep kernels (Wilson, Hu, Salakhutdinov and Xing 2016): a GP on features that a network makes.

The network and the noise maximize the GP's marginal likelihood together. With so many
hyperparameters the likelihood can overfit, so each step sees a random batch, and the search ends
where held-out rows were predicted best.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tasks.arrays import Floats, stream
from tasks.deep.extra import require_torch
from tasks.deep.network import Network
from tasks.deep.samples import Rows, Sample
from tasks.gp.regression import Covariance, Design

WIDTH, RATE, BATCH = 32, 1e-2, 128
LEAST_NOISE, FIRST_NOISE = 1e-9, 0.1  # relative to the amplitude
PENALTIES = (3.0, 1.0, 10.0)  # of the weights' sizes, against the whole log likelihood
NOISE_STRIDE = 4.0  # its logarithm has further to go than a weight
MOST_CONDITIONED = 500  # rows, from which those held out are predicted


@dataclass(frozen=True)
class DeepKernel:
    features: Network  # from inputs in their own units
    covariance: Covariance  # of the labels, given the features

    def design(self, inputs: Floats) -> Design:
        return Design(self.features(inputs), self.covariance, np.zeros(len(inputs)))


def train_kernel(
    inputs: Floats,
    labels: Floats,
    dimension: int,
    kernel: str,
    seed: int,
    previous: DeepKernel | None = None,
    steps: int = 500,
) -> DeepKernel:
    """A network with `dimension` features, and their covariance.

    It is the best of a random start for each penalty, or else it goes on gently from `previous`.
    """
    require_torch()
    sample, rng = Sample.of(inputs, labels, seed), stream(seed, "deep kernel")
    rows, held_out = sample.split()
    if previous is None:
        widths = [inputs.shape[1], WIDTH, WIDTH, dimension]
        covariance, rate = Covariance(kernel, np.ones(dimension), 1.0, FIRST_NOISE), RATE
        starts = {each: DeepKernel(Network.random(widths, rng), covariance) for each in PENALTIES}
    else:
        features = sample.input_units.to_natural.then(previous.features)
        covariance, rate = replace(previous.covariance, kernel=kernel), RATE / 10
        starts = {PENALTIES[0]: DeepKernel(features, covariance)}
    found = [_search(s, rows, held_out, penalty, rate, steps, rng) for penalty, s in starts.items()]
    fitted = min(found, key=lambda each: each[1])[0]
    # The network has seen the other rows, so only these can tell how wide the bands should be.
    misses, variances = _held_out(fitted, rows, held_out)
    amplitude = float(np.mean((misses * sample.label_units.spread) ** 2 / variances[:, None]))
    return DeepKernel(
        sample.input_units.to_standard.then(fitted.features),
        replace(fitted.covariance, amplitude=amplitude + 1e-300),
    )


def _search(
    start: DeepKernel,
    rows: Rows,
    held_out: Rows,
    penalty: float,
    rate: float,
    steps: int,
    rng: np.random.Generator,
) -> tuple[DeepKernel, float]:
    """In standard units and with an amplitude of one; and the held-out mean squared error."""
    from tasks.deep.training import Stack, adam, correlation, gp_loss, parameter, tensor

    stack = Stack([start.features])
    log_noise = parameter(np.log([start.covariance.noise]) / NOISE_STRIDE)

    def noise() -> Any:
        return LEAST_NOISE + (NOISE_STRIDE * log_noise[0]).exp()

    def loss() -> Any:
        batch = rows.batch(BATCH, rng)
        features = stack(tensor(batch.inputs))[0]
        correlations = correlation(start.covariance.kernel, features, features)
        misfit = gp_loss(correlations, noise(), tensor(batch.labels))
        return misfit + stack.penalty([penalty]) / len(rows)

    def current() -> DeepKernel:
        covariance = replace(start.covariance, amplitude=1.0, noise=noise().item())
        return DeepKernel(stack.member(0), covariance)

    def held_out_loss() -> Any:
        return tensor(np.array([np.mean(_held_out(current(), rows, held_out)[0] ** 2)]))

    (error,) = adam([*stack.parameters, log_noise], loss, steps, rate, held_out_loss)
    return current(), error


def _held_out(fitted: DeepKernel, rows: Rows, held_out: Rows) -> tuple[Floats, Floats]:
    """Each label less its prediction from `rows`, and the variance that the GP expects of that."""
    rows = rows[:MOST_CONDITIONED]
    design, features = fitted.design(rows.inputs), fitted.features(held_out.inputs)
    misses = held_out.labels - design.fit(rows.labels).mean(features)
    return misses, design.variance(features) + fitted.covariance.noise
