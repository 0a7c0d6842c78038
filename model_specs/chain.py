"""Checks on type names and their Markov chain."""

from collections.abc import Sequence

import numpy as np

ROW_SUM_TOLERANCE = 1e-9
MAX_TYPES = 100


def check_chain(types: Sequence[str], transition: Sequence[Sequence[float]]) -> None:
    """Raise a ValueError that starts with the field's name, unless the chain is sound."""
    count = len(types)
    if not 2 <= count <= MAX_TYPES:
        raise ValueError(f"types: {count} given. Give between 2 and {MAX_TYPES}.")
    if len(set(types)) < count or not all(name.strip() and name.isprintable() for name in types):
        raise ValueError("types: give each type a printable name of its own.")
    if len(transition) != count or any(len(row) != count for row in transition):
        raise ValueError(
            f"transition: {count} types need {count} rows of {count} probabilities, "
            f"but the rows have lengths {[len(row) for row in transition]}."
        )
    matrix = np.array(transition)
    if (matrix < 0).any():
        row = types[int(matrix.min(axis=1).argmin())]
        raise ValueError(f"transition: row {row!r} has a negative entry. Give probabilities.")
    excess = np.abs(matrix.sum(axis=1) - 1)
    if excess.max() <= ROW_SUM_TOLERANCE:
        return
    if np.allclose(matrix.sum(axis=0), 1, atol=1e-3) and excess.max() > 1e-3:
        raise ValueError(
            "transition: the columns sum to 1 and the rows do not, so it looks transposed. "
            "Give one row for each previous type."
        )
    worst = int(excess.argmax())
    raise ValueError(
        f"transition: row {types[worst]!r} sums to {matrix[worst].sum():.10g}. "
        "Make each row sum to 1."
    )
