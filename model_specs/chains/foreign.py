"""Chains and types in the objects of other libraries, recognized without importing those."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from model_specs.chains.protocols import Array, Chain, Frame, LabelledArray, Series, Sparse, Vector
from model_specs.errors import InputNotice

Labels = list[str] | None  # None for an axis that has only the default 0, 1, 2, ...


def plain_rows(matrix: Any, names: Sequence[str]) -> Any:
    """Lists of numbers in the order of `names`. What is no matrix is left for the schema."""
    if isinstance(matrix, Frame):  # before P, which may be a column
        return _ordered(_listed(matrix), [matrix.index, matrix.columns], names)
    if isinstance(matrix, LabelledArray) and len(matrix.dims) == 2:
        return _ordered(_listed(matrix), [matrix.get_index(axis) for axis in matrix.dims], names)
    if isinstance(matrix, Chain):
        return plain_rows(matrix.P, names)
    if isinstance(matrix, Sparse):
        if matrix.shape != (len(names), len(names)):  # a large one must not be made dense
            raise ValueError(f"its shape is {matrix.shape}. Give a row and a column for each type.")
        return _listed(matrix.toarray())
    if isinstance(matrix, list | tuple):
        return [_row(row) for row in matrix]
    return _listed(matrix) if isinstance(matrix, Array) else matrix


def names_and_values(types: Any) -> tuple[list[str], list[Any]]:
    """From a mapping, a Series or a table's rows. Values without labels are their own names."""
    if isinstance(types, Frame):
        types = dict(types.iterrows())
    elif isinstance(types, Vector):
        types = types.to_series()
    if isinstance(types, Mapping) or (isinstance(types, Series) and _labels(types.keys())):
        pairs = list(types.items())
    else:
        pairs = [(value, value) for value in types]
    return [str(name) for name, _ in pairs], [value for _, value in pairs]


def _row(row: Any) -> Any:
    if isinstance(row, Series) and _labels(row.keys()):
        raise ValueError("its rows have labels of their own. Join them in one DataFrame.")
    is_single = isinstance(row, list | tuple) and all(isinstance(x, np.float32) for x in row)
    return _listed(np.ravel(row)) if isinstance(row, Array) or is_single else row


def _listed(values: Any) -> Any:
    array = np.asarray(values)
    if array.dtype == np.float32 and array.ndim:
        array = array.astype(str).astype(float)  # the shortest decimals, which the user wrote
        sums = array.sum(axis=-1, keepdims=True)
        missed = np.abs(sums - 1)
        array /= np.where((missed > 1e-12) & (missed < 1e-6), sums, 1)  # single precision's fault
    return array.tolist()


def _labels(axis: Any) -> Labels:
    labels = list(axis)
    is_default = all(isinstance(x, int | np.integer) and x == i for i, x in enumerate(labels))
    return None if is_default else [str(label) for label in labels]


def _ordered(rows: list[list[Any]], axes: Sequence[Any], names: Sequence[str]) -> list[list[Any]]:
    if any(len(axis) != len(names) for axis in axes):
        raise ValueError(
            f"it has {len(axes[0])} rows and {len(axes[1])} columns, and there are {len(names)} "
            "types. Give one of each for each type, with any labels as the index."
        )
    down, across = map(_labels, axes)
    in_order = list(range(len(names)))
    if down is None or across is None:
        # Whether an axis without labels follows the types or the other axis, nobody can tell.
        for labels in (down or across, [str(i) for i in in_order]):
            if labels and _positions(labels, names) not in (None, in_order):
                raise ValueError(
                    f"its labels {labels!r:.200} are in another order than the types "
                    f"{list(names)!r:.200}. Label both its rows and its columns with the types' "
                    "names as text, or give a plain array."
                )
    if (leading := down or across) is None:
        return rows
    order = _positions(leading, names) or _as_they_stand(leading, names)
    columns: list[int] | None = order
    if down and across and (columns := _positions(across, [down[i] for i in order])) is None:
        raise ValueError(
            f"its rows are labelled {down!r:.200} and its columns {across!r:.200}. Use the same "
            "labels for both."
        )
    return [[rows[i][j] for j in columns or order] for i in order]


def _as_they_stand(labels: list[str], names: Sequence[str]) -> list[int]:
    """Labels that are not the types' names will do only if the types have mere numbers."""
    if not all(isinstance(_folded(name), float) for name in names):
        raise ValueError(
            f"its labels are {labels!r:.200}, and the types are {list(names)!r:.200}. Use the "
            "same names, or give a plain array."
        )
    warnings.warn(
        f"transition: its labels {labels!r:.200} were taken to be in the order of the shocks or "
        "types, which have no names. Give those as a dict to match them by name.",
        InputNotice,
        stacklevel=2,
    )
    return list(range(len(names)))


def _positions(labels: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """Where each name stands among the labels, if they are the same but for order and spelling."""
    for fold in (str, _folded):
        given, wanted = [fold(label) for label in labels], [fold(name) for name in names]
        if set(given) == set(wanted) and len(set(wanted)) == len(wanted):
            return [given.index(name) for name in wanted]
    return None


def _folded(label: str) -> str | float:
    try:
        return float(label)
    except ValueError:
        return label.strip().casefold()
