"""The variational sparse GP of Titsias (2009), whose inducing points are learnt.

Let Q be the correlation of the n labels that m inducing points explain, s the noise and a the
amplitude. The log marginal likelihood is at least

    log N(labels | 0, a (Q + s I)) - (n - trace Q) / (2 s),

with equality if the inducing points are the inputs. The bound is maximized over those points, the
length scales and the noise, and `a` has a closed form. A step takes n m^2 operations.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.linalg
import scipy.optimize
from scipy.spatial.distance import cdist

from tasks.arrays import Floats
from tasks.gp.active_learning import spread_out
from tasks.gp.profiles import KERNELS, profile
from tasks.gp.regression import (
    CACHE_NUMBERS,
    JITTER,
    Covariance,
    Design,
    GaussianProcess,
    SparseDesign,
)

NOISE_LIMITS = (JITTER, 1e3)  # relative to the amplitude
LENGTH_LIMITS = (0.005, 100.0)  # relative to the range of each input
ROUGH_POINTS, ROUGH_POINTS_EACH = 2000, 12  # a first search uses so many, or so many for each of m
FINAL_SHARE = 0.1  # of the steps, which are then taken on all the labels


@dataclass(frozen=True)
class VariationalDesign(SparseDesign):
    """A sparse design whose variance counts what the data leave unknown of the inducing values."""

    @classmethod
    def of(cls, inducing: Floats, covariance: Covariance, data: Floats) -> Self:
        return cls(inducing, covariance, np.zeros(len(inducing)), data, np.zeros(len(data)))

    @property
    def posterior(self) -> "Posterior":
        return Posterior(self.inputs, self.covariance, self.cholesky, self._regression[2])

    def variance(self, points: Floats) -> Floats:
        return self.posterior.variance(points)

    def joint(self, points: Floats) -> Floats:
        return self.posterior.joint(points)


@dataclass(frozen=True)
class Posterior:
    """How unsure a sparse GP is of the function, without noise. It holds none of the data."""

    inducing: Floats
    covariance: Covariance
    prior_factor: Floats  # Cholesky's, of the inducing values' correlation
    precision_factor: Floats  # Cholesky's, of their posterior precision once they are whitened

    def _parts(self, points: Floats) -> tuple[Floats, Floats]:
        """What the inducing values would explain if they were known, and what is left of that."""
        cross = self.covariance.correlation(self.inducing, points)
        explained = scipy.linalg.solve_triangular(self.prior_factor, cross, lower=True)
        left = scipy.linalg.solve_triangular(self.precision_factor, explained, lower=True)
        return explained, left

    def variance(self, points: Floats) -> Floats:
        explained, left = ((part**2).sum(axis=0) for part in self._parts(points))
        return np.asarray(self.covariance.amplitude * (np.maximum(1 - explained, 0) + left))

    def joint(self, points: Floats) -> Floats:
        """The covariance of the function's values at the points."""
        explained, left = self._parts(points)
        prior = self.covariance.correlation(points, points)
        return self.covariance.amplitude * (prior - explained.T @ explained + left.T @ left)


def learn_inducing(
    inputs: Floats,
    labels: Floats,
    count: int,
    kernel: str,
    previous: Design | GaussianProcess | None = None,
    steps: int = 150,
) -> VariationalDesign:
    """Up to `count` inducing points and a covariance, searched for from `previous` if it is given.

    Labels are (n,), or (n, outputs) for several functions with one covariance.
    """
    centre, spans = inputs.mean(axis=0), np.ptp(inputs, axis=0)
    spans = np.where(spans > 0, spans, 1.0)
    points, columns = (inputs - centre) / spans, labels.reshape(len(labels), -1)
    size = float(np.sqrt(columns.var(axis=0).mean())) or 1.0
    columns = (columns - columns.mean(axis=0)) / size
    # Shuffled, as every so-manyth row of a grid or a panel may be alike.
    rough = np.random.default_rng(0).permutation(len(points))
    rough = rough[: max(ROUGH_POINTS, ROUGH_POINTS_EACH * count)]

    if previous is None:
        lengths, noise = np.full(len(spans), 0.25 * np.sqrt(len(spans))), 0.05
        inducing = spread_out(points[rough], count)
        found = _search(kernel, points[rough], columns[rough], inducing, lengths, noise, 20, False)
        # Now that it is known which inputs matter, spread the points along those.
        lengths, noise = found[1:]
        inducing = spread_out(points[rough] / lengths, count) * lengths
    else:
        lengths, noise = previous.covariance.length_scales / spans, previous.covariance.noise
        inducing = (previous.inputs - centre) / spans
    found = _search(kernel, points[rough], columns[rough], inducing, lengths, noise, steps)
    if len(rough) < len(points):
        found = _search(kernel, points, columns, *found, int(np.ceil(FINAL_SHARE * steps)))

    inducing, lengths, noise = found
    amplitude = bound(kernel, points / lengths, columns, inducing / lengths, noise).amplitude
    covariance = Covariance(kernel, lengths * spans, amplitude * size**2, noise)
    return VariationalDesign.of(centre + inducing * spans, covariance, inputs)


@dataclass(frozen=True)
class Bound:
    """The bound at the best amplitude, and its slopes."""

    value: float
    amplitude: float
    by_inducing: Floats  # (m, dimension)
    by_log_lengths: Floats  # (dimension,)
    by_log_noise: float


def bound(kernel: str, points: Floats, labels: Floats, inducing: Floats, noise: float) -> Bound:
    """For centred labels (n, outputs), with all points measured in length scales."""
    (n, outputs), identity = labels.shape, np.eye(len(inducing))
    own, own_slopes = _correlation(kernel, inducing, inducing)
    cross, cross_slopes = _correlation(kernel, points, inducing)
    factor = np.linalg.cholesky(own + JITTER * identity)
    whitening = scipy.linalg.solve_triangular(factor, identity, lower=True)
    features = scipy.linalg.blas.dtrmm(1.0, whitening, cross.T, lower=True, overwrite_b=True).T
    gram = features.T @ features / noise
    posterior = scipy.linalg.cho_factor(identity + gram, lower=True)
    doubt = scipy.linalg.cho_solve(posterior, identity)
    white = scipy.linalg.cho_solve(posterior, features.T @ labels / noise)
    misses = labels - features @ white
    misfit = float(np.sum(misses**2)) / noise
    amplitude = max((misfit + float(np.sum(white**2))) / labels.size, 1e-30)
    unexplained = n / noise - np.trace(gram)
    log_determinant = n * np.log(noise) + 2 * np.log(posterior[0].diagonal()).sum()
    value = (
        -outputs / 2 * (n * np.log(2 * np.pi * np.e * amplitude) + log_determinant + unexplained)
    )

    # The slopes in each correlation, and from them in each distance.
    known = outputs * (identity - doubt)
    by_cross = features @ (known @ whitening / noise)
    by_cross += misses @ (white.T @ whitening / (amplitude * noise))
    by_cross *= cross_slopes
    by_own = -whitening.T @ (white @ white.T / amplitude + known @ gram) @ whitening * own_slopes
    by_own = (by_own + by_own.T) / 2
    pulls = by_cross.T @ points
    by_inducing = (by_cross.sum(axis=0) + by_own.sum(axis=0))[:, None] * inducing
    by_inducing -= pulls + by_own @ inducing
    by_points = by_cross.sum(axis=1) @ points**2 - (pulls * inducing).sum(axis=0)
    free = n - len(inducing) + np.trace(doubt)
    return Bound(
        float(value),
        amplitude,
        by_inducing,
        by_log_lengths=-(by_inducing * inducing).sum(axis=0) - by_points,
        by_log_noise=float(misfit / amplitude - outputs * (free - unexplained)) / 2,
    )


def _correlation(kernel: str, left: Floats, right: Floats) -> tuple[Floats, Floats]:
    """k and k'(r)/r."""
    values = cdist(left, right, "sqeuclidean")
    slopes, rows = np.empty_like(values), max(1, CACHE_NUMBERS // len(right))
    for first in range(0, len(left), rows):
        block = slice(first, first + rows)
        values[block], slopes[block], _ = profile(
            KERNELS.index(kernel), left.shape[1], values[block]
        )
    return values, slopes


def _search(
    kernel: str,
    points: Floats,
    labels: Floats,
    inducing: Floats,
    lengths: Floats,
    noise: float,
    steps: int,
    may_move: bool = True,
) -> tuple[Floats, Floats, float]:
    """Better inducing points, length scales and noise."""
    dimension = len(lengths)
    limits = np.log([NOISE_LIMITS, *[LENGTH_LIMITS] * dimension]).T
    logs = np.clip(np.log([noise, *lengths]), *limits)
    # A point affects few labels and a length scale all, so the points get the longer stride.
    stride = may_move * np.minimum(np.exp(logs[1:]), 1.0) * len(inducing) ** (0.5 - 1 / dimension)

    def unpack(unknowns: Floats) -> tuple[Floats, Floats, float]:
        moves = unknowns[1 + dimension :].reshape(inducing.shape)
        return inducing + stride * moves, np.exp(unknowns[1 : 1 + dimension]), np.exp(unknowns[0])

    def loss(unknowns: Floats) -> tuple[float, Floats]:
        moved, lengths, noise = unpack(unknowns)
        try:
            at = bound(kernel, points / lengths, labels, moved / lengths, noise)
        except np.linalg.LinAlgError:  # a step too long for rounding, which the search takes back
            return 1e3, np.zeros_like(unknowns)
        by_moves = (at.by_inducing * stride / lengths).ravel()
        slopes = np.concatenate([[at.by_log_noise], at.by_log_lengths, by_moves])
        return -at.value / labels.size, -slopes / labels.size

    result = scipy.optimize.minimize(
        loss,
        np.append(logs, np.zeros(inducing.size)),
        jac=True,
        bounds=[*limits.T, *[(None, None)] * inducing.size],
        method="L-BFGS-B",
        options={"maxiter": steps, "maxfun": 2 * steps, "maxcor": 20, "ftol": 1e-7, "gtol": 1e-6},
    )
    return unpack(result.x)
