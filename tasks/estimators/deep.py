"""Regressors that are, or have, neural networks. Only `fit` needs PyTorch."""

from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from model_specs.errors import InputError
from tasks.arrays import Floats
from tasks.deep.committees import Committee, train_ensemble, train_with_dropout
from tasks.deep.extra import require_torch
from tasks.deep.kernel import train_kernel
from tasks.deep.subspace import train_subspace, train_to_the_elbow
from tasks.estimators import parameters
from tasks.estimators.bands import BandedRegressor
from tasks.estimators.gaussian import DesignRegressor
from tasks.gp.subspaces import MAX_DIMENSION
from tasks.gp.variational import learn_inducing

FEWEST = 5  # labels, so that one can be held out
MOST_EXACT, INDUCING = 2000, 200  # with more labels a deep kernel's GP is sparse, at so many points


class DeepActiveSubspaceRegressor(TransformerMixin, BandedRegressor):  # type: ignore[misc]
    """A network with a bottleneck, for many inputs of which a few curved combinations matter.

    The method is that of Tripathy and Bilionis (2018). Its band is as wide everywhere: the error
    on held-out labels, which counts as noise.

    Parameters
    ----------
    n_components
        The width of the bottleneck. By default the first at which one more would not halve the
        held-out error, or at which that is below a thousandth of the labels' variance.
    random_state
        A seed, a `numpy.random.RandomState`, or None for a new fit each time.
    steps
        Of training.

    Attributes
    ----------
    n_components_
        The width that was given or chosen.
    validation_errors_
        For each width that was tried, the held-out mean squared error over the labels' variance.

    Examples
    --------
    >>> import numpy as np, dyninc
    >>> X = np.random.default_rng(0).normal(size=(300, 5))
    >>> y = np.exp(-(X[:, 0] ** 2) - X[:, 1] ** 2)
    >>> model = dyninc.DeepActiveSubspaceRegressor(1, steps=500).fit(X[50:], y[50:])
    >>> model.transform(X).shape, model.score(X[:50], y[:50]) > 0.99
    ((300, 1), True)
    """

    def __init__(
        self, n_components: int | None = None, random_state: Any = 0, steps: int = 2000
    ) -> None:
        self.n_components, self.random_state, self.steps = n_components, random_state, steps

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Train the network, and choose its bottleneck if none was given.

        Parameters
        ----------
        X
            The inputs: (sample, feature).
        y
            A label for each input.
        """
        inputs, labels, seed, steps = _checked(self, X, y)
        if self.n_components is None:
            most = min(inputs.shape[1], MAX_DIMENSION)
            fitted, errors = train_to_the_elbow(inputs, labels, most, seed, steps)
        else:
            width = parameters.whole("n_components", self.n_components)
            fitted = train_subspace(inputs, labels, width, seed, steps=steps)
            errors = {width: fitted.validation_error}
        self._subspace, self.validation_errors_ = fitted, errors
        self.n_components_ = len(fitted.encoder.biases[-1])
        self.noise_variance_ = fitted.validation_error * np.var(labels)
        return self

    def transform(self, X: ArrayLike) -> Floats:
        """The coordinates at the bottleneck: (sample, component).

        Parameters
        ----------
        X
            The inputs: (sample, feature).
        """
        check_is_fitted(self)
        return self._subspace.encoder(validate_data(self, X, reset=False, dtype=float))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Names for the columns of `transform`.

        Parameters
        ----------
        input_features
            Not used.
        """
        check_is_fitted(self)
        return np.array([f"component{i}" for i in range(self.n_components_)], dtype=object)

    def _mean(self, points: Floats) -> Floats:
        return self._subspace.network(points)[:, 0]

    def _variance(self, points: Floats) -> Floats:
        return np.zeros(len(points))

    def _joint(self, points: Floats) -> Floats:
        return np.zeros((len(points), len(points)))

    def _noise(self, points: Floats) -> Floats:
        return np.full(len(points), self.noise_variance_)


class DeepKernelRegressor(DesignRegressor):
    """A GP on features that a network learns (Wilson, Hu, Salakhutdinov and Xing 2016).

    Parameters
    ----------
    n_components
        The number of features.
    random_state
        A seed, a `numpy.random.RandomState`, or None for a new fit each time.
    steps
        Of training.
    kernel
        A name that `Radial` takes.

    Attributes
    ----------
    noise_variance_
        In the labels' units.

    Examples
    --------
    >>> import numpy as np, dyninc
    >>> X = np.linspace(-1, 1, 60)[:, None]
    >>> model = dyninc.DeepKernelRegressor(steps=100).fit(X, 1 + 2 * (X[:, 0] > 0))
    >>> model.predict([[-0.2], [0.2]]).round().tolist()
    [1.0, 3.0]
    """

    def __init__(
        self,
        n_components: int = 2,
        random_state: Any = 0,
        steps: int = 500,
        kernel: str = "matern-5/2",
    ) -> None:
        self.n_components, self.random_state = n_components, random_state
        self.steps, self.kernel = steps, kernel

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Train the network and the GP together, and condition on the data.

        Parameters
        ----------
        X
            The inputs: (sample, feature).
        y
            A label for each input.
        """
        inputs, labels, seed, steps = _checked(self, X, y)
        width = parameters.whole("n_components", self.n_components)
        kernel = parameters.kernel_name(self.kernel)
        fitted = train_kernel(inputs, labels, width, kernel, seed, steps=steps)
        self._network = fitted.features
        if len(inputs) <= MOST_EXACT:
            return self._condition(fitted.design(inputs), labels)
        return self._condition(
            learn_inducing(self._features(inputs), labels, INDUCING, kernel), labels
        )

    def _features(self, points: Floats) -> Floats:
        return self._network(points)


class CommitteeRegressor(BandedRegressor):
    """The mean of several networks, which is as unsure as they disagree."""

    committee_: Committee

    def _mean(self, points: Floats) -> Floats:
        return self.committee_(points)[0].mean(axis=0)

    def _variance(self, points: Floats) -> Floats:
        return self.committee_(points)[0].var(axis=0)

    def _joint(self, points: Floats) -> Floats:
        return np.atleast_2d(np.cov(self.committee_(points)[0].T, bias=True))

    def _noise(self, points: Floats) -> Floats:
        return self.committee_(points)[1]


class DeepEnsembleRegressor(CommitteeRegressor):
    """Networks from several random starts (Lakshminarayanan, Pritzel and Blundell 2017).

    Each predicts a mean and a variance, so the noise may differ from one input to another.

    Parameters
    ----------
    n_estimators
        The number of networks.
    random_state
        A seed, a `numpy.random.RandomState`, or None for a new fit each time.
    steps
        Of training.

    Examples
    --------
    >>> import numpy as np, dyninc
    >>> X = np.linspace(1, 5, 400)[:, None]
    >>> y = np.random.default_rng(0).normal(X[:, 0], 0.02 * X[:, 0] ** 2)
    >>> model = dyninc.DeepEnsembleRegressor(steps=300).fit(X, y)
    >>> mean, std = model.predict([[2.0], [4.0]], return_std=True)
    >>> mean.round().tolist(), bool(std[1] > 2 * std[0])
    ([2.0, 4.0], True)
    """

    def __init__(self, n_estimators: int = 5, random_state: Any = 0, steps: int = 2000) -> None:
        self.n_estimators, self.random_state, self.steps = n_estimators, random_state, steps

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Train the networks.

        Parameters
        ----------
        X
            The inputs: (sample, feature).
        y
            A label for each input.
        """
        inputs, labels, seed, steps = _checked(self, X, y)
        members = parameters.whole("n_estimators", self.n_estimators, least=2)
        self.committee_ = train_ensemble(inputs, labels, members, seed, steps)
        return self


class DropoutRegressor(CommitteeRegressor):
    """Monte Carlo dropout (Gal and Ghahramani 2016): one network, with units off at random.

    Parameters
    ----------
    dropout
        The chance that a unit is off. A higher one widens the bands, and blurs the mean.
    n_passes
        How many thinned networks to average. They are drawn once, by `fit`.
    random_state
        A seed, a `numpy.random.RandomState`, or None for a new fit each time.
    steps
        Of training.

    Examples
    --------
    >>> import numpy as np, dyninc
    >>> X = np.linspace(0, 3, 100)[:, None]
    >>> model = dyninc.DropoutRegressor(steps=300).fit(X, X[:, 0] ** 2)
    >>> model.predict([[2.0]]).round().tolist()
    [4.0]
    """

    def __init__(
        self, dropout: float = 0.05, n_passes: int = 100, random_state: Any = 0, steps: int = 2000
    ) -> None:
        self.dropout, self.n_passes = dropout, n_passes
        self.random_state, self.steps = random_state, steps

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Train the network, and draw the passes.

        Parameters
        ----------
        X
            The inputs: (sample, feature).
        y
            A label for each input.
        """
        inputs, labels, seed, steps = _checked(self, X, y)
        if not (isinstance(self.dropout, Real) and 0 < self.dropout < 1):
            raise InputError(f"dropout: give a chance between 0 and 1, not {self.dropout!r}.")
        passes = parameters.whole("n_passes", self.n_passes, least=2)
        self.committee_ = train_with_dropout(inputs, labels, self.dropout, passes, seed, steps)
        return self


def _checked(
    estimator: BandedRegressor, X: ArrayLike, y: ArrayLike
) -> tuple[Floats, Floats, int, int]:
    """The inputs, the labels, the seed and the steps."""
    require_torch(type(estimator).__name__)
    seed, steps = (
        parameters.seed(estimator.random_state),
        parameters.whole("steps", estimator.steps),
    )
    return *estimator._data(X, y, FEWEST), seed, steps
