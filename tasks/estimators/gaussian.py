"""The exact GP, and the sparse one for many labels."""

from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Kernel, WhiteKernel

from model_specs.errors import InputError
from tasks.arrays import Floats
from tasks.estimators import parameters
from tasks.estimators.bands import BandedRegressor
from tasks.gp.likelihood import Radial, quiet_optimizer
from tasks.gp.priors import posterior_mode, priors_on
from tasks.gp.regression import Design
from tasks.gp.variational import VariationalDesign, learn_inducing


class GPRegressor(BandedRegressor):
    """A Gaussian process, with hyperparameters by marginal likelihood.

    Parameters
    ----------
    kernel
        A scikit-learn kernel, or a name that `Radial` takes, which gets a length scale for each
        input.
    noise
        The variance of the noise, as a share of the labels' variance, or None to fit it.
    restarts
        How many more searches for the hyperparameters to make, from random starts.
    priors
        A distribution of `scipy.stats` for any of the hyperparameters, by name. They then maximize
        the likelihood times these densities. A named kernel has "length_scale", in the inputs'
        units, and "constant_value", the function's variance. That and a fitted "noise_level" are
        shares of the labels' variance.

    Attributes
    ----------
    kernel_
        The fitted kernel.
    leave_one_out_
        Each label, less its prediction from all the others.

    Examples
    --------
    >>> import numpy as np, dyninc
    >>> X = np.linspace(0, 3, 12)[:, None]
    >>> gp = dyninc.GPRegressor().fit(X, np.sin(X[:, 0]))
    >>> gp.predict([[1.0]]).round(2).tolist()
    [0.84]
    >>> gp.sample_y([[1.0], [4.0]], n_samples=5).shape
    (2, 5)
    """

    def __init__(
        self,
        kernel: Any = "matern-5/2",
        noise: float | None = 1e-8,
        restarts: int = 0,
        priors: Mapping[str, Any] | None = None,
    ) -> None:
        self.kernel, self.noise, self.restarts, self.priors = kernel, noise, restarts, priors

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Choose the hyperparameters, and condition on the data.

        Parameters
        ----------
        X
            The inputs: (sample, feature).
        y
            A label for each input.
        """
        inputs, labels = self._data(X, y)
        kernel = self._first_kernel(inputs)
        process = GaussianProcessRegressor(
            kernel,
            alpha=0.0 if self.noise is None else self.noise,
            normalize_y=True,
            n_restarts_optimizer=parameters.whole("restarts", self.restarts, least=0),
            random_state=0,
        )
        if self.priors is not None:
            process.set_params(optimizer=partial(posterior_mode, priors_on(kernel, self.priors)))
        with quiet_optimizer():
            self.process_ = process.fit(inputs, labels)
        self.kernel_, self._label_variance = process.kernel_, np.var(labels) or 1.0
        inverse = scipy.linalg.solve_triangular(process.L_, np.eye(len(inputs)), lower=True)
        self.leave_one_out_ = np.std(labels) * process.alpha_ / (inverse**2).sum(axis=0)
        return self

    def _first_kernel(self, inputs: Floats) -> Any:
        kernel = self.kernel
        if not isinstance(kernel, Kernel):
            spans = np.where(np.ptp(inputs, axis=0) > 0, np.ptp(inputs, axis=0), 1.0)
            kernel = ConstantKernel(1.0, (1e-2, 1e4)) * Radial(
                spans / 2, np.outer(spans, [0.02, 100]), parameters.kernel_name(kernel)
            )
        if self.noise is None:
            return kernel + WhiteKernel(0.1, (1e-8, 10.0))
        noise = np.asarray(self.noise)
        if noise.dtype.kind not in "fiu" or not np.all(np.isfinite(noise) & (noise >= 0)):
            raise InputError(
                f"noise: give a variance of at least 0, or None to fit it, not {self.noise!r}."
            )
        return kernel

    def _mean(self, points: Floats) -> Floats:
        return self.process_.predict(points)

    def _variance(self, points: Floats) -> Floats:
        with quiet_optimizer():
            total = self.process_.predict(points, return_std=True)[1] ** 2
        return np.maximum(total - self._noise(points), 0)

    def _joint(self, points: Floats) -> Floats:
        return self.process_.predict(points, return_cov=True)[1] - np.diag(self._noise(points))

    def _noise(self, points: Floats) -> Floats:
        """A white kernel adds to a point's own variance, but not to its covariance with a copy."""
        blocks = np.array_split(points, 1 + len(points) // 50)
        white = [np.diag(self.kernel_(block) - self.kernel_(block, block)) for block in blocks]
        return self._label_variance * np.maximum(np.concatenate(white), 0)


class DesignRegressor(BandedRegressor):
    """A GP of the solver's own kind, on some features of the inputs."""

    def _features(self, points: Floats) -> Floats:
        return points

    def _condition(self, design: Design, labels: Floats) -> Self:
        self._gp = design.fit(labels)
        self._posterior = design.posterior if isinstance(design, VariationalDesign) else design
        self.noise_variance_ = design.covariance.noise * design.covariance.amplitude
        return self

    def _mean(self, points: Floats) -> Floats:
        return self._gp.mean(self._features(points))

    def _variance(self, points: Floats) -> Floats:
        return self._posterior.variance(self._features(points))

    def _joint(self, points: Floats) -> Floats:
        return self._posterior.joint(self._features(points))

    def _noise(self, points: Floats) -> Floats:
        return np.full(len(points), self.noise_variance_)


class SparseGPRegressor(DesignRegressor):
    """The variational GP of Titsias (2009), for more labels than an exact GP can take.

    A few inducing points stand in for the data. They, the length scales and the noise are fitted.

    Parameters
    ----------
    n_inducing
        The most inducing points. Memory grows with this times the number of labels.
    kernel
        A name that `Radial` takes. It gets a length scale for each input.
    steps
        The most steps of the search.

    Attributes
    ----------
    inducing_points_
        (point, feature)
    length_scales_, noise_variance_
        In the units of the inputs, and of the labels.
    leave_one_out_
        Each label, less its prediction from all the others.

    Examples
    --------
    >>> import numpy as np, dyninc
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(0, 3, (3000, 1))
    >>> gp = dyninc.SparseGPRegressor(10).fit(X, rng.normal(np.sin(X[:, 0]), 0.1))
    >>> np.round(gp.predict([[1.0]], return_std=True), 1).tolist()
    [[0.8], [0.1]]
    """

    def __init__(self, n_inducing: int = 200, kernel: str = "matern-5/2", steps: int = 150) -> None:
        self.n_inducing, self.kernel, self.steps = n_inducing, kernel, steps

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Choose the inducing points and the hyperparameters, and condition on the data.

        Parameters
        ----------
        X
            The inputs: (sample, feature).
        y
            A label for each input.
        """
        inputs, labels = self._data(X, y, fewest=2)
        design = learn_inducing(
            inputs,
            labels,
            parameters.whole("n_inducing", self.n_inducing),
            parameters.kernel_name(self.kernel),
            steps=parameters.whole("steps", self.steps),
        )
        self.inducing_points_, self.length_scales_ = design.inputs, design.covariance.length_scales
        self.leave_one_out_ = design.leave_one_out(labels)
        return self._condition(design, labels)
