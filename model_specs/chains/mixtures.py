"""Chains with few degrees of freedom: the mixtures of Fukushima and Waki (2011), Eq. (4)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from model_specs.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

Floats = NDArray[np.float64]
FIT_STEPS = 4000  # fixed, since a stored run's states are relative to the fit that it was made with
SMALLEST = 1e-300


@dataclass(frozen=True, eq=False)
class Mixture:
    """From type i the agent draws a density k with `weights[i, k]`, and from it his next type.

    A contract then needs one promise for each density, however many types there are. Pass a
    mixture to `contract_model` as its `transition`.

    Parameters
    ----------
    weights
        For each of N previous types, the probabilities of the K densities.
    densities
        For each of the K densities, the probabilities of the N types.

    Examples
    --------
    >>> import dyninc
    >>> mixture = dyninc.Mixture(
    ...     weights=[[1, 0], [0.5, 0.5], [0, 1]], densities=[[0.8, 0.2, 0], [0, 0.2, 0.8]]
    ... )
    >>> mixture.order, mixture.transition[1].tolist()
    (2, [0.4, 0.2, 0.4])
    """

    weights: Floats  # (previous type, K)
    densities: Floats  # (K, type)

    def __post_init__(self) -> None:
        for name in ("weights", "densities"):
            object.__setattr__(self, name, _stochastic(getattr(self, name), name))
        if self.weights.shape != self.densities.shape[::-1]:
            raise InputError(
                f"weights: has shape {self.weights.shape}, and densities {self.densities.shape}. "
                "For N types and K densities, give N rows of K weights and K rows of N."
            )

    @property
    def order(self) -> int:
        """The number of densities, K."""
        return len(self.densities)

    @property
    def transition(self) -> Floats:
        """The chain that it stands for: (previous type, type)."""
        return self.weights @ self.densities

    @classmethod
    def exact(cls, transition: ArrayLike) -> Mixture:
        """Any chain, with a density for each type.

        Parameters
        ----------
        transition
            The chain: a row of probabilities for each previous type.

        Examples
        --------
        >>> import dyninc
        >>> dyninc.Mixture.exact([[0.9, 0.1], [0.2, 0.8]]).order
        2
        """
        matrix = _chain(transition)
        return cls(np.eye(len(matrix)), matrix)

    @classmethod
    def fit(cls, transition: ArrayLike, order: int) -> Mixture:
        """A mixture close to a chain: a local minimum of `divergence`, by the EM algorithm.

        Parameters
        ----------
        transition
            The chain: a row of probabilities for each previous type.
        order
            The number of densities, from 1 to the number of types.

        Examples
        --------
        >>> import dyninc
        >>> _, chain = dyninc.tauchen(7, persistence=0.8, shock_std=0.1)
        >>> dyninc.Mixture.fit(chain, order=3).densities.shape
        (3, 7)
        """
        target = _chain(transition)
        if order not in range(1, len(target) + 1):
            raise InputError(f"order: give a whole number from 1 to the {len(target)} types.")
        if order == len(target):
            return cls.exact(target)
        law = np.maximum(stationary_law(target), 1e-12)
        ranks, centres = law.cumsum() - law / 2, (np.arange(order) + 0.5) / order
        starts = [np.exp(-(((ranks[:, None] - centres) * order) ** 2)) + 1e-3]
        starts += list(np.random.default_rng(0).random((3, len(target), order)))
        fits = _expectation_maximization(law[:, None] * target, np.array(starts))
        # Rounding must not choose between two starts that found the same mixture.
        return min(fits, key=lambda fit: round(fit.divergence(target), 9))

    def with_transitory(self, probabilities: ArrayLike) -> Mixture:
        """Adds an independent shock at no cost in order. Types run (0, 0), (0, 1), ..., (1, 0).

        Parameters
        ----------
        probabilities
            Of each level of the new shock, which is the second of each pair.

        Examples
        --------
        >>> import dyninc
        >>> wider = dyninc.Mixture.exact([[0.9, 0.1], [0.2, 0.8]]).with_transitory([0.5, 0.5])
        >>> wider.order, wider.transition[0].tolist()
        (2, [0.45, 0.45, 0.05, 0.05])
        """
        shock = _stochastic([probabilities], "transitory probabilities")
        return Mixture(
            np.repeat(self.weights, shock.size, axis=0),
            np.asarray(np.kron(self.densities, shock), float),
        )

    def divergence(self, transition: ArrayLike) -> float:
        """The Kullback-Leibler divergence from a chain, averaged over its long-run law: Eq. (16).

        Parameters
        ----------
        transition
            The chain to compare with. A move that it never makes counts for nothing.

        Examples
        --------
        >>> import dyninc
        >>> chain = [[0.9, 0.1], [0.1, 0.9]]
        >>> round(dyninc.Mixture.fit(chain, order=1).divergence(chain), 3)
        0.368
        """
        target = _chain(transition)
        ratios = np.log(np.maximum(target, SMALLEST) / np.maximum(self.transition, SMALLEST))
        return float(stationary_law(target) @ (target * ratios).sum(axis=1))

    def quality(self, transition: ArrayLike, values: ArrayLike, lags: int = 10) -> xr.Dataset:
        """Moments under a target chain and under this mixture, along a dimension `chain`.

        They are the `stationary_law`, `conditional_mean`, `conditional_variance` and
        `autocorrelation`. The `divergence` is beside them.

        Parameters
        ----------
        transition
            The target chain.
        values
            What the moments are of: a number for each type, such as its log income.
        lags
            The longest lag of the autocorrelation.

        Examples
        --------
        >>> import dyninc
        >>> chain = [[0.9, 0.1], [0.1, 0.9]]
        >>> quality = dyninc.Mixture.exact(chain).quality(chain, values=[-1, 1])
        >>> quality.autocorrelation.sel(lag=1).values.round(2).tolist()
        [0.8, 0.8]
        """
        import xarray as xr

        target, x = _chain(transition), np.asarray(values, dtype=float)
        if not (len(target),) == x.shape == self.weights.shape[:1]:
            raise InputError(f"values: give one for each of the {len(self.weights)} types.")
        parts = []
        for chain in (target, self.transition):
            law = stationary_law(chain)
            centred = x - law @ x
            ahead = [np.linalg.matrix_power(chain, lag) @ centred for lag in range(lags + 1)]
            moments = {
                "stationary_law": ("value", law),
                "conditional_mean": ("value", chain @ x),
                "conditional_variance": ("value", chain @ x**2 - (chain @ x) ** 2),
                "autocorrelation": ("lag", np.array(ahead) @ (law * centred) / (law @ centred**2)),
            }
            parts.append(xr.Dataset(moments, coords={"value": x, "lag": np.arange(lags + 1)}))
        result = xr.concat(parts, "chain").assign_coords(chain=["target", "mixture"])
        return result.assign(divergence=self.divergence(target))


def tauchen(
    states: int, persistence: float, shock_std: float, width: float = 3.0
) -> tuple[Floats, Floats]:
    """A grid and a Markov chain on it for x' = persistence * x + a normal shock (Tauchen 1986).

    Parameters
    ----------
    states
        The number of points of the grid.
    persistence
        The autocorrelation, between -1 and 1.
    shock_std
        The standard deviation of the shock.
    width
        How far the grid reaches to each side of zero, in long-run standard deviations of x.

    Examples
    --------
    >>> import dyninc
    >>> grid, chain = dyninc.tauchen(3, persistence=0.6, shock_std=0.8)
    >>> grid.round(2).tolist(), chain.shape
    ([-3.0, 0.0, 3.0], (3, 3))
    """
    from scipy.special import ndtr

    if not (states >= 2 and abs(persistence) < 1 and shock_std > 0 and width > 0):
        raise InputError(
            "tauchen: give states >= 2, |persistence| < 1, shock_std > 0 and width > 0."
        )
    grid = np.linspace(-width, width, states) * shock_std / np.sqrt(1 - persistence**2)
    edges = np.array([-np.inf, *(grid[1:] + grid[:-1]) / 2, np.inf])
    z = (edges - persistence * grid[:, None]) / shock_std
    # Differences near 1 would round to zero, so each cell is measured from its nearer tail.
    return grid, np.where(z[:, :-1] > 0, -np.diff(ndtr(-z)), np.diff(ndtr(z)))


def stationary_law(transition: Floats) -> Floats:
    """The long-run law from a uniform start. Squaring keeps tiny probabilities accurate."""
    power = (transition + np.eye(len(transition))) / 2  # staying put at times rules out cycles
    for _ in range(60):
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)
    return np.asarray(power.mean(axis=0))


def _expectation_maximization(joint: Floats, weights: Floats) -> list[Mixture]:
    """From several starts (start, type, K) at once. `joint` is the law of successive types."""

    def rows_of_one(values: Floats) -> Floats:
        values = values + 1e-100  # keeps the arithmetic out of the slow denormal range
        return np.asarray(values / values.sum(axis=-1, keepdims=True))

    weights = rows_of_one(weights)
    densities = rows_of_one(weights.mT @ joint)
    for _ in range(FIT_STEPS):
        surprise = joint / (weights @ densities)
        weights = rows_of_one(weights * (surprise @ densities.mT))
        surprise = joint / (weights @ densities)
        densities = rows_of_one(densities * (weights.mT @ surprise))
    return [Mixture(w, p) for w, p in zip(weights, densities, strict=True)]


def _stochastic(values: Any, name: str) -> Floats:
    try:
        matrix = np.array(values, dtype=float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if matrix.ndim != 2 or not (
        matrix.size and (matrix >= 0).all() and np.allclose(matrix.sum(axis=1), 1, 0, 1e-9)
    ):
        raise InputError(f"{name}: give rows of probabilities of equal length, each summing to 1.")
    return np.asarray(matrix / matrix.sum(axis=1, keepdims=True))


def _chain(transition: ArrayLike) -> Floats:
    matrix = _stochastic(transition, "transition")
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError("transition: give a row and a column for each type.")
    return matrix
