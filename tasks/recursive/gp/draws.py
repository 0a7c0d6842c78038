"""Value functions drawn from a GP's posterior. Each is a whole function that a leaf can face."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg

from tasks.arrays import Floats
from tasks.gp.additive import SlopeDesign
from tasks.gp.likelihood import ROUNDING_NOISE
from tasks.gp.regression import Design, GaussianProcess
from tasks.recursive.gp.values import ValueFunction, slopes_of
from tasks.recursive.space import Places

REACH = 0.1  # of the anchors beyond the domain, as a share of its width
ANCHORS = 200, 1000  # at least and at most; between those, two for each input


def anchors_in(domain: Floats, inputs: int, rng: np.random.Generator) -> Floats:
    """States at which the prior is drawn, beside the inputs. Between them a draw is smooth."""
    shares = rng.uniform(-REACH, 1 + REACH, (np.clip(2 * inputs, *ANCHORS), domain.shape[1]))
    return np.asarray(domain[0] + shares * np.ptp(domain, axis=0))


def drawn_gps(
    gp: GaussianProcess,
    data: Floats,
    solve: Callable[[Floats], Floats],
    anchors: Floats,
    rng: np.random.Generator,
) -> Iterator[GaussianProcess]:
    """Without end. `solve` gives the GP's weights from labels at `data`.

    A draw is the mean, plus a draw from the prior, less the fit to that draw's noisy labels. Unlike
    the posterior's covariance matrix, this is not lost in rounding when labels are nearly exact.
    """
    covariance, inputs = gp.covariance, np.vstack([gp.inputs, anchors])
    doubt, outputs = np.zeros(len(inputs)), gp.weights.shape[1]
    factor = Design(inputs, replace(covariance, noise=ROUNDING_NOISE), doubt).cholesky
    cross = covariance.correlation(data, inputs)
    # A sparse GP's misfit is smooth, so it does not average out over an inducing point's labels.
    noise = covariance.noise * len(data) / len(gp.inputs)
    while True:
        luck = np.sqrt(covariance.amplitude) * rng.normal(size=(len(inputs) + len(data), outputs))
        weights = scipy.linalg.solve_triangular(factor, luck[: len(inputs)], lower=True, trans="T")
        labels = cross @ weights + np.sqrt(noise) * luck[len(inputs) :]
        weights[: len(gp.inputs)] += gp.weights - solve(labels)
        yield replace(gp, inputs=inputs, doubt=doubt, weights=weights)


def drawn_from_values(
    values: ValueFunction, domain: Floats, rng: np.random.Generator
) -> Iterator[ValueFunction]:
    gp = values.gp
    anchors = anchors_in(domain, len(gp.inputs), rng) @ values.directions
    solve = Design(gp.inputs, gp.covariance, gp.doubt).solve
    return (replace(values, gp=own) for own in drawn_gps(gp, gp.inputs, solve, anchors, rng))


def drawn_from_slopes(
    values: ValueFunction, inputs: Floats, gradients: Floats, rng: np.random.Generator
) -> Iterator[ValueFunction]:
    """For a GP that was fitted to `gradients` (shock, input, dimension), NaN where unknown.

    Its prior is nearly flat, so a refit to labels with new noise is a draw of its weights. That
    noise is the misfit, which is a part of the value too. So each draw also tilts by as much.
    """
    assert values.trend is not None
    box, kernel = values.trend.box, values.gp.covariance.kernel
    places, design = (
        Places.every(inputs, len(gradients)),
        SlopeDesign(inputs, box, np.ones(len(inputs))),
    )
    fitted = slopes_of(values, places).reshape(gradients.shape)
    misfits = np.where(np.isfinite(gradients), gradients - fitted, 0)
    level = values(places).reshape(len(gradients), -1).mean(axis=1)
    while True:
        own, shared = misfits * rng.normal(size=(2, *misfits.shape[:2], 1))
        tilt = shared.sum(axis=1, keepdims=True) / np.sqrt(len(inputs))
        trend, gp = design.fit(fitted + own + tilt, values.directions, kernel)
        drawn = ValueFunction(values.directions, gp, trend)
        shift = level - drawn(places).reshape(len(gradients), -1).mean(axis=1)
        yield replace(drawn, gp=replace(gp, level=shift))
