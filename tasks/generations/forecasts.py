"""Each holding's forecast of next period's marginal value, for each shock.

Its logarithm is a GP around the prior, in two standardized inputs: the holding itself, and an
index of everyone's holdings that stays zero until the agent has an active subspace. All the GPs
have a squared exponential kernel and one grid of inducing points, so they are evaluated at once.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from tasks.arrays import Floats, Ints, Table
from tasks.generations.economy import Economy
from tasks.generations.life_cycle import Prior

INDUCING = (7, 5)  # points along each input
REACH, LENGTH_SCALE = 4.5, 3.0  # in standard deviations
LARGEST_DRIFT = 1.5  # of the inputs, in standard deviations, before they are standardized anew
SHARED_DIRECTIONS = 6
EVIDENCE_STEPS = 30
SHORTEST_SCALE = 0.1  # of a holding, as a share of the mean holding
LEAST_NOISE = 1e-2  # as a share of the prior variance


@dataclass(frozen=True)
class Forecasts(Table):
    """A row for each shock."""

    centres: Floats  # (shock, input, holding)
    scales: Floats
    level: Floats  # (shock, holding)
    weights: Floats  # (shock, holding, *INDUCING)
    # An index is holdings @ directions, summed with these loadings. A few directions serve all
    # agents, since each cares about the others only through next period's prices.
    directions: Floats  # (shock, holding, direction)
    loadings: Floats  # (shock, holding, direction)

    @classmethod
    def none(cls, economy: Economy) -> "Forecasts":
        """The prior alone."""
        shocks, count = len(economy.types), len(economy.owner)
        inputs, directions = np.zeros((shocks, 2, count)), np.zeros((shocks, count, 0))
        return cls(
            inputs,
            inputs + 1,
            inputs[:, 0],
            np.zeros((shocks, count, *INDUCING)),
            directions,
            directions,
        )

    @property
    def coefficients(self) -> Floats:
        return np.concatenate([self.level.ravel(), self.weights.ravel()])

    def with_coefficients(self, coefficients: Floats) -> "Forecasts":
        level, weights = np.split(coefficients, [self.level.size])
        return replace(
            self, level=level.reshape(self.level.shape), weights=weights.reshape(self.weights.shape)
        )

    def inputs(self, shock: int, holdings: Floats) -> Floats:
        """(input, n, holding), before they are standardized."""
        return np.array([holdings, holdings @ self.directions[shock] @ self.loadings[shock].T])

    def correction(self, shocks: Ints, holdings: Floats) -> Floats:
        """(3, n, holding): the GP's mean, and its slopes in the holding and in the index."""
        result = np.zeros((3, *holdings.shape))
        for z in np.unique(shocks).tolist():
            rows = shocks == z
            own, index = (self.inputs(z, holdings[rows]) - self.centres[z][:, None]) / self.scales[
                z
            ][:, None]
            (first, first_slope), (second, second_slope) = (
                _features(own.T, 0),
                _features(index.T, 1),
            )
            partial = first @ self.weights[z]  # (holding, n, inducing)
            result[0, rows] = self.level[z] + np.einsum("hni,hni->nh", partial, second)
            result[1, rows] = (
                np.einsum("hni,hni->nh", first_slope @ self.weights[z], second) / self.scales[z, 0]
            )
            result[2, rows] = np.einsum("hni,hni->nh", partial, second_slope) / self.scales[z, 1]
        return result


@cache
def _whitening(axis: int) -> tuple[Floats, Floats]:
    points = np.linspace(-REACH, REACH, INDUCING[axis])
    strengths, vectors = np.linalg.eigh(
        np.exp(-0.5 * (np.subtract.outer(points, points) / LENGTH_SCALE) ** 2)
    )
    return points, vectors / np.sqrt(strengths)


def _features(inputs: Floats, axis: int) -> tuple[Floats, Floats]:
    """Nystrom's features, whose inner products approximate the kernel, and their slopes."""
    points, whitening = _whitening(axis)
    offsets = (inputs[..., None] - points) / LENGTH_SCALE
    bumps = np.exp(-0.5 * offsets * offsets)
    return bumps @ whitening, (bumps * offsets) @ (-whitening / LENGTH_SCALE)


def fit(
    economy: Economy, prior: Prior, old: Forecasts, shock: int, holdings: Floats, targets: Floats
) -> Forecasts:
    """One shock's row, from the logarithms (n, holding) that it should forecast."""
    expected, _ = prior.log_forecast(economy, np.full(len(holdings), shock), holdings)
    labels, inputs = targets - expected, old.inputs(shock, holdings)
    centres, scales, level = inputs.mean(axis=1), inputs.std(axis=1) + 1e-12, labels.mean(axis=0)
    # An agent whose holding hardly varies would put all that prices do down to it. His demand
    # then turns flat or upward, and a temporary equilibrium may not exist.
    scales[0] = np.maximum(scales[0], SHORTEST_SCALE * prior.holdings.mean())
    moved = np.abs(centres - old.centres[shock]) / scales + np.abs(
        np.log(scales / old.scales[shock])
    )
    if moved.max() <= LARGEST_DRIFT:  # the same features, so that weights can be extrapolated
        centres, scales = old.centres[shock], old.scales[shock]
    own, index = (inputs - centres[:, None]) / scales[:, None]
    first, second = _features(own.T, 0)[0], _features(index.T, 1)[0]
    weights = [
        _regress((a[:, :, None] * b[:, None, :]).reshape(len(a), -1), y)
        for a, b, y in zip(first, second, (labels - level).T, strict=True)
    ]
    row = old[shock : shock + 1]
    return replace(
        row,
        centres=centres[None],
        scales=scales[None],
        level=level[None],
        weights=np.reshape(weights, row.weights.shape),
    )


def _regress(features: Floats, labels: Floats) -> Floats:
    """Posterior mean weights, with prior and noise variances of maximum marginal likelihood."""
    strengths, axes = np.linalg.eigh(features.T @ features)
    strengths, projected, total = (
        np.maximum(strengths, 0),
        labels @ features @ axes,
        labels @ labels,
    )
    ratio = 1.0  # of the noise to the prior variance
    for _ in range(EVIDENCE_STEPS):  # the fixed point of MacKay (1992)
        weights, used = projected / (strengths + ratio), (strengths / (strengths + ratio)).sum()
        misfit = max(total - weights @ (2 * projected - strengths * weights), 0)
        noise = misfit / max(len(labels) - used, 1)
        ratio = float(np.clip(noise * used / (weights @ weights + 1e-300), LEAST_NOISE, 1e9))
    return np.asarray(axes @ (projected / (strengths + ratio)))


def passed_down(economy: Economy, changes: Floats, holding_shares: Floats) -> Floats:
    """What younger agents will in time make of these mean changes (shock, holding) in forecasts.

    An agent who forecasts more marginal value consumes less, so his younger self should forecast
    more too. Left to the iteration, such news would travel one age at a time.
    """
    totals, everywhere = changes.copy(), np.arange(len(changes))
    spending = economy.fair_prices(everywhere, 1.0) @ economy.markets.T
    for agent in np.unique(economy.owner)[::-1].tolist():
        own, heirs = economy.owner == agent, economy.owner == agent + 1
        saved = 1 - 1 / (economy.ages - (agent + 1) % economy.ages)  # of a windfall, roughly
        response = saved * (spending * holding_shares * totals)[:, heirs].sum(axis=1)
        chances = economy.transition[:, None, :] * economy.pays[own]
        totals[:, own] += chances @ response / chances.sum(axis=2)
    return np.asarray(totals - changes)


def with_subspaces(old: Forecasts, leading: Floats) -> Forecasts:
    """With indices along these directions (shock, forecast, holding); zero for none."""
    axes = np.linalg.svd(leading, full_matrices=False)[2][:, :SHARED_DIRECTIONS].mT
    return replace(old, directions=np.ascontiguousarray(axes), loadings=leading @ axes)
