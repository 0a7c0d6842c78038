"""The measures of every iteration: numbers, or one number for each start."""

import numpy as np

from tasks.job import Measures

History = dict[str, np.ndarray]  # (iteration,) or (iteration, start)
# Those of them that a run has:
PLOTTED_ERRORS = ("global_l2", "path_l2", "residual", "gap", "outcome_error")


def extended(history: History, measures: Measures) -> History:
    rows = {name: np.asarray(value)[None] for name, value in measures.items()}
    if not history:
        return rows
    # An earlier release may not have taken a measure, or have taken one that we do not.
    unknown = {n: np.full((length(history), *row.shape[1:]), np.nan) for n, row in rows.items()}
    dropped = {n: np.full(old[:1].shape, np.nan) for n, old in history.items() if n not in rows}
    columns = (rows | dropped).items()
    return {n: np.concatenate([(unknown | history)[n], row]) for n, row in columns}


def latest(history: History) -> Measures:
    return {name: column[-1] for name, column in history.items()}


def length(history: History) -> int:
    return len(next(iter(history.values()), ()))
