"""A regression of menus on promises, which is smooth and quick, and nearly feasible."""

import numpy as np

from tasks.arrays import Floats
from tasks.gp.regression import Design, GaussianProcess


def fit_menus(inputs: Floats, controls: Floats, promises: Floats, kernel: str) -> GaussianProcess:
    """One GP for all choices: each report's controls, and then its next promises."""
    from tasks.gp.likelihood import fit_covariance

    choices, doubt = np.dstack([controls, promises]).reshape(len(inputs), -1), np.zeros(len(inputs))
    return Design(inputs, fit_covariance(inputs, choices, doubt, kernel), doubt).fit(choices)


def fitted_menus(gp: GaussianProcess, promises: Floats) -> tuple[Floats, Floats]:
    """The controls (n, report, k), and the next promises (n, report, type)."""
    count, d = promises.shape
    choices = gp.mean(promises).reshape(count, d, -1)
    return choices[:, :, :-d], choices[:, :, -d:]
