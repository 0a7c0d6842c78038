"""The chances of signals and of public states, and the limits on leaving, from what a user gave."""

import os
import warnings
from collections.abc import Mapping, Sequence
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from model_specs.chains.foreign import plain_rows
from model_specs.chains.markov import ROUNDING, ROW_SUM_TOLERANCE
from model_specs.contracts.events import MAX_CHANCES, Chances
from model_specs.contracts.scenes import Scenes
from model_specs.errors import InputError, InputNotice
from model_specs.files.matrices import read_matrix

SIGNAL_AXES = "period", "public", "choice", "action", "true"
PUBLIC_AXES = "period", "public", "report", "choice", "action", "signal"


def signals_by(scenes: Scenes, given: Any) -> Chances:
    names = _needed("signal_chances", given, "signals", scenes.signals)
    return _chances(scenes, "signal_chances", given, SIGNAL_AXES, names)


def public_by(scenes: Scenes, given: Any) -> Chances:
    field = "public_transition"
    names = _needed(field, given, "public", scenes.public)
    if callable(given) or given is None:
        return _chances(scenes, field, given, PUBLIC_AXES, names)
    try:
        is_path = isinstance(given, str | os.PathLike)
        rows = read_matrix(Path(given), names) if is_path else plain_rows(given, names)
    except ValueError as error:
        raise InputError(f"model.{field}: {error}".replace("type", "public state")) from None
    if not isinstance(rows, Sequence) or len(rows) != len(names):
        raise InputError(
            f"model.{field}: give a row of chances for each of the {len(names)} public states, or "
            "a function that gives one row."
        )
    found = [_row(field, f" in row {n!r},", row, names) for n, row in zip(names, rows, strict=True)]
    return Chances.of(np.reshape(found, (1, len(names), 1, 1, 1, 1, -1)))


def _needed(field: str, given: Any, keyword: str, named: Mapping[str, Any]) -> list[str]:
    if given is None and len(named) > 1:
        raise InputError(f"model.{field}: missing. Add it, or remove `{keyword}`.")
    if given is not None and not named:
        raise InputError(f"model.{keyword}: missing. Add it, or remove `{field}`.")
    return list(named)


def _chances(
    scenes: Scenes, field: str, given: Any, axes: Sequence[str], names: list[str]
) -> Chances:
    if not callable(given):
        row = np.ones(1) if given is None else _row(field, "", given, names)
        return Chances.of(row.reshape(*[1] * len(axes), -1))
    reads = scenes.reads(field, given)
    shape = (*scenes.shape(axes, reads), len(names))
    if prod(shape) > MAX_CHANCES:
        raise InputError(
            f"model.{field}: for all that it takes, it gives {prod(shape):,} chances, and the most "
            f"is {MAX_CHANCES:,}. Use coarser grids, or let it take fewer arguments."
        )
    rows = [
        _row(field, scenes.where(at), scenes.call(field, given, at), names)
        for at in scenes.positions(axes, reads)
    ]
    return Chances.of(np.reshape(rows, shape))


def _row(field: str, where: str, given: Any, names: list[str]) -> np.ndarray:
    """Chances that were only rounded are scaled to sum to 1."""
    if isinstance(given, Mapping) and {*map(str, given)} <= {*names}:
        given = [{str(key): own for key, own in given.items()}.get(name, 0) for name in names]
    try:
        row = np.array(given, dtype=float)
    except (TypeError, ValueError):
        row = np.zeros(0)
    if row.shape != (len(names),):
        raise InputError(
            f"model.{field}:{where} it gives {given!r:.80}. Give a chance for each of "
            f"{names!r:.200}."
        )
    if not (row >= -ROW_SUM_TOLERANCE).all():
        raise InputError(
            f"model.{field}:{where} a chance is {row.min():.6g}. Give numbers from 0 to 1."
        )
    if not (excess := abs(row.sum() - 1)) <= len(names) * ROUNDING:
        raise InputError(
            f"model.{field}:{where} the chances sum to {row.sum():.10g}. Make them sum to 1."
        )
    if excess > ROW_SUM_TOLERANCE:
        message = "its chances do not quite sum to 1, as if rounded. They were renormalized."
        warnings.warn(f"{field}: {message}", InputNotice, stacklevel=2)
    return np.asarray(row.clip(0) / row.clip(0).sum())


def limit_on_leaving(scenes: Scenes, field: str, given: Any) -> Any:
    """The rows that a `ContractSpec` takes. What is neither a function nor a dict is left to it."""
    is_his = field == "outside_option"
    if isinstance(given, Mapping):
        names, given = scenes.types if is_his else scenes.public, {str(k): given[k] for k in given}
        if set(given) != set(names):
            each = f"one for each of {list(names)}" if names else "a number, or a function"
            raise InputError(f"model.{field}: give {each}.")
        return [given[name] for name in names]
    if not callable(given):
        return given
    reads = scenes.reads(field, given) | ({"true"} if is_his else set())
    return [
        [
            scenes.call(field, given, {**period, **at})
            for at in scenes.positions(("public", "true"), reads)
        ]
        for period in scenes.positions(("period",), reads)
    ]
