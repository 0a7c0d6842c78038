"""A fitted Gaussian process: mean, variance and leave-one-out error."""

import threading
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist

from tasks.arrays import Floats
from tasks.gp.active_learning import spread_out
from tasks.gp.profiles import KERNELS, profile

CACHE_NUMBERS = 8000
JITTER = 1e-11  # on the diagonal of the inducing inputs' correlation


@dataclass(frozen=True)
class Covariance:
    """A kernel and its hyperparameters."""

    kernel: str
    length_scales: Floats  # (dimension,)
    amplitude: float  # the prior variance, in squared units of the labels
    noise: float  # the variance of the labels' noise, as a share of the amplitude

    def correlation(self, left: Floats, right: Floats) -> Floats:
        result = cdist(left / self.length_scales, right / self.length_scales, "sqeuclidean")
        rows = max(1, CACHE_NUMBERS // max(len(right), 1))
        for first in range(0, len(left), rows):  # in blocks, as the kernel makes many temporaries
            block = result[first : first + rows]
            block[:] = profile(KERNELS.index(self.kernel), len(self.length_scales), block)[0]
        return np.asarray(result)


@dataclass(frozen=True)
class Design:
    """Inputs and their factorized covariance: all of a GP that does not depend on the labels."""

    inputs: Floats  # (n, dimension)
    covariance: Covariance
    doubt: Floats  # (n,): each label's own noise variance, on top of the common one

    @cached_property
    def cholesky(self) -> Floats:
        matrix = self.covariance.correlation(self.inputs, self.inputs)
        noise = self.covariance.noise
        diagonal = matrix.diagonal() + self.doubt / self.covariance.amplitude
        while True:
            try:
                np.fill_diagonal(matrix, diagonal + noise)
                return np.asfortranarray(np.linalg.cholesky(matrix))
            except np.linalg.LinAlgError:
                if noise > 1:
                    raise
                noise = max(10 * noise, 1e-12)

    def solve(self, right: Floats) -> Floats:
        return np.asarray(scipy.linalg.cho_solve((self.cholesky, True), right, check_finite=False))

    def fit(self, labels: Floats, level: Floats | None = None) -> "GaussianProcess":
        """Labels are (n,), or (n, outputs) for several functions with one covariance.

        The prior mean is `level`, and by default that of the labels.
        """
        level = labels.mean(axis=0) if level is None else level
        weights = np.ascontiguousarray(self.solve(labels - level))
        return GaussianProcess(self.inputs, self.covariance, self.doubt, level, weights)

    def variance(self, points: Floats) -> Floats:
        """Of the function, without noise, at each point."""
        cross = self.covariance.correlation(self.inputs, points)
        explained = scipy.linalg.solve_triangular(self.cholesky, cross, lower=True)
        return np.asarray(self.covariance.amplitude * np.maximum(1 - (explained**2).sum(axis=0), 0))

    def joint(self, points: Floats) -> Floats:
        """The covariance of the function's values at the points."""
        cross = self.covariance.correlation(self.inputs, points)
        explained = scipy.linalg.solve_triangular(self.cholesky, cross, lower=True)
        prior = self.covariance.correlation(points, points)
        return np.asarray(self.covariance.amplitude * (prior - explained.T @ explained))

    def leave_one_out(self, labels: Floats) -> Floats:
        """Each label minus its prediction from the others (Rasmussen and Williams, Eq. (5.12))."""
        return np.asarray((self.fit(labels).weights.T / self._inverse_diagonal).T)

    @cached_property
    def _inverse_diagonal(self) -> Floats:
        inverse = scipy.linalg.lapack.dtrtri(self.cholesky, lower=True)[0]
        return np.asarray(np.einsum("mn,mn->n", inverse, inverse))


@dataclass(frozen=True)
class SparseDesign(Design):
    """Labels at `data`, summarized at the fewer `inputs` by the posterior of Titsias (2009).

    For n labels and m inducing inputs it takes n m^2 operations and n m numbers.
    """

    data: Floats
    data_doubt: Floats

    @cached_property
    def cholesky(self) -> Floats:
        """The inducing values are the function's own, so they have no noise."""
        return Design(self.inputs, replace(self.covariance, noise=JITTER), self.doubt).cholesky

    @cached_property
    def _regression(self) -> tuple[Floats, Floats, Floats]:
        """Whitened features (m, n), each label's precision, and the posterior's Cholesky factor."""
        cross = self.covariance.correlation(self.inputs, self.data)
        features = scipy.linalg.solve_triangular(self.cholesky, cross, lower=True, overwrite_b=True)
        noise = max(self.covariance.noise, JITTER)
        precision = 1 / (noise + self.data_doubt / self.covariance.amplitude)
        posterior = np.eye(len(features)) + (features * precision) @ features.T
        return features, precision, np.linalg.cholesky(posterior)

    def solve(self, right: Floats) -> Floats:
        features, precision, factor = self._regression
        white = scipy.linalg.cho_solve(
            (factor, True), features @ (precision * right.T).T, check_finite=False
        )
        return np.asarray(
            scipy.linalg.solve_triangular(
                self.cholesky, white, trans="T", lower=True, check_finite=False
            )
        )

    @cached_property
    def _leverage(self) -> Floats:
        features, precision, factor = self._regression
        return np.asarray(
            precision
            * (scipy.linalg.solve_triangular(factor, features, lower=True) ** 2).sum(axis=0)
        )

    def leave_one_out(self, labels: Floats) -> Floats:
        misses = labels - self.fit(labels).mean(self.data)
        return np.asarray((misses.T / np.maximum(1 - self._leverage, 1e-12)).T)


def design_of(inputs: Floats, covariance: Covariance, doubt: Floats, inducing: int) -> Design:
    """With at most `inducing` inputs. A recent design is reused, with its factorization."""
    key = (
        inputs.tobytes(),
        doubt.tobytes(),
        covariance.length_scales.tobytes(),
        covariance.kernel,
        covariance.amplitude,
        covariance.noise,
        inducing,
    )
    with _RECENT_LOCK:
        design = _RECENT.pop(key, None)
    if design is None and len(inputs) <= inducing:
        design = Design(inputs, covariance, doubt)
    elif design is None:
        chosen = spread_out(inputs, inducing)
        design = SparseDesign(chosen, covariance, np.zeros(len(chosen)), inputs, doubt)
    with _RECENT_LOCK:
        _RECENT[key] = design
        while len(_RECENT) > RECENT_DESIGNS:
            del _RECENT[next(iter(_RECENT))]
    return design


RECENT_DESIGNS = 12
_RECENT: dict[object, Design] = {}
_RECENT_LOCK = threading.Lock()


@dataclass(frozen=True)
class GaussianProcess:
    inputs: Floats
    covariance: Covariance
    doubt: Floats
    level: Floats  # the constant prior mean
    weights: Floats

    def mean(self, points: Floats) -> Floats:
        # Not BLAS, whose rounding would depend on how many points are asked for at once.
        cross = self.covariance.correlation(points, self.inputs)
        return np.asarray(self.level + np.einsum("pn,n...->p...", cross, self.weights))

    def variance(self, points: Floats) -> Floats:
        return Design(self.inputs, self.covariance, self.doubt).variance(points)
