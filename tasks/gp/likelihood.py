"""Hyperparameters by maximum marginal likelihood, through scikit-learn."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.optimize
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from tasks.arrays import Floats
from tasks.gp.profiles import KERNELS, profile
from tasks.gp.regression import Covariance, Design

MAX_FITTED_POINTS = 250  # the likelihood costs n^3, and a few hyperparameters need no more
MAX_OPTIMIZER_STEPS = 25
ROUNDING_NOISE = 2e-14
NOISE_LIMITS = (1e-9, 1e-2)  # relative to the variance of the labels
AMPLITUDE_LIMITS = (1e-2, 1e3)  # likewise
LENGTH_LIMITS = (0.02, 30.0)  # relative to the range of each input


class Radial(RBF):  # type: ignore[misc]
    """Any of the solver's kernels, as a scikit-learn kernel.

    Parameters
    ----------
    length_scale
        One number, or one for each input.
    length_scale_bounds
        (lowest, highest) for the search, or "fixed".
    name
        "squared-exponential", "matern-1/2", "matern-3/2", "matern-5/2", or
        "piecewise-polynomial-0", "-1" or "-2", which are zero beyond one length scale.

    Examples
    --------
    >>> import numpy as np, dyninc
    >>> kernel = dyninc.Radial(2.0, name="squared-exponential")
    >>> kernel(np.array([[0.0], [2.0]])).round(2).tolist()
    [[1.0, 0.61], [0.61, 1.0]]
    """

    def __init__(
        self,
        length_scale: Any = 1.0,
        length_scale_bounds: Any = (1e-5, 1e5),
        name: str = KERNELS[0],
    ) -> None:
        super().__init__(length_scale, length_scale_bounds)
        self.name = name

    def __call__(
        self, X: Floats, Y: Floats | None = None, eval_gradient: bool = False
    ) -> Floats | tuple[Floats, Floats]:
        if self.name not in KERNELS:
            raise ValueError(
                f"kernel: {self.name!r} is unknown. Choose from: {', '.join(KERNELS)}."
            )
        offsets = (X[:, None, :] - (X if Y is None else Y)[None, :, :]) / self.length_scale
        squares = offsets**2
        value, slope, _ = profile(KERNELS.index(self.name), X.shape[1], squares.sum(axis=2))
        if not eval_gradient:
            return value
        if self.hyperparameter_length_scale.fixed:
            return value, np.empty((*value.shape, 0))
        gradient = -slope[:, :, None] * squares  # in the logarithms of the length scales
        return value, gradient if self.anisotropic else gradient.sum(axis=2, keepdims=True)


@contextmanager
def quiet_optimizer() -> Iterator[None]:
    """Labels from a solver have next to no noise, so ending at a limit of the search is normal."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def fit_covariance(
    inputs: Floats, labels: Floats, doubt: Floats, kernel: str, previous: Covariance | None = None
) -> Covariance:
    """The likeliest covariance, searched for from `previous` if there is one."""
    chosen = np.linspace(0, len(inputs) - 1, min(len(inputs), MAX_FITTED_POINTS)).astype(int)
    spans = np.maximum(np.ptp(inputs, axis=0), 1e-6)
    variance = max(float(labels.var(axis=0).mean()), 1e-24 * float(np.mean(labels**2))) or 1e-24
    lengths, amplitude, noise = np.ones(len(spans)), 1.0, 1e-5
    if previous is not None:
        lengths, amplitude = previous.length_scales / spans, previous.amplitude / variance
        noise = previous.noise * amplitude

    prior = ConstantKernel(np.clip(amplitude, *AMPLITUDE_LIMITS), AMPLITUDE_LIMITS)
    prior *= Radial(np.clip(lengths, *LENGTH_LIMITS), LENGTH_LIMITS, kernel)
    prior += WhiteKernel(np.clip(noise, *NOISE_LIMITS), NOISE_LIMITS)
    regressor = GaussianProcessRegressor(prior, alpha=doubt[chosen] / variance, optimizer=_minimize)
    with quiet_optimizer():
        regressor.fit(
            inputs[chosen] / spans, (labels[chosen] - labels.mean(axis=0)) / np.sqrt(variance)
        )
    signal, white = regressor.kernel_.k1, regressor.kernel_.k2
    return Covariance(
        kernel,
        length_scales=np.asarray(signal.k2.length_scale * spans),
        amplitude=float(signal.k1.constant_value * variance),
        noise=float(white.noise_level / signal.k1.constant_value),
    )


def _minimize(
    objective: Callable[[Floats], tuple[float, Floats]], start: Floats, bounds: Floats
) -> tuple[Floats, float]:
    options = {"maxiter": MAX_OPTIMIZER_STEPS, "ftol": 1e-4}
    result = scipy.optimize.minimize(
        objective, start, jac=True, bounds=bounds, method="L-BFGS-B", options=options
    )
    return result.x, result.fun


def for_exact_labels(covariance: Covariance, inputs: Floats, labels: Floats) -> Covariance:
    """If the likeliest noise was the least that we search, go down to what rounding allows.

    The likelihood is mostly rounding there, so leave-one-out error shortens the length scales.
    """
    if covariance.noise * covariance.amplitude > 3 * NOISE_LIMITS[0] * labels.var(axis=0).mean():
        return covariance
    candidates = [
        replace(covariance, noise=ROUNDING_NOISE, length_scales=factor * covariance.length_scales)
        for factor in 0.7 ** np.arange(6)
    ]
    exact = np.zeros(len(inputs))
    return min(
        candidates, key=lambda c: np.linalg.norm(Design(inputs, c, exact).leave_one_out(labels))
    )
