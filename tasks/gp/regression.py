"""A fitted Gaussian process: mean, variance and leave-one-out error."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.spatial.distance import cdist

from tasks.arrays import Floats
from tasks.gp.profiles import KERNELS, profile


@dataclass(frozen=True)
class Covariance:
    """A kernel and its hyperparameters."""

    kernel: str
    length_scales: Floats  # (dimension,)
    amplitude: float  # the prior variance, in squared units of the labels
    noise: float  # the variance of the labels' noise, as a share of the amplitude

    def correlation(self, left: Floats, right: Floats) -> Floats:
        squared = cdist(left / self.length_scales, right / self.length_scales, "sqeuclidean")
        return np.asarray(profile(KERNELS.index(self.kernel), len(self.length_scales), squared)[0])


@dataclass(frozen=True)
class Design:
    """Inputs and their factorized covariance: all of a GP that does not depend on the labels."""

    inputs: Floats  # (n, dimension)
    covariance: Covariance
    doubt: Floats  # (n,): each label's own noise variance, on top of the common one

    @cached_property
    def cholesky(self) -> Floats:
        matrix = self.covariance.correlation(self.inputs, self.inputs)
        matrix += np.diag(self.doubt / self.covariance.amplitude)
        noise = self.covariance.noise
        while True:
            try:
                return np.asarray(np.linalg.cholesky(matrix + noise * np.eye(len(matrix))))
            except np.linalg.LinAlgError:
                if noise > 1:
                    raise
                noise = max(10 * noise, 1e-12)

    def solve(self, right: Floats) -> Floats:
        return np.asarray(scipy.linalg.cho_solve((self.cholesky, True), right, check_finite=False))

    def fit(self, labels: Floats) -> "GaussianProcess":
        """Labels are (n,), or (n, outputs) for several functions with one covariance."""
        level = labels.mean(axis=0)
        weights = np.ascontiguousarray(self.solve(labels - level))
        return GaussianProcess(self.inputs, self.covariance, self.doubt, level, weights)

    def variance(self, points: Floats) -> Floats:
        """Of the function, without noise, at each point."""
        cross = self.covariance.correlation(self.inputs, points)
        explained = scipy.linalg.solve_triangular(self.cholesky, cross, lower=True)
        return np.asarray(self.covariance.amplitude * np.maximum(1 - (explained**2).sum(axis=0), 0))

    def leave_one_out(self, labels: Floats) -> Floats:
        """Each label minus its prediction from the others (Rasmussen and Williams, Eq. (5.12))."""
        inverse = scipy.linalg.lapack.dtrtri(self.cholesky, lower=True)[0]
        return np.asarray(self.fit(labels).weights / (inverse**2).sum(axis=0))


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
