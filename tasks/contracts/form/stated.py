"""Blocks in the terms of the model as it was stated: outcomes, definitions and derivatives.

Each function takes a part or a report for each row of controls or of outcomes.
"""

from collections.abc import Callable, Sequence

import numpy as np

from model_specs.contracts.statement import Statement
from model_specs.formulas.evaluation import Formula, evaluate
from tasks.arrays import Floats, Ints
from tasks.contracts.form.economy import Cases, Economy
from tasks.tapes.machine import Tape, run_rows

# f(x + ih) has the imaginary part h f'(x). Nothing is subtracted, so h can be this small.
STEP = 1e-60

Statements = Callable[[int], Statement]  # by number


def outcomes_at(economy: Economy, parts: Ints, controls: Floats) -> Floats:
    """(n, outcome), in the user's units."""
    given = economy.control_origins[parts] + economy.control_units[parts] * controls
    return _levels(economy.outcome_tape, parts, given, slice(None))


def menu_outcomes(economy: Economy, stage: int, controls: Floats) -> Floats:
    """(n, report, outcome), from controls (n, report, k) of a model without options or signals."""
    count, d, k = controls.shape
    parts = economy.parts(Cases.plain(stage, np.tile(np.arange(d), count)))
    return outcomes_at(economy, parts, controls.reshape(-1, k)).reshape(count, d, k)


def flows_at(economy: Economy, parts: Ints, controls: Floats) -> Floats:
    """(n, 2): the truthful utility and the payoff of this period, in the solver's units."""
    return _levels(economy.program.tape, parts, controls, [0, -1])


def priced_flows(economy: Economy, parts: Ints, controls: Floats, prices: Floats) -> Floats:
    """Each sender's utility and lastly the payoff, times their prices (n, S + 1), summed."""
    levels = _levels(economy.program.tape, parts, controls, slice(None))
    return np.asarray((prices * np.where(prices != 0, levels, 0)).sum(axis=1))


def by_statement(
    economy: Economy,
    statements: Statements,
    cases: Cases,
    outcomes: Floats,
    find: Callable[[Statement, Ints, Floats], Floats],
) -> Floats:
    """What `find` gives from each case's statement, report and outcomes."""
    found = np.zeros(len(cases))
    for number, rows in _groups(economy.statements(cases)):
        found[rows] = find(statements(number), cases.reports[rows], outcomes[rows])
    return found


def values_of(
    formulas: Sequence[Formula], statement: Statement, reports: Ints, outcomes: np.ndarray
) -> np.ndarray:
    """Of one formula for each report."""
    values = np.zeros(len(reports), dtype=outcomes.dtype)
    for report, rows in _groups(reports):
        with np.errstate(all="ignore"):
            named = dict(zip(statement.outcomes, outcomes[rows].T, strict=True))
            values[rows] = evaluate(formulas[report], named)
    return values


def truthful_utility(statement: Statement, reports: Ints, outcomes: np.ndarray) -> np.ndarray:
    formulas = [statement.utility[report, report] for report in range(len(statement.payoff))]
    return values_of(formulas, statement, reports, outcomes)


def slopes(
    statement: Statement, reports: Ints, outcomes: Floats, name: str
) -> tuple[Floats, Floats]:
    """Of the truthful utility and of the payoff, in one outcome."""
    moved = outcomes + 1j * STEP * (np.array(statement.outcomes) == name)
    payoff = values_of(statement.payoff, statement, reports, moved)
    return truthful_utility(statement, reports, moved).imag / STEP, payoff.imag / STEP


def _groups(labels: Ints) -> list[tuple[int, Ints]]:
    order = np.argsort(labels, kind="stable")
    distinct, firsts = np.unique(labels[order], return_index=True)
    return list(zip(distinct.tolist(), np.split(order, firsts[1:]), strict=False))


def _levels(tape: Tape, parts: Ints, controls: Floats, formulas: slice | list[int]) -> Floats:
    registers, outputs = np.zeros(len(tape.code)), tape.outputs[:, formulas, 0]
    levels = np.zeros((len(parts), outputs.shape[1]))
    code, constants = (
        np.require(tape.code, requirements="W"),
        np.require(tape.constants, requirements="W"),
    )
    for part, rows in _groups(parts):
        own = Tape(
            code, constants, tape.first[part : part + 2].copy(), outputs[None, None, part].copy()
        )
        found = np.zeros((len(rows), outputs.shape[1]))
        run_rows(own, controls[rows], registers, found)
        levels[rows] = found
    return levels
