"""Consumption and utility as money: in the principal's payoff, from the model's own formulas."""

from collections.abc import Sequence

import numpy as np

from model_specs.contracts.statement import Statement
from model_specs.errors import InputError, suggestion
from model_specs.formulas.batches import groups
from model_specs.formulas.evaluation import Formula, evaluate
from tasks.arrays import Floats, Ints

CONSUMPTION = ("consumption", "c")
IMAGINARY_STEP = 1e-40
STEPS = 2.0 ** np.arange(-80, 20)  # as shares of an outcome's range


def value_of(formula: Formula, statement: Statement, outcomes: np.ndarray) -> np.ndarray:
    """At outcomes (..., outcome). It is NaN where it has no value."""
    named = dict(zip(statement.outcomes, np.moveaxis(outcomes, -1, 0), strict=True))
    with np.errstate(all="ignore"):
        return np.broadcast_to(evaluate(formula, named), outcomes.shape[:-1])


def consumption_name(statement: Statement, given: str | None) -> str | None:
    names = [*statement.outcomes, *statement.definitions]
    if given is None:
        return next((name for name in CONSUMPTION if name in names), None)
    if given not in names:
        raise InputError(
            f"consumption: {given!r} is neither an outcome nor a definition. "
            + suggestion(str(given), names)
        )
    return given


def spending(statement: Statement, name: str, reports: Ints, outcomes: Floats) -> Floats:
    """Consumption at each report's outcomes (n, outcome), times what a unit costs her.

    If several outcomes move it, its price is that of the one through which she pays most.
    """
    formulas: Sequence[Formula] = statement.definitions.get(name) or [name] * len(statement.payoff)
    steps, found = 1j * IMAGINARY_STEP * np.eye(outcomes.shape[1])[:, None], np.zeros(len(reports))
    for rows in groups(reports):
        formula, payoff, own = (
            formulas[reports[rows[0]]],
            statement.payoff[reports[rows[0]]],
            outcomes[rows],
        )
        rise, gain = (value_of(f, statement, own + steps).imag for f in (formula, payoff))
        prices = np.divide(-gain, rise, out=np.zeros(rise.shape), where=rise != 0)
        found[rows] = prices.max(axis=0) * value_of(formula, statement, own)
    return found


def compensation(statement: Statement, kind: int, outcomes: Floats, utility: float) -> float:
    """The least that she would pay to give a truthful type this much more utility in the period,
    by changing one outcome. Limits do not count, but a fixed outcome stays fixed, and one that
    cannot be negative stays so. It is infinite if no change gives that much.
    """
    if not utility > 0:
        return 0.0
    limits, enjoyed = statement.outcome_bounds[kind], statement.utility[kind, kind]
    wanted, lowest = value_of(enjoyed, statement, outcomes) + utility, limits[:, 0]
    least, costs = np.where(lowest >= 0, 0, -np.inf), []
    for direction in np.vstack([sign * np.diag(np.ptp(limits, axis=1)) for sign in (1, -1)]):
        steps = np.append(0, STEPS)
        for _ in range(5):
            tried = np.maximum(outcomes + steps[:, None] * direction, least)
            first = int((value_of(enjoyed, statement, tried) >= wanted).argmax())
            if not first:
                break
            steps, enough = np.linspace(steps[first - 1], steps[first], 65), tried[first]
        else:
            before, after = value_of(
                statement.payoff[kind], statement, np.array([outcomes, enough])
            )
            costs.append(before - after)
    return float(np.nanmin([np.inf, *costs]).clip(0))
