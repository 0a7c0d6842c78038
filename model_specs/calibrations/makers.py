"""The model at each calibration: from a function of the parameters, or with keys changed."""

import copy
import inspect
import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from model_specs.catalog import loading
from model_specs.errors import InputError, suggestion
from model_specs.schema import ModelSpec, Source

# The rest of a model that was made from functions or arrays is settled when it is made.
FREE_TERMS = ("beta", "principal_discount", "reservation_utility")
NO_PARAMETERS = ("kind", "solver", "source")
ADVICE = " To vary another, give a function that takes it as a keyword and returns the model."


@dataclass(frozen=True)
class Maker:
    make: Callable[..., object]
    check: Callable[[str], object]  # raises an InputError for a name that is no parameter
    source: Source | None = None

    def model(self, parameters: Mapping[str, Any]) -> ModelSpec:
        try:
            model = self.make(**parameters)
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            raise InputError(f"{type(error).__name__}: {error}") from None
        if not isinstance(model, ModelSpec):
            raise InputError(f"make_model: it returned {model!r:.80}. Return a model.")
        return model.model_copy(update={"source": None})


@contextmanager
def maker_of(source: Any) -> Iterator[Maker]:
    """From a function, a model, or what `load_model` takes."""
    if isinstance(source, ModelSpec):
        yield _of_model(source)
    elif callable(source):
        yield _of_function(source)
    elif not isinstance(source, str | os.PathLike):
        raise InputError(f"make_model: {source!r:.80} is neither a function nor a model.")
    elif in_python := loading.python_target(source):
        with loading.python_file(in_python[0]) as (names, origin):
            target = names.get(in_python[1])
            if callable(target) and inspect.signature(target).parameters:
                yield replace(_of_function(target), source=origin)
            else:
                yield _of_model(loading.model_named(in_python[1], names, origin))
    else:
        table, folder = loading.file_table(source)
        fields = loading.file_kind(table).model_fields
        defaults = {key: field.default for key, field in fields.items()}
        yield _of_table(table, defaults, lambda own: loading.model_from_file_table(own, folder))


def _of_function(function: Callable[..., object]) -> Maker:
    arguments = inspect.signature(function).parameters.values()
    names = [a.name for a in arguments if a.kind in (a.POSITIONAL_OR_KEYWORD, a.KEYWORD_ONLY)]
    if isinstance(kind := getattr(function, "func", function), type) and issubclass(
        kind, ModelSpec
    ):
        names, takes_any = list(kind.model_fields), False
    else:
        takes_any = any(argument.kind == argument.VAR_KEYWORD for argument in arguments)

    def check(name: str) -> None:
        if name not in names and not takes_any:
            raise InputError(
                f"{name}: the function takes no such keyword. {suggestion(name, names)}"
            )

    return Maker(function, check)


def _of_model(model: ModelSpec) -> Maker:
    is_free = type(model) in loading.FROM_FILES
    # Where any entry may be varied, each must be written out, even if it repeats another.
    plain = json.loads(json.dumps(model.model_dump())) if is_free else model.model_dump(mode="json")
    table = {**plain, "solver": model.solver}
    open_keys = table if is_free else {key: table[key] for key in FREE_TERMS if key in table}
    maker = _of_table(
        table,
        open_keys,
        lambda own: loading.model_from_table({**own, **model.large_arrays()}),
        "" if is_free else ADVICE,
    )
    return replace(maker, source=model.source)


def _of_table(
    table: dict[str, Any],
    defaults: Mapping[str, Any],
    build: Callable[[dict[str, Any]], ModelSpec],
    advice: str = "",
) -> Maker:
    keys = [key for key in defaults if key not in NO_PARAMETERS]

    def place(own: dict[str, Any], name: str) -> tuple[Any, Any]:
        """The list or table that holds a parameter such as `agents[0].share`, and its key there."""
        first, *rest = re.findall(r"[^.\[\]]+", name) or [name]
        if first not in keys:
            known = suggestion(first, keys) if keys else ""
            raise InputError(f"{name}: the model has no such parameter. {known}{advice}")
        holder: Any = own
        key: str | int = first
        types = own.get("types", ())
        if rest and first not in own and isinstance(defaults[first], tuple):
            own[first] = list(defaults[first])
        for part in rest:
            holder = holder.get(key) if isinstance(holder, dict) else holder[key]
            types = holder.get("types", types) if isinstance(holder, dict) else types
            key = _key(holder, part, types, name)
        return holder, key

    def make(**parameters: Any) -> ModelSpec:
        own = copy.deepcopy(table)
        for name in sorted(parameters, key=len):  # a whole list before an entry of it
            holder, key = place(own, name)
            holder[key] = copy.deepcopy(parameters[name])
        return build(own)

    return Maker(make, lambda name: place(copy.deepcopy(table), name))


def _key(holder: Any, part: str, types: list[str], name: str) -> str | int:
    """An entry of a list goes by its position, its type's name or its own name."""
    if isinstance(holder, dict):
        known = {key: key for key in holder}
    elif isinstance(holder, list):
        named = [entry.get("name") if isinstance(entry, dict) else None for entry in holder]
        labels = types if len(types) == len(holder) and not any(named) else named
        known = {str(label): i for i, label in enumerate(labels) if label}
        known |= {str(i): i for i in range(len(holder))}
    else:
        raise InputError(f"{name}: the model has no list there. Vary the whole of it.")
    if part not in known:
        raise InputError(
            f"{name}: the model has no {part!r} there. {suggestion(part, list(known))}"
        )
    return known[part]  # type: ignore[no-any-return]
