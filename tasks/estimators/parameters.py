"""Checks of an estimator's parameters. By scikit-learn's convention, `fit` makes them."""

from numbers import Integral
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from model_specs.errors import InputError, suggestion
from tasks.gp.profiles import KERNELS


def whole(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name}: give a whole number of at least {least}, not {value!r}.")
    return int(value)


def kernel_name(kernel: Any) -> str:
    if not isinstance(kernel, str) or kernel not in KERNELS:
        raise InputError(f"kernel: {kernel!r} is unknown. {suggestion(str(kernel), list(KERNELS))}")
    return kernel


def generator(random_state: Any) -> np.random.RandomState:
    try:
        return check_random_state(random_state)
    except ValueError:
        raise InputError(
            "random_state: give None, a numpy.random.RandomState, or a whole number from 0 to "
            f"2**32 - 1, not {random_state!r}."
        ) from None


def seed(random_state: Any) -> int:
    return int(generator(random_state).randint(2**31))
