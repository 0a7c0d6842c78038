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
PRIOR_PRECISION = 3.0  # of each weight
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
    """A network with `dimension` features and their covariance, from `previous` if it is given."""
    require_torch()
    from tasks.deep.training import Stack, adam, correlation, gp_loss, parameter, tensor

    sample, rng = Sample.of(inputs, labels, seed), stream(seed, "deep kernel")
    rows, held_out = sample.split()
    if previous is None:
        start, noise = Network.random([inputs.shape[1], WIDTH, WIDTH, dimension], rng), FIRST_NOISE
    else:
        start = sample.input_units.to_natural.then(previous.features)
        noise = previous.covariance.noise
    stack, root = Stack([start]), parameter(np.log([noise]) / 4)  # so that it moves 4 times as fast

    def loss() -> Any:
        batch = rows.batch(BATCH, rng)
        features = stack(tensor(batch.inputs))[0]
        correlations = correlation(kernel, features, features)
        fit = gp_loss(correlations, LEAST_NOISE + (4 * root[0]).exp(), tensor(batch.labels))
        return fit + PRIOR_PRECISION / 2 * (stack.flat_weights() ** 2).sum() / len(rows)

    def current() -> DeepKernel:
        noise = LEAST_NOISE + np.exp(4 * root.item())
        return DeepKernel(stack.member(0), Covariance(kernel, np.ones(dimension), 1.0, noise))

    def held_out_loss() -> Any:
        misses, _ = _held_out(current(), rows[:MOST_CONDITIONED], held_out)
        return tensor(np.mean(misses**2).reshape(1))

    rate = RATE if previous is None else RATE / 10
    adam([*stack.parameters, root], loss, steps, rate, held_out_loss)
    fitted = current()
    # The network has seen the other rows, so only these can tell how wide the bands should be.
    misses, variances = _held_out(fitted, rows[:MOST_CONDITIONED], held_out)
    amplitude = float(np.mean((misses * sample.label_units.spread) ** 2 / variances[:, None]))
    return DeepKernel(
        sample.input_units.to_standard.then(fitted.features),
        replace(fitted.covariance, amplitude=amplitude + 1e-300),
    )


def _held_out(fitted: DeepKernel, rows: Rows, held_out: Rows) -> tuple[Floats, Floats]:
    """Each label less its prediction from `rows`, and the variance that the GP expects of that."""
    design, features = fitted.design(rows.inputs), fitted.features(held_out.inputs)
    misses = held_out.labels - design.fit(rows.labels).mean(features)
    return misses, design.variance(features) + fitted.covariance.noise
