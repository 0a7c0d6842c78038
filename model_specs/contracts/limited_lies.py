"""Lies that some outcomes make impossible, as when an overstated income leaves nothing to eat."""

from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache

import numpy as np

from model_specs.contracts.statement import Statement
from model_specs.formulas.evaluation import Formula, evaluate, parts, replaced, variables

Outcomes = Mapping[str, np.ndarray]
Limits = tuple[tuple[float, float], ...]  # of each outcome
NOT_WHOLE = 1 + 1e-11  # a power times this has no value where its base is negative


def with_limited_lies(statement: Statement) -> Statement:
    """Marks them, and gives each a utility that is not a number where it is impossible."""
    limits = [tuple(map(tuple, own)) for own in statement.outcome_bounds.tolist()]
    alike, utility = [limits.index(own) for own in limits], statement.utility
    tried: dict[tuple[int, int], bool] = {}
    found = {}
    for (true, report), formula in utility.items():
        if formula is utility[true, true] and alike[true] == alike[report]:
            continue
        if (key := (id(formula), alike[report])) not in tried:
            lie, truth = (
                dict(zip(statement.outcomes, grid_of(limits[own]), strict=True))
                for own in (report, true)
            )
            tried[key] = _is_limited(formula, lie, utility[true, true], truth)
        if tried[key]:
            found[true, report] = _undefined_past_poles(formula)
    return replace(statement, utility=utility | found, limited=frozenset(found))


@lru_cache(maxsize=128)
def grid_of(limits: Limits) -> np.ndarray:
    """(outcome, point)."""
    each = (0, 33, 9, 5, 3, 3, 3)[len(limits)]
    axes = [np.linspace(low, high, each) for low, high in limits]
    return np.reshape(np.meshgrid(*axes, indexing="ij"), (len(limits), -1))


def _is_limited(lie: Formula, outcomes: Outcomes, truth: Formula, own_outcomes: Outcomes) -> bool:
    """Whether the lie is impossible at any of these. `truth` is the liar's truthful utility."""
    with np.errstate(all="ignore"):
        if not np.isfinite(evaluate(lie, outcomes)).all():
            return True
    return (
        bool(is_past_a_pole(lie, outcomes).any()) and not is_past_a_pole(truth, own_outcomes).any()
    )


def is_past_a_pole(formula: Formula, outcomes: Outcomes) -> np.ndarray:
    """A utility such as -1 / c has a value at a negative c too, and a high one."""
    found = np.zeros(np.shape(next(iter(outcomes.values()))), dtype=bool)
    for part in filter(_has_pole, parts(formula)):
        with np.errstate(all="ignore"):
            found |= evaluate(part[1], outcomes) < 0
    return found


def _undefined_past_poles(formula: Formula) -> Formula:
    def change(part: Formula) -> Formula | None:
        if not _has_pole(part):
            return None
        return ["pow", _undefined_past_poles(part[1]), float(evaluate(part[2], {})) * NOT_WHOLE]

    return replaced(formula, change)


def _has_pole(part: Formula) -> bool:
    if not (isinstance(part, list) and part[0] == "pow" and variables(part[1])):
        return False
    return not variables(part[2]) and bool(evaluate(part[2], {}) < 0)
