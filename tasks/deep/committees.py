"""Bands from networks that disagree: deep ensembles, and Monte Carlo dropout.

An ensemble (Lakshminarayanan, Pritzel and Blundell 2017) has networks from different random starts,
each of which predicts a mean and a variance. Dropout (Gal and Ghahramani 2016) has one network,
whose units are switched off at random in training and in predicting alike.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tasks.arrays import Floats, stream
from tasks.deep.extra import require_torch
from tasks.deep.network import Network, Units
from tasks.deep.samples import Rows, Sample

ENSEMBLE_WIDTH, DROPOUT_WIDTH = 32, 64
RATE, BATCH = 1e-2, 128
PENALTIES = (0.1, 1.0, 3.0, 10.0)  # of the weights' sizes, against the whole log likelihood
LEAST_VARIANCE = 1e-8  # relative to that of the labels


@dataclass(frozen=True)
class Committee:
    """Networks that read natural units, and give a mean and a log variance in standard ones."""

    members: tuple[Network, ...]
    label_units: Units

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """Each member's mean (member, n), and the variance of the noise (n,)."""
        means, logs = np.stack([member(points) for member in self.members], axis=1).T
        # Far from the data a log variance may grow without limit.
        noise = LEAST_VARIANCE + np.exp(np.minimum(logs, 50)).mean(axis=0)
        centre, spread = self.label_units.centre, self.label_units.spread
        return centre + spread * means, spread**2 * noise


def train_ensemble(
    inputs: Floats, labels: Floats, members: int, seed: int, steps: int = 2000
) -> Committee:
    """The first member is the best of several penalties, and the others take that penalty."""
    require_torch()
    sample, rng = Sample.of(inputs, labels, seed), stream(seed, "ensemble")
    tried, losses = _with_variances(*sample.split(), PENALTIES, rng, steps)
    best = int(losses.argmin())
    networks = [tried[best]]
    networks += _with_variances(*sample.split(), [PENALTIES[best]] * (members - 1), rng, steps)[0]
    return _committee(networks, sample)


def train_with_dropout(
    inputs: Floats, labels: Floats, dropout: float, passes: int, seed: int, steps: int = 2000
) -> Committee:
    """Each pass is drawn once, so that a prediction is a smooth function and can be repeated."""
    require_torch()
    from tasks.deep.training import Stack, adam, tensor

    sample, rng = Sample.of(inputs, labels, seed), stream(seed, "dropout")
    rows, held_out = sample.split()
    widths = [inputs.shape[1], DROPOUT_WIDTH, DROPOUT_WIDTH, 1]
    stack = Stack([Network.random(widths, rng) for _ in PENALTIES])

    def masks(count: int) -> Floats:
        """(layer, count, unit)"""
        return (rng.random((2, count, DROPOUT_WIDTH)) >= dropout) / (1 - dropout)

    def misfit(rows: Rows, masks: Floats | None = None) -> Any:
        misses = stack(tensor(rows.inputs), masks) - tensor(rows.labels)
        return ((misses**2).mean(dim=(1, 2)) + LEAST_VARIANCE).log() / 2

    def loss() -> Any:
        batch = rows.batch(BATCH, rng)
        return misfit(batch, masks(len(batch))).sum() + stack.penalty(PENALTIES) / len(rows)

    losses = adam(stack.parameters, loss, steps, RATE, lambda: misfit(held_out))
    network, drawn = stack.member(int(losses.argmin())), masks(passes)
    thinned = [network.thinned(drawn[:, index]) for index in range(passes)]
    # The noise is what the passes' disagreement leaves unexplained of the held-out misses.
    guesses = np.array([each(held_out.inputs) for each in thinned])
    noise = np.mean((guesses.mean(axis=0) - held_out.labels) ** 2 - guesses.var(axis=0))
    with_noise = Network((np.eye(1, 2),), (np.array([0.0, np.log(max(noise, LEAST_VARIANCE))]),))
    return _committee([each.then(with_noise) for each in thinned], sample)


def _with_variances(
    rows: Rows, held_out: Rows, penalties: Sequence[float], rng: np.random.Generator, steps: int
) -> tuple[list[Network], Floats]:
    """A network for each penalty, and its loss on the held-out rows."""
    from tasks.deep.training import Stack, adam, tensor

    widths = [rows.inputs.shape[1], ENSEMBLE_WIDTH, ENSEMBLE_WIDTH, 2]
    stack = Stack([Network.random(widths, rng) for _ in penalties])

    def surprise(rows: Rows, is_training: bool = False) -> Any:
        means, logs = stack(tensor(rows.inputs)).unbind(dim=2)
        variances = LEAST_VARIANCE + logs.clamp(max=50).exp()
        each = (variances.log() + (means - tensor(rows.labels[:, 0])) ** 2 / variances) / 2
        if not is_training:
            return each.mean(dim=1)
        # Else a network calls the hard rows noisy, and stops learning them (Seitzer et al. 2022).
        weights = variances.detach().sqrt()
        return (each * weights).sum(dim=1) / weights.sum(dim=1)

    def loss() -> Any:
        return surprise(rows.batch(BATCH, rng), True).sum() + stack.penalty(penalties) / len(rows)

    losses = adam(stack.parameters, loss, steps, RATE, lambda: surprise(held_out))
    return [stack.member(index) for index in range(len(penalties))], losses


def _committee(networks: list[Network], sample: Sample) -> Committee:
    return Committee(tuple(map(sample.input_units.to_standard.then, networks)), sample.label_units)
