"""Priors on a scikit-learn kernel's hyperparameters, and the search for the posterior's mode."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.optimize

from model_specs.errors import InputError, suggestion
from tasks.arrays import Floats

TAIL = 1e-9  # the search leaves out this much of a prior's mass on each side
INSIDE, STEP = 1e-5, 1e-6  # in a hyperparameter's logarithm


@dataclass(frozen=True)
class Prior:
    """On the entries `where` of a kernel's `theta`, which holds logarithms."""

    where: slice
    distribution: Any

    @classmethod
    def of(cls, name: str, distribution: Any, where: slice) -> Self:
        field, count = f"priors[{name!r}]", where.stop - where.start
        try:
            median, lowest = distribution.ppf(0.5), distribution.support()[0]
            distribution.logpdf(median)
        except (AttributeError, TypeError):
            raise InputError(
                f"{field}: give a continuous distribution of scipy.stats with its parameters, "
                "such as scipy.stats.lognorm(0.5, scale=2)."
            ) from None
        if np.shape(median) not in ((), (1,), (count,)):
            raise InputError(f"{field}: give each parameter as one number, or as {count}.")
        if not np.all(lowest >= 0):
            raise InputError(
                f"{field}: give a distribution of positive numbers, such as a lognorm or a gamma."
            )
        return cls(where, distribution)

    def log_density(self, logs: Floats) -> Floats:
        return np.asarray(self.distribution.logpdf(np.exp(logs)))

    @property
    def middle(self) -> Floats:
        return np.asarray(np.log(self.distribution.ppf(0.5)))

    @property
    def limits(self) -> Floats:
        """(..., 2), and a little inside, since a density may end abruptly."""
        low, high = (np.log(self.distribution.ppf(share) + 1e-300) for share in (TAIL, 1 - TAIL))
        low, high = np.maximum(low, self.middle + np.log(TAIL)) + INSIDE, high - INSIDE
        return np.stack([np.minimum(low, self.middle), np.maximum(high, self.middle)], axis=-1)


def priors_on(kernel: Any, distributions: Mapping[str, Any]) -> list[Prior]:
    """A name is a hyperparameter's full one, or its last part, for all that have that."""
    if not isinstance(distributions, Mapping):
        raise InputError("priors: give a dictionary from a hyperparameter's name to its prior.")
    places, first = {}, 0
    for each in kernel.hyperparameters:
        if not each.fixed:
            places[each.name] = slice(first, first := first + each.n_elements)
    short = {full: full.rpartition("__")[2] for full in places}
    priors: dict[str, Prior] = {}
    for name in sorted(distributions, key=lambda name: name in places):  # so a full name prevails
        matches = [full for full in places if name in (full, short[full])]
        if not matches:
            known = suggestion(str(name), list(dict.fromkeys([*short.values(), *places])))
            fix = known if places else "Give its kernel bounds to search within."
            raise InputError(f"priors: the GP has no free hyperparameter {name!r}. {fix}")
        priors |= {full: Prior.of(name, distributions[name], places[full]) for full in matches}
    return list(priors.values())


def posterior_mode(
    priors: list[Prior],
    surprise: Callable[[Floats], tuple[float, Floats]],
    start: Floats,
    bounds: Floats,
) -> tuple[Floats, float]:
    """With `priors` bound, an optimizer for scikit-learn. A prior replaces the kernel's bounds."""

    def objective(theta: Floats) -> tuple[float, Floats]:
        value, slopes = surprise(theta)
        for prior in priors:
            below, at, above = (prior.log_density(theta[prior.where] + h) for h in (-STEP, 0, STEP))
            value -= at.sum()
            slopes[prior.where] -= (above - below) / (2 * STEP)
        return value, slopes

    bounds, middle = bounds.copy(), start.copy()
    for prior in priors:
        bounds[prior.where], middle[prior.where] = prior.limits, prior.middle
    results = [
        scipy.optimize.minimize(objective, each, jac=True, bounds=bounds, method="L-BFGS-B")
        for each in (middle, np.clip(start, *bounds.T))
    ]
    best = min(results, key=lambda result: result.fun)
    return best.x, best.fun
