"""From a built-in name, a TOML file, a Python file or a stored description to a model."""

import os
import runpy
import sys
import traceback
from collections.abc import Mapping
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

from model_specs.contracts.from_functions import CustomContract
from model_specs.contracts.fukushima_waki import HiddenIncome, HiddenSkills, HiddenTastes
from model_specs.contracts.hidden_endowment import HeterogeneousAgents, HiddenEndowment
from model_specs.errors import InputError, suggestion
from model_specs.files.text import digest_of
from model_specs.files.toml import read_toml
from model_specs.recursive.equilibria import CustomEquilibrium
from model_specs.recursive.growth import Growth, Ramsey
from model_specs.recursive.limited_commitment import LimitedCommitment
from model_specs.recursive.overlapping_generations import Generations
from model_specs.recursive.programs import CustomProgram
from model_specs.schema import ModelSpec, Source, lower_case

_FROM_FILES: list[type[ModelSpec]] = [
    HiddenEndowment,
    HeterogeneousAgents,
    HiddenTastes,
    HiddenSkills,
    HiddenIncome,
    Ramsey,
    Growth,
    LimitedCommitment,
    Generations,
]
_FROM_FUNCTIONS: list[type[ModelSpec]] = [CustomContract, CustomProgram, CustomEquilibrium]


def builtin_files() -> dict[str, Path]:
    """The built-in models by name. The first line of each file describes it."""
    files = (Path(__file__).parent / "builtin").glob("*.toml")
    return dict(sorted((file.stem, file) for file in files))


def load_model(source: str | os.PathLike[str]) -> ModelSpec:
    """The model with this built-in name, in this TOML file, or at `file.py:object`."""
    builtins, name = builtin_files(), os.fspath(source)
    file, _, target = name.rpartition(":")
    if file.endswith(".py") or name.endswith(".py"):
        return (
            _from_python(Path(file), target)
            if file.endswith(".py")
            else _from_python(Path(name), "model")
        )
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
    table = _with_files_beside(tables["model"], path.parent)
    return _build({**table, "solver": tables.get("solver", {})}, _FROM_FILES)


def model_from_table(table: Mapping[str, Any]) -> ModelSpec:
    """From the description in a store."""
    return _build(table, _FROM_FILES + _FROM_FUNCTIONS)


def _build(table: Mapping[str, Any], classes: list[type[ModelSpec]]) -> ModelSpec:
    kinds = {spec.model_fields["kind"].default: spec for spec in classes}
    kind = lower_case(table.get("kind"))
    if not isinstance(kind, str) or kind not in kinds:
        problem = "missing" if kind is None else f"{kind!r} is unknown"
        raise InputError(f"model.kind: {problem}. {suggestion(str(kind), list(kinds))}")
    return kinds[kind](**{**table, "kind": kind})


def _with_files_beside(value: Any, folder: Path) -> Any:
    """A matrix file's path is relative to the model file."""
    if isinstance(value, list):
        return [
            _with_files_beside(item, folder) if isinstance(item, dict) else item for item in value
        ]
    if not isinstance(value, dict):
        return value
    return {
        key: folder / item
        if key == "transition" and isinstance(item, str)
        else _with_files_beside(item, folder)
        for key, item in value.items()
    }


def _from_python(path: Path, target: str) -> ModelSpec:
    digest = digest_of(path)
    if digest is None:
        raise InputError(f"model: {path} cannot be read. Check the path.")
    # As for a script, its neighbours can be imported.
    sys.path.insert(0, str(path.resolve().parent))
    try:
        with redirect_stdout(sys.stderr):  # standard output may be for JSON
            names = runpy.run_path(str(path), run_name="dyninc_model")
            model = names.get(target)
            model = model() if callable(model) else model
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        line = f", line {lines[-1]}" if lines else ""
        advice = _hidden_neighbours(path) if isinstance(error, ImportError | AttributeError) else ""
        raise InputError(f"{path}{line}: {type(error).__name__}: {error}{advice}") from None
    finally:
        sys.path.remove(str(path.resolve().parent))
    if not isinstance(model, ModelSpec):
        models = [name for name, value in names.items() if isinstance(value, ModelSpec)]
        advice = (
            suggestion(target, models)
            if models
            else "Make one with contract_model, dynamic_program or equilibrium."
        )
        raise InputError(f"model: {path} has no model named {target!r}. {advice}")
    return model.model_copy(update={"source": Source(path=str(path.resolve()), sha256=digest)})


def _hidden_neighbours(path: Path) -> str:
    files = (path.with_name(f"{name}.py") for name in ("model_specs", "tasks", "pipeline"))
    return "".join(
        f"\n{file} cannot be imported, since dyninc has a package of that name. Rename it."
        for file in files
        if file.is_file() and file != path
    )
