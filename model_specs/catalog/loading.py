"""From a built-in name, a TOML file, a Python file or a stored description to a model."""

import os
import re
import runpy
import sys
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from model_specs.contracts.custom import CustomContract
from model_specs.contracts.farhi_werning import RandomWalkSkills
from model_specs.contracts.fukushima_waki import HiddenIncome, HiddenSkills, HiddenTastes
from model_specs.contracts.hidden_endowment import HeterogeneousAgents, HiddenEndowment
from model_specs.contracts.incentives import (
    FirmFinancing,
    HiddenEffort,
    HumanCapital,
    RiskSharing,
    Unemployment,
)
from model_specs.errors import InputError, suggestion
from model_specs.files.text import digest_of
from model_specs.files.toml import read_toml
from model_specs.finite.program import FiniteProgram
from model_specs.recursive.equilibria import CustomEquilibrium
from model_specs.recursive.growth import Growth, Ramsey
from model_specs.recursive.limited_commitment import LimitedCommitment
from model_specs.recursive.overlapping_generations import Generations
from model_specs.recursive.programs import CustomProgram
from model_specs.schema import ModelSpec, Source, lower_case

FROM_FILES: list[type[ModelSpec]] = [
    HiddenEndowment,
    HeterogeneousAgents,
    HiddenTastes,
    HiddenSkills,
    RandomWalkSkills,
    HiddenIncome,
    HiddenEffort,
    Unemployment,
    RiskSharing,
    FirmFinancing,
    HumanCapital,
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
    """A built-in model, or one from a file.

    Parameters
    ----------
    source
        A built-in name, as `dyninc models` lists them; the path of a TOML file; or
        "file.py:name", for a model or a function that returns one. That file is run, and the name
        is `model` by default.

    Examples
    --------
    >>> import dyninc
    >>> dyninc.load_model("fernandes-phelan").beta
    0.9
    """
    if in_python := python_target(source):
        with python_file(in_python[0]) as (names, origin):
            return model_named(in_python[1], names, origin)
    return model_from_file_table(*file_table(source))


def python_target(source: str | os.PathLike[str]) -> tuple[Path, str] | None:
    """The file and the name in it, if the source is a Python file."""
    name = os.fspath(source)
    file, _, target = name.rpartition(":")
    if file.endswith(".py"):
        return Path(file), target
    return (Path(name), "model") if name.endswith(".py") else None


def file_table(source: str | os.PathLike[str]) -> tuple[dict[str, Any], Path]:
    """The keys of a model file, not yet checked, and its folder."""
    builtins, name = builtin_files(), os.fspath(source)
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
    return {**tables["model"], "solver": tables.get("solver", {})}, path.parent


def model_from_file_table(table: Mapping[str, Any], folder: Path) -> ModelSpec:
    return _build(_with_files_beside(table, folder), FROM_FILES)


def model_from_table(table: Mapping[str, Any]) -> ModelSpec:
    """From the description in a store."""
    return _build(table, [*FROM_FILES, *_FROM_FUNCTIONS, FiniteProgram])


def file_kind(table: Mapping[str, Any]) -> type[ModelSpec]:
    return _kind(table, FROM_FILES)


def _build(table: Mapping[str, Any], classes: list[type[ModelSpec]]) -> ModelSpec:
    return _kind(table, classes)(**{**table, "kind": lower_case(table["kind"])})


def _kind(table: Mapping[str, Any], classes: list[type[ModelSpec]]) -> type[ModelSpec]:
    kinds = {spec.model_fields["kind"].default: spec for spec in classes}
    kind = lower_case(table.get("kind"))
    if not isinstance(kind, str) or kind not in kinds:
        problem = "missing" if kind is None else f"{kind!r} is unknown"
        raise InputError(f"model.kind: {problem}. {suggestion(str(kind), list(kinds))}")
    return kinds[kind]


def _with_files_beside(table: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """A matrix file's path is relative to the model file."""

    def placed(key: str, value: object) -> object:
        if isinstance(value, dict):
            return _with_files_beside(value, folder)
        if isinstance(value, list):
            return [item if isinstance(item, list) else placed(key, item) for item in value]
        return folder / value if key == "transition" and isinstance(value, str) else value

    return {key: placed(key, value) for key, value in table.items()}


@contextmanager
def python_file(path: Path) -> Iterator[tuple[dict[str, Any], Source]]:
    """Runs the file, and gives what it defines. Call its functions inside this."""
    digest = digest_of(path)
    if digest is None:
        raise InputError(f"model: {path} cannot be read. Check the path.")
    # As for a script, its neighbours can be imported.
    sys.path.insert(0, str(path.resolve().parent))
    try:
        with redirect_stdout(sys.stderr):  # standard output may be for JSON
            with _blaming(path):
                names = runpy.run_path(str(path), run_name="dyninc_model")
            yield names, Source(path=str(path.resolve()), sha256=digest)
    finally:
        sys.path.remove(str(path.resolve().parent))


def model_named(target: str, names: Mapping[str, Any], origin: Source) -> ModelSpec:
    """The model of that name in a Python file, or the one that its function returns."""
    model, path = names.get(target), Path(names["__file__"])
    with _blaming(path):
        model = model() if callable(model) else model
    if not isinstance(model, ModelSpec):
        models = [name for name, value in names.items() if isinstance(value, ModelSpec)]
        advice = (
            suggestion(target, models)
            if models
            else "Make one with contract_model, dynamic_program, finite_program or equilibrium."
        )
        raise InputError(f"model: {path} has no model named {target!r}. {advice}")
    return model.model_copy(update={"source": origin})


@contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """An error in the user's code becomes one line that says where."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        line = f", line {lines[-1]}" if lines else ""
        advice = _hidden_neighbours(path, error)
        raise InputError(f"{path}{line}: {type(error).__name__}: {error}{advice}") from None


def _hidden_neighbours(path: Path, error: BaseException) -> str:
    """Advice, if the model's file meant one of its neighbours and got a package of ours."""
    missing = re.search(r"(?:from|named|module) '(model_specs|tasks|pipeline)[.']", str(error))
    if not missing or not isinstance(error, ImportError | AttributeError):
        return ""
    folders = dict.fromkeys((path.resolve().parent, Path.cwd()))
    return "".join(
        f"\n{file} cannot be imported, since dyninc has a package of that name. Rename it, to "
        f"my_{file.name} for example."
        for folder in folders
        for file in (folder / f"{missing[1]}.py", folder / missing[1])
        if file.exists() and file != path.resolve() and not _is_ours(file)
    )


def _is_ours(package: Path) -> bool:
    return package.parent == Path(__file__).resolve().parents[2]
