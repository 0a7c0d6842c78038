"""What all regressors with bands share: `predict` and `sample_y`, as scikit-learn's GP has them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from model_specs.errors import InputError
from tasks.arrays import Floats
from tasks.estimators import parameters

Prediction = Floats | tuple[Floats, Floats]  # the mean, and its spread if that is asked for
BLOCK = 2000  # inputs that are predicted at once, to bound the memory


class _BothSpreads(InputError, RuntimeError):
    """scikit-learn raises a RuntimeError."""


class BandedRegressor(RegressorMixin, BaseEstimator, ABC):  # type: ignore[misc]
    """A subclass gives the function's mean, variance and covariance, and the fitted noise."""

    @abstractmethod
    def _mean(self, points: Floats) -> Floats: ...

    @abstractmethod
    def _variance(self, points: Floats) -> Floats: ...

    @abstractmethod
    def _joint(self, points: Floats) -> Floats: ...

    @abstractmethod
    def _noise(self, points: Floats) -> Floats: ...

    def predict(
        self,
        X: ArrayLike,
        return_std: bool = False,
        return_cov: bool = False,
        *,
        noise: bool = True,
    ) -> Prediction:
        """The mean at each input, alone or with a measure of its spread.

        Parameters
        ----------
        X
            The inputs: (sample, feature).
        return_std
            Whether to return the standard deviations too.
        return_cov
            Whether to return the covariance too: (sample, sample).
        noise
            Whether the spread includes the noise that was fitted, as that of a new label does.
        """
        check_is_fitted(self)
        if return_std and return_cov:
            raise _BothSpreads("return_std, return_cov: ask for at most one of them.")
        points = validate_data(self, X, reset=False, dtype=float)
        mean = _in_blocks(self._mean, points)
        if not (return_std or return_cov):
            return mean
        added = _in_blocks(self._noise, points) if noise else np.zeros(len(points))
        if return_cov:
            return mean, self._joint(points) + np.diag(added)
        return mean, np.sqrt(_in_blocks(self._variance, points) + added)

    def sample_y(
        self, X: ArrayLike, n_samples: int = 1, random_state: Any = 0, *, noise: bool = True
    ) -> Floats:
        """Normal draws with the mean and covariance of `predict`: (sample, draw).

        Parameters
        ----------
        X
            The inputs: (sample, feature).
        n_samples
            How many draws to make.
        random_state
            A seed, a `numpy.random.RandomState`, or None for new draws each time.
        noise
            Whether the draws include the noise that was fitted. Without it they are smooth.
        """
        count, rng = parameters.whole("n_samples", n_samples), parameters.generator(random_state)
        mean, covariance = self.predict(X, return_cov=True, noise=noise)
        # Rounding leaves eigenvalues just below zero, and NumPy's test of them depends on units.
        return rng.multivariate_normal(mean, covariance, count, check_valid="ignore").T

    def _data(self, X: ArrayLike, y: ArrayLike, fewest: int = 1) -> tuple[Floats, Floats]:
        inputs, labels = validate_data(
            self, X, y, y_numeric=True, dtype=float, ensure_min_samples=fewest
        )
        return inputs, labels.astype(float)


def _in_blocks(function: Callable[[Floats], Floats], points: Floats) -> Floats:
    return np.concatenate([function(points[i : i + BLOCK]) for i in range(0, len(points), BLOCK)])
