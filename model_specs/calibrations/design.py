"""Which calibrations a sweep solves: every combination of the positions on its axes."""

import itertools
import json
import math
import os
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from model_specs.calibrations.text import read_table
from model_specs.errors import InputError

MAX_CALIBRATIONS = 100_000
ROWS = "calibration"  # the axis of a table
Columns = dict[str, list[Any]]  # by parameter, of one length
Label = bool | int | float | str


@dataclass(frozen=True)
class Design:
    """An axis is one parameter of a grid, or all those of a table."""

    axes: dict[str, Columns]

    @classmethod
    def of(cls, grid: Mapping[str, Any], table: Any = None) -> "Design":
        axes = {} if table is None else {ROWS: _columns(table)}
        for name, values in grid.items():
            if name in axes or name in axes.get(ROWS, {}):
                raise InputError(f"{name}: it is in the table too. Give it once.")
            axes[name] = {name: _listed(name, values)}
            counts = Counter(labels(axes[name][name]))
            if len(counts) < counts.total():
                raise InputError(f"{name}: {counts.most_common(1)[0][0]} is given twice.")
        design = cls(axes)
        if not axes:
            raise InputError("vary: nothing varies. Give a parameter with its values, or a table.")
        if len(design) > MAX_CALIBRATIONS:
            raise InputError(
                f"vary: that is {len(design):,} calibrations. Give at most {MAX_CALIBRATIONS:,}."
            )
        return design

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(next(iter(columns.values()))) for columns in self.axes.values())

    @property
    def parameters(self) -> list[str]:
        return [name for columns in self.axes.values() for name in columns]

    def __len__(self) -> int:
        return math.prod(self.shape)

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """Each calibration's parameters. The last axis moves fastest."""
        for positions in itertools.product(*map(range, self.shape)):
            yield {
                name: values[position]
                for columns, position in zip(self.axes.values(), positions, strict=True)
                for name, values in columns.items()
            }

    def labelled(self) -> "Design":
        """With each value as a number or as text, which a store can hold."""
        return Design(
            {
                axis: {n: labels(v) for n, v in columns.items()}
                for axis, columns in self.axes.items()
            }
        )


def labels(values: list[Any]) -> list[Label]:
    """Finite numbers stay numbers, unless the parameter has other values too."""
    if all(isinstance(value, int | float) and abs(value) < 2**63 for value in values):
        return values
    return [as_text(value) for value in values]


def as_text(value: Any) -> str:
    if isinstance(value, str | os.PathLike):
        return os.fspath(value)
    try:
        return json.dumps(value, default=lambda array: array.tolist(), ensure_ascii=False)
    except (AttributeError, TypeError):
        name = getattr(value, "__name__", "<lambda>")
        return repr(value) if name == "<lambda>" else name


def _listed(name: Any, values: Any) -> list[Any]:
    if not isinstance(name, str) or not name:
        raise InputError(f"vary: {name!r} is no name of a parameter. Give each as text.")
    is_sequence = isinstance(values, Iterable) and not isinstance(values, str | bytes | Mapping)
    listed = list(values) if is_sequence and getattr(values, "ndim", None) != 0 else []
    if not listed:
        raise InputError(f"{name}: give a list of its values, such as [0.6, 0.85].")
    return [value.item() if isinstance(value, np.generic) else value for value in listed]


def _columns(table: Any) -> Columns:
    """From the path of a CSV file, a DataFrame, or a dict for each row."""
    if isinstance(table, str | os.PathLike):
        return read_table(Path(table))
    if hasattr(table, "to_dict"):
        table = table.to_dict("records")
    rows = list(table) if isinstance(table, Iterable) else []
    if not rows or not all(isinstance(row, Mapping) and row for row in rows):
        raise InputError(
            'parameters: give values by name, as in {"beta": [0.6, 0.85]}, or a table: a '
            "DataFrame, the path of a CSV file, or a list with a dict for each calibration."
        )
    for number, row in enumerate(rows):
        if different := set(row) ^ set(rows[0]):
            raise InputError(
                f"parameters: only one of rows 0 and {number} has {min(different, key=str)!r}. "
                "Give each row the same parameters."
            )
    return {name: _listed(name, [row[name] for row in rows]) for name in rows[0]}
