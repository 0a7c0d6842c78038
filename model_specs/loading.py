"""From a built-in name, a TOML file or a stored description to a model."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from model_specs.errors import InputError, suggestion
from model_specs.files import read_toml
from model_specs.hidden_endowment import HiddenEndowment
from model_specs.schema import ModelSpec

KINDS: dict[str, type[ModelSpec]] = {"hidden-endowment": HiddenEndowment}


def builtin_files() -> dict[str, Path]:
    """The built-in models by name. The first line of each file describes it."""
    files = (Path(__file__).parent / "builtin").glob("*.toml")
    return dict(sorted((file.stem, file) for file in files))


def load_model(source: str | os.PathLike[str]) -> ModelSpec:
    """The model with this built-in name, or in this TOML file."""
    builtins = builtin_files()
    name = os.fspath(source)
    path = builtins.get(name.lower(), Path(name))
    if not os.path.exists(path):
        raise InputError(
            f"model: {name!r} is neither a file nor a built-in model. "
            + suggestion(name, list(builtins))
        )
    tables = read_toml(path)
    for key, table in tables.items():
        if key not in ("model", "solver") or not isinstance(table, dict):
            raise InputError(f"{key}: unknown key in {path}. Put keys under [model] or [solver].")
    if "model" not in tables:
        raise InputError(f"model: {path} has no [model] table. `dyninc models NAME` prints one.")
    if "solver" in tables["model"]:
        raise InputError("model.solver: unknown key. Put settings in a [solver] table.")
    return model_from_table({**tables["model"], "solver": tables.get("solver", {})})


def model_from_table(table: Mapping[str, Any]) -> ModelSpec:
    kind = table.get("kind")
    if not isinstance(kind, str) or kind not in KINDS:
        problem = "missing" if kind is None else f"{kind!r} is unknown"
        raise InputError(f"model.kind: {problem}. {suggestion(str(kind), list(KINDS))}")
    return KINDS[kind](**table)
