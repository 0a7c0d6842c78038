"""Levenberg and Marquardt's steps on a deep subspace.

A policy depends on the value's slopes, which need a far closer fit than noisy data would allow.
A solver's labels have no noise and the networks are small, so Gauss-Newton steps can reach it.
"""

from dataclasses import replace

import numpy as np
import scipy.linalg
from scipy.special import expit

from tasks.arrays import Floats
from tasks.deep.network import Network, Units
from tasks.deep.subspace import DeepSubspace

STEPS, MOST_LABELS = 150, 3000
FIRST_DAMPING, DAMPING_LIMITS = 1e-4, (1e-13, 1e2)
SHRINKAGE = 1e-4  # the cost of a squared weight, as a share of the mean squared error

Layers = list[Floats]  # each (1 + in, out): the biases, and then the weights


def sharpened(
    fitted: DeepSubspace, inputs: Floats, labels: Floats, rng: np.random.Generator
) -> DeepSubspace:
    """The labels (n, output) may have moved, so it starts from the shape of the old function."""
    input_units, label_units = Units.of(inputs), Units.of(labels)
    encoder = input_units.to_natural.then(fitted.encoder)
    link = fitted.link.then(Units.of(fitted.network(inputs)).to_standard)
    layers = [
        np.vstack([biases, weights])
        for network in (encoder, link)
        for weights, biases in zip(network.weights, network.biases, strict=True)
    ]
    rows, outputs = np.divmod(rng.permutation(labels.size)[:MOST_LABELS], labels.shape[1])
    points, wanted = input_units.standard(inputs)[rows], label_units.standard(labels)[rows, outputs]
    neck, ends = len(encoder.weights), np.cumsum([layer.size for layer in layers])[:-1]

    def unpacked(weights: Floats) -> Layers:
        return [
            own.reshape(old.shape) for own, old in zip(np.split(weights, ends), layers, strict=True)
        ]

    def misses_at(weights: Floats) -> Floats:
        encoder, link = _networks(unpacked(weights), neck)
        return np.asarray(link(encoder(points))[np.arange(len(points)), outputs] - wanted)

    weights, damping = np.concatenate([layer.ravel() for layer in layers]), FIRST_DAMPING
    misses, identity = misses_at(weights), np.eye(len(weights))
    for _ in range(STEPS):
        slopes = _jacobian(unpacked(weights), neck, points, outputs)
        price = SHRINKAGE * np.mean(misses**2)
        gram, pull = (
            slopes.T @ slopes / len(points),
            slopes.T @ misses / len(points) + price * weights,
        )
        loss = np.mean(misses**2) + price * weights @ weights
        while damping <= DAMPING_LIMITS[1]:
            try:
                factor = scipy.linalg.cho_factor(
                    gram + (damping + price) * identity, check_finite=False
                )
            except np.linalg.LinAlgError:
                damping *= 10
                continue
            trial = weights - scipy.linalg.cho_solve(factor, pull, check_finite=False)
            missed = misses_at(trial)
            if np.mean(missed**2) + price * trial @ trial < loss:
                weights, misses, damping = trial, missed, max(damping / 3, DAMPING_LIMITS[0])
                break
            damping *= 4
        else:
            break
    encoder, link = _networks(unpacked(weights), neck)
    return replace(
        fitted,
        encoder=input_units.to_standard.then(encoder),
        link=link.then(label_units.to_natural),
    )


def _networks(layers: Layers, neck: int) -> tuple[Network, Network]:
    encoder, link = (
        Network(tuple(own[1:] for own in part), tuple(own[0] for own in part))
        for part in (layers[:neck], layers[neck:])
    )
    return encoder, link


def _jacobian(layers: Layers, neck: int, points: Floats, outputs: np.ndarray) -> Floats:
    """(n, weight), of one output in each row. The features, after layer `neck`, have no swish."""
    units, passed = points, []
    for number, layer in enumerate(layers, 1):
        given = np.column_stack([np.ones(len(units)), units])
        sums = given @ layer
        gate = np.ones(1) if number in (neck, len(layers)) else expit(sums)
        units = sums * gate
        passed.append((given, gate * (1 + sums * (1 - gate))))
    effect, columns = np.eye(units.shape[1])[outputs], []
    for layer, (given, slope) in zip(layers[::-1], passed[::-1], strict=True):
        effect = effect * slope
        columns.append((given[:, :, None] * effect[:, None]).reshape(len(points), -1))
        effect = effect @ layer[1:].T
    return np.hstack(columns[::-1])
