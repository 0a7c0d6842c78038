"""Utility functions. They take numbers, arrays, or the variables of a model's functions."""

from typing import Any, TypeVar, cast

import numpy as np

from model_specs.formulas.stand_ins import Traced, Unsupported, where

Amount = TypeVar("Amount")  # a number, an array or a variable


def crra(consumption: Amount, risk_aversion: Any) -> Amount:
    """Constant relative risk aversion g: c^(1-g) below 1, log c at 1, and c^(1-g)/(1-g) above.

    Parameters
    ----------
    consumption
        A number, an array, or a variable of a model's function.
    risk_aversion
        A number, or a parameter of a dynamic program whose limits are on one side of 1.

    Examples
    --------
    >>> import dyninc
    >>> dyninc.crra(4.0, 2)
    -0.25
    """
    amount: Any = consumption
    if not isinstance(risk_aversion, Traced):
        if risk_aversion == 1:
            return cast(Amount, np.log(amount))
        power = amount ** (1 - risk_aversion)
        return cast(Amount, power if risk_aversion < 1 else power / (1 - risk_aversion))
    if risk_aversion.limits and risk_aversion.limits[0] <= 1 <= risk_aversion.limits[1]:
        raise Unsupported(
            "gives crra a risk aversion that can be 1, where utility has a pole. Keep the limits "
            "to one side of it, as in (1.1, 5)"
        )
    power = amount ** (1 - risk_aversion)
    others = where(risk_aversion < 1, power, power / (1 - risk_aversion))
    return cast(
        Amount,
        others if risk_aversion.limits else where(risk_aversion == 1, np.log(amount), others),
    )


def cara(consumption: Amount, risk_aversion: Any) -> Amount:
    """Constant absolute risk aversion g: -exp(-g c).

    Parameters
    ----------
    consumption
        A number, an array, or a variable of a model's function.
    risk_aversion
        A number, or a parameter of a dynamic program.

    Examples
    --------
    >>> import dyninc
    >>> float(dyninc.cara(0.0, 2))
    -1.0
    """
    return cast(Amount, -np.exp(-risk_aversion * consumption))
