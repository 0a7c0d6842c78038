"""Active learning and linear active subspaces, around any regressor."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin, clone
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from tasks.arrays import Floats
from tasks.estimators.bands import Prediction
from tasks.estimators.gaussian import GPRegressor
from tasks.gp.active_learning import reward_and_entropy
from tasks.gp.subspaces import spectral_gap, spectrum


class ActiveLearner(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A regressor that chooses where to evaluate a function, one input at a time.

    Parameters
    ----------
    function
        From inputs (sample, feature) to a label for each.
    candidates
        The inputs to choose from.
    count
        How many of them to label.
    acquisition
        The score of a candidate: "variance", or "paper" for Eq. (27) of Renner and Scheidegger
        (2022), which also favours a high mean.
    regressor
        One whose `predict` takes `return_std`. By default a `GPRegressor`.

    Attributes
    ----------
    X_, y_
        The first inputs and then the chosen ones, and their labels.

    Examples
    --------
    >>> import numpy as np, dyninc
    >>> candidates = np.linspace(0, 3, 50)[:, None]
    >>> learner = dyninc.ActiveLearner(lambda X: np.sin(X[:, 0]), candidates, count=5)
    >>> learner.fit([[0.0], [1.0], [3.0]]).X_.shape
    (8, 1)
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
        """Start from these inputs, and add the best candidate `count` times.

        Parameters
        ----------
        X
            The inputs: (sample, feature).
        y
            Their labels. By default `function` gives them.
        """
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
        """The mean at each input, or the mean and its standard deviation.

        Parameters
        ----------
        X
            The inputs: (sample, feature).
        return_std
            Whether to return the standard deviation too.
        """
        check_is_fitted(self)
        return self.regressor_.predict(X, return_std=return_std)


class ActiveSubspace(TransformerMixin, BaseEstimator):  # type: ignore[misc]
    """Projects inputs onto the directions in which a function changes most.

    Parameters
    ----------
    n_components
        The number of directions to keep. By default those before the widest gap in the spectrum.

    Attributes
    ----------
    components_
        The directions: (component, feature).
    eigenvalues_
        The mean squared slope in each direction, kept or not, from the largest down.

    Examples
    --------
    >>> import numpy as np, dyninc
    >>> X = np.random.default_rng(0).random((20, 3))
    >>> subspace = dyninc.ActiveSubspace(1).fit(X, gradients=np.tile([3, 4, 0], (20, 1)))
    >>> abs(subspace.components_).round(2).tolist()
    [[0.6, 0.8, 0.0]]
    """

    def __init__(self, n_components: int | None = None) -> None:
        self.n_components = n_components

    def fit(self, X: ArrayLike, y: Any = None, gradients: ArrayLike | None = None) -> Self:
        """Find the directions.

        Parameters
        ----------
        X
            The inputs: (sample, feature).
        y
            A label for each input. It is needed only without `gradients`.
        gradients
            The function's gradient at each input. By default those of a GP through the labels.
        """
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
        """The coordinates along the directions: (sample, component).

        Parameters
        ----------
        X
            The inputs: (sample, feature).
        """
        check_is_fitted(self)
        return np.asarray(validate_data(self, X, reset=False) @ self.components_.T)


class ActiveSubspaceRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A regressor on an `ActiveSubspace`, for many inputs of which few combinations matter.

    Parameters
    ----------
    n_components
        The number of directions to keep. By default those before the widest gap in the spectrum.
    regressor
        One whose `predict` takes `return_std`. By default a `GPRegressor`.

    Attributes
    ----------
    subspace_, regressor_
        The two fitted parts.

    Examples
    --------
    >>> import numpy as np, dyninc
    >>> X = np.random.default_rng(0).random((30, 10))
    >>> y, gradients = X.mean(axis=1) ** 2, np.outer(X.mean(axis=1), np.full(10, 0.2))
    >>> model = dyninc.ActiveSubspaceRegressor(1).fit(X, y, gradients)
    >>> model.predict(np.full((1, 10), 0.5)).round(2).tolist()
    [0.25]
    """

    def __init__(self, n_components: int | None = None, regressor: Any = None) -> None:
        self.n_components, self.regressor = n_components, regressor

    def fit(self, X: ArrayLike, y: ArrayLike, gradients: ArrayLike | None = None) -> Self:
        """Find the subspace, and fit the regressor on it.

        Parameters
        ----------
        X
            The inputs: (sample, feature).
        y
            A label for each input.
        gradients
            The function's gradient at each input. By default those of a GP through the labels.
        """
        inputs, labels = validate_data(self, X, y, y_numeric=True)
        self.subspace_ = ActiveSubspace(self.n_components).fit(inputs, labels, gradients)
        self.regressor_ = _cloned(self.regressor).fit(self.subspace_.transform(inputs), labels)
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Prediction:
        """The mean at each input, or the mean and its standard deviation.

        Parameters
        ----------
        X
            The inputs: (sample, feature).
        return_std
            Whether to return the standard deviation too.
        """
        check_is_fitted(self)
        projected = self.subspace_.transform(validate_data(self, X, reset=False))
        return self.regressor_.predict(projected, return_std=return_std)


def _cloned(regressor: BaseEstimator | None) -> BaseEstimator:
    return GPRegressor() if regressor is None else clone(regressor)
