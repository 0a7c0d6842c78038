"""Menus in the terms of the model as it was stated: outcomes, definitions and derivatives."""

import numpy as np

from model_specs.contracts.statement import Statement
from model_specs.formulas.evaluation import Formula, evaluate
from tasks.arrays import Floats
from tasks.contracts.model.economy import Economy
from tasks.tapes.machine import Tape, run_rows

# f(x + ih) has the imaginary part h f'(x). Nothing is subtracted, so h can be this small.
STEP = 1e-60


def outcomes_of(economy: Economy, controls: Floats) -> Floats:
    """(n, report, outcome), from controls (n, report, k)."""
    units = economy.units
    return _levels(economy.outcome_tape, units.control_origins + units.controls * controls)


def payoffs_of(economy: Economy, controls: Floats) -> Floats:
    """(n, report): the principal's in this period."""
    flows = _levels(economy.program.tape, controls)[:, :, -1]
    return economy.payoff_unit * flows + economy.units.payoff_origin


def definitions_of(statement: Statement, outcomes: Floats) -> dict[str, Floats]:
    """Each (n, report)."""
    return {
        name: np.column_stack([_at(f, statement, outcomes[:, r]) for r, f in enumerate(formulas)])
        for name, formulas in statement.definitions.items()
    }


def slopes(statement: Statement, outcomes: Floats, name: str) -> tuple[Floats, Floats]:
    """Of the truthful utility and of the payoff in one outcome, each (n, report)."""
    moved = outcomes + 1j * STEP * (np.array(statement.outcomes) == name)
    found = [
        [_at(f, statement, moved[:, r]).imag / STEP for f in (statement.utility[r, r], payoff)]
        for r, payoff in enumerate(statement.payoff)
    ]
    utility, payoff = np.transpose(found, (1, 2, 0))
    return utility, payoff


def _at(formula: Formula, statement: Statement, outcomes: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        values = evaluate(formula, dict(zip(statement.outcomes, outcomes.T, strict=True)))
    return np.broadcast_to(values, len(outcomes))


def _levels(tape: Tape, controls: Floats) -> Floats:
    """(n, report, formula)."""
    registers, (reports, formulas, _) = np.zeros(len(tape.code)), tape.outputs.shape
    levels = np.zeros((reports, len(controls), formulas))
    for r in range(reports):
        own = tape._replace(first=tape.first[r : r + 2], outputs=tape.outputs[None, None, r, :, 0])
        run_rows(own.copied(), controls[:, r].copy(), registers, levels[r])
    return levels.transpose(1, 0, 2)
