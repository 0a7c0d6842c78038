"""The one exception for bad input, and its wording for validation failures."""

import difflib
from collections.abc import Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

Schema = TypeVar("Schema", bound=BaseModel)


class InputError(ValueError):
    """Something the user gave is unusable. The message names the field and the fix.

    Examples
    --------
    >>> import dyninc
    >>> try:
    ...     dyninc.Mixture.exact([[0.5, 0.5]])
    ... except dyninc.InputError as error:
    ...     print(error)
    transition: give a row and a column for each type.
    """


class Infeasible(InputError):
    """The model is well formed, but no choice meets its constraints."""


class InputNotice(UserWarning):
    """Something the user gave was adjusted, in the way that they surely meant.

    Examples
    --------
    To refuse such input, as a row of probabilities that was rounded:

    >>> import warnings, dyninc
    >>> warnings.simplefilter("error", dyninc.InputNotice)
    """


def suggestion(word: str, choices: list[str]) -> str:
    """A sentence that points from a wrong name to the right ones."""
    close = difflib.get_close_matches(word.lower(), choices, n=1)
    guess = f"Did you mean {close[0]!r}? " if close else ""
    return f"{guess}Choose from: {', '.join(choices)}."


def validated(schema: type[Schema], values: Mapping[str, Any], section: str) -> Schema:
    """Build `schema` from `values`, or raise an InputError with a line for each mistake."""
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        raise explain(error, schema, section) from None


def explain(error: ValidationError, schema: type[BaseModel], section: str) -> InputError:
    """Reword pydantic's report in terms of the keys that the user wrote."""
    lines: list[str] = []
    for mistake in error.errors():
        path = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in mistake["loc"])
        if mistake["type"] == "too_short" and lines:
            continue  # only because the entries before were refused
        if mistake["type"] == "extra_forbidden":
            known = suggestion(str(mistake["loc"][-1]), _keys(schema, mistake["loc"][:-1]))
            lines.append(f"{section}{path}: unknown key. {known}")
        elif mistake["type"] == "missing":
            lines.append(f"{section}{path}: missing. Add it.")
        elif mistake["type"] == "value_error":
            # A check across fields has no location, and starts its message with the field.
            lines.append(f"{section}{path}{': ' if path else '.'}{mistake['ctx']['error']}")
        else:
            reason = mistake["msg"].replace("Input should", "should")
            lines.append(f"{section}{path}: {reason}, but is {mistake['input']!r:.80}.")
    return InputError("\n".join(lines))


def _keys(schema: Any, location: tuple[str | int, ...]) -> list[str]:
    """The keys of the table at `location`, which may be one of a list of tables."""
    for key in location:
        if isinstance(key, str):
            schema = schema.model_fields[key].annotation
            while get_args(schema):
                schema = get_args(schema)[0]
    return [key for key, field in schema.model_fields.items() if not field.exclude]
