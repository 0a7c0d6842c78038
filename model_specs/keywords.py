"""A builder's keywords, checked in the words that a model file's keys are."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from model_specs.errors import InputError, suggestion

Keywords = ParamSpec("Keywords")
Model = TypeVar("Model")


def checks_keywords(build: Callable[Keywords, Model]) -> Callable[Keywords, Model]:
    """An unknown or a missing keyword is an InputError with advice, not Python's TypeError."""
    parameters = inspect.signature(build).parameters

    @wraps(build)
    def checked(*arguments: Keywords.args, **keywords: Keywords.kwargs) -> Model:
        if arguments:
            raise InputError(f"model: name each argument of {build.__name__}, as in beta=0.95.")
        for key in keywords:
            if key not in parameters:
                raise InputError(f"model.{key}: unknown key. {suggestion(key, list(parameters))}")
        for key, parameter in parameters.items():
            if parameter.default is parameter.empty and key not in keywords:
                raise InputError(f"model.{key}: missing. Add it.")
        return build(*arguments, **keywords)

    return checked
