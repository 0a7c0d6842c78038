"""Turns a user's plain functions into formulas, by calling them on stand-ins for numbers."""

from __future__ import annotations

import inspect
import unicodedata
from collections.abc import Callable, Mapping
from functools import lru_cache
from types import FunctionType
from typing import Any

import numpy as np

from model_specs.errors import InputError, suggestion
from model_specs.formulas.evaluation import Formula, kinks
from model_specs.formulas.stand_ins import (
    ALLOWED,
    Branches,
    Unsupported,
    formula_of,
)

Function = Callable[..., Any]  # a user's, whose arguments are found by their names


def as_identifier(name: str) -> str:
    """Python reads look-alike letters in code as one, such as the two forms of phi."""
    return unicodedata.normalize("NFKC", name)


def signature_of(function: Any) -> inspect.Signature:
    """Finding it takes longer than most functions do, and some are called thousands of times."""
    find = _recent_signature if isinstance(function, FunctionType) else inspect.signature
    return find(function)


_recent_signature = lru_cache(maxsize=16)(inspect.signature)


def call_by_name(function: Any, field: str, available: Mapping[str, Any], where: str = "") -> Any:
    """Call a user's function with those of the available arguments that it names."""
    if not callable(function):
        raise InputError(f"model.{field}: give a function of any of: {', '.join(available)}.")
    try:
        parameters = signature_of(function).parameters.values()
    except ValueError:
        raise InputError(f"model.{field}: give a function with named arguments.") from None
    arguments = dict(available) if any(p.kind is p.VAR_KEYWORD for p in parameters) else {}
    given = {as_identifier(name): name for name in available}
    for parameter in parameters:
        if parameter.name in given:
            arguments.pop(given[parameter.name], None)
            arguments[parameter.name] = available[given[parameter.name]]
        elif parameter.default is parameter.empty and parameter.kind is not parameter.VAR_KEYWORD:
            raise InputError(
                f"model.{field}: its argument {parameter.name!r} is unknown. "
                + ("It needs a horizon. " if parameter.name == "period" else "")
                + suggestion(parameter.name, list(available))
            )
    try:
        with np.errstate(all="ignore"):
            return function(**arguments)
    except Unsupported as error:
        raise InputError(f"model.{field}:{where} it {error}.") from None
    except Exception as error:
        hint = f" A variable allows {ALLOWED}." if isinstance(error, TypeError) else ""
        if isinstance(error, LookupError) and isinstance(arguments.get("period"), int):
            hint = " A profile needs an entry for each period of the horizon, counted from 0."
        raise InputError(
            f"model.{field}:{where} it raised {type(error).__name__}: {error}.{hint}"
        ) from None


def trace(function: Any, field: str, available: Mapping[str, Any], where: str = "") -> Formula:
    """The formula of a smooth function that gives one number."""
    formulas = formulas_of(call_by_name(function, field, available, where), field, where)
    if len(formulas) != 1:
        raise InputError(f"model.{field}:{where} it gives {len(formulas)} numbers. Return one.")
    if kinks(formulas[0]):
        raise InputError(f"model.{field}:{where} it {Branches()}.")
    return formulas[0]


def formulas_of(result: Any, field: str, where: str = "") -> tuple[Formula, ...]:
    """From what a function gave: a number, or any nesting of lists and arrays of them."""
    if isinstance(result, list | tuple) or (isinstance(result, np.ndarray) and result.ndim):
        return tuple(formula for part in result for formula in formulas_of(part, field, where))
    try:
        return (formula_of(result),)
    except Unsupported as error:
        raise InputError(f"model.{field}:{where} it {error}.") from None
