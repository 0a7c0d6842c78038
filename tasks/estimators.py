"""The GP, active learning and active subspaces as scikit-learn estimators. This module is public.

Kernels are scikit-learn's, so they add and multiply: `Radial(...) * RBF(...) + DotProduct()`.
"""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin, clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from tasks.arrays import Floats
from tasks.gp.active_learning import reward_and_entropy
from tasks.gp.likelihood import Radial, quiet_optimizer
from tasks.gp.subspaces import spectral_gap, spectrum

__all__ = ["ActiveLearner", "ActiveSubspace", "ActiveSubspaceRegressor", "GPRegressor", "Radial"]


Prediction = Floats | tuple[Floats, Floats]  # the mean, and its standard deviation if asked for


class GPRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Hyperparameters by marginal likelihood, and leave-one-out errors for free.

    `kernel` is a scikit-learn kernel, or the name of one of the solver's, which gets a length
    scale for each input. `noise` is a share of the labels' variance.
    """

    def __init__(self, kernel: Any = "matern-5/2", noise: float = 1e-8, restarts: int = 0) -> None:
        self.kernel, self.noise, self.restarts = kernel, noise, restarts

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        inputs, labels = validate_data(self, X, y, y_numeric=True, dtype=float)
        kernel = self.kernel
        if isinstance(kernel, str):
            spans = np.where(np.ptp(inputs, axis=0) > 0, np.ptp(inputs, axis=0), 1.0)
            kernel = ConstantKernel(1.0, (1e-2, 1e4)) * Radial(
                spans / 2, np.outer(spans, [0.02, 100]), kernel
            )
        options = {"normalize_y": True, "n_restarts_optimizer": self.restarts, "random_state": 0}
        with quiet_optimizer():
            self.process_ = GaussianProcessRegressor(kernel, alpha=self.noise, **options).fit(
                inputs, labels
            )
        self.kernel_ = self.process_.kernel_
        inverse = scipy.linalg.solve_triangular(self.process_.L_, np.eye(len(inputs)), lower=True)
        self.leave_one_out_ = np.std(labels) * self.process_.alpha_ / (inverse**2).sum(axis=0)
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Prediction:
        check_is_fitted(self)
        with quiet_optimizer():
            return self.process_.predict(validate_data(self, X, reset=False), return_std=return_std)


class ActiveLearner(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Labels `count` of the `candidates` with `function`, each the best by the score so far.

    The `acquisition` is "variance", or "paper" for Eq. (27) of Renner and Scheidegger (2022).
    """

    def __init__(
        self,
        function: Callable[[Floats], ArrayLike],
        candidates: ArrayLike,
        count: int = 10,
        acquisition: str = "variance",
        regressor: Any = None,
    ) -> None:
        self.function, self.candidates, self.count = function, candidates, count
        self.acquisition, self.regressor = acquisition, regressor

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """From these first inputs. `X_` and `y_` end up with them and the chosen ones, in order."""
        if self.acquisition not in ("variance", "paper"):
            raise ValueError(
                f"acquisition: {self.acquisition!r} is unknown. Give variance or paper."
            )
        self.X_, candidates = validate_data(self, X), check_array(self.candidates)
        self.y_ = np.ravel(self.function(self.X_) if y is None else y)
        self.regressor_ = _cloned(self.regressor).fit(self.X_, self.y_)
        for _ in range(min(self.count, len(candidates))):
            mean, std = self.regressor_.predict(candidates, return_std=True)
            best = int(
                np.argmax(
                    std if self.acquisition == "variance" else reward_and_entropy(mean, std**2)
                )
            )
            self.X_ = np.vstack([self.X_, candidates[best]])
            self.y_ = np.append(self.y_, self.function(candidates[best : best + 1]))
            candidates = np.delete(candidates, best, axis=0)
            self.regressor_.fit(self.X_, self.y_)
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Prediction:
        check_is_fitted(self)
        return self.regressor_.predict(X, return_std=return_std)


class ActiveSubspace(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Projects onto the directions of large gradients, by default up to the spectral gap."""

    def __init__(self, n_components: int | None = None) -> None:
        self.n_components = n_components

    def fit(self, X: ArrayLike, y: Any = None, gradients: ArrayLike | None = None) -> Self:
        """Without `gradients` at the inputs, those of a GP through the labels `y` stand in."""
        inputs = validate_data(self, X, dtype=float)
        if gradients is None:
            gp, steps = (
                GPRegressor().fit(inputs, y),
                1e-4 * np.maximum(np.ptp(inputs, axis=0), 1e-4),
            )
            rises = [
                np.subtract(gp.predict(inputs + step), gp.predict(inputs - step))
                for step in np.diag(steps)
            ]
            gradients = np.transpose(rises) / (2 * steps)
        slopes = check_array(gradients)
        if slopes.shape[1] != inputs.shape[1]:
            raise ValueError(f"gradients: give {inputs.shape[1]} columns, one for each input.")
        self.eigenvalues_, vectors = spectrum(slopes)
        self.components_ = vectors.T[: self.n_components or spectral_gap(self.eigenvalues_)[0]]
        self.n_components_ = len(self.components_)
        return self

    def transform(self, X: ArrayLike) -> Floats:
        check_is_fitted(self)
        return np.asarray(validate_data(self, X, reset=False) @ self.components_.T)


class ActiveSubspaceRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A GP on an active subspace."""

    def __init__(self, n_components: int | None = None, regressor: Any = None) -> None:
        self.n_components, self.regressor = n_components, regressor

    def fit(self, X: ArrayLike, y: ArrayLike, gradients: ArrayLike | None = None) -> Self:
        inputs, labels = validate_data(self, X, y, y_numeric=True)
        self.subspace_ = ActiveSubspace(self.n_components).fit(inputs, labels, gradients)
        self.regressor_ = _cloned(self.regressor).fit(self.subspace_.transform(inputs), labels)
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Prediction:
        check_is_fitted(self)
        projected = self.subspace_.transform(validate_data(self, X, reset=False))
        return self.regressor_.predict(projected, return_std=return_std)


def _cloned(regressor: BaseEstimator | None) -> BaseEstimator:
    return GPRegressor() if regressor is None else clone(regressor)
