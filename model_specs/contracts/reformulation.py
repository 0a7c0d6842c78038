"""From a model as it was stated to the form in which it is solved."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy
from sympy import Expr

from model_specs.contracts.linearizing import IDLE_LIMITS, linearizing, simplified
from model_specs.contracts.statement import Contract, Statement, Terms
from model_specs.formulas.convexity import is_convex
from model_specs.formulas.evaluation import Formula, evaluate

POOLING_MENUS = 9


def reformulate(terms: Terms, statements: Sequence[Statement]) -> Contract:
    """From a statement for each period, or one for all."""
    known: dict[str, Contract] = {}  # algebra is slow, and periods often differ only in their chain
    contracts = []
    for own in statements:
        key = repr((own.utility, own.payoff, own.outcome_bounds.tolist()))
        known[key] = known.get(key) or _one_period(terms, own)
        contracts.append(replace(known[key], statement=own))
    return replace(
        contracts[0], later=tuple(contracts[1:]), convex=all(c.convex for c in contracts)
    )


def _one_period(terms: Terms, statement: Statement) -> Contract:
    reports, limits = range(len(statement.payoff)), statement.outcome_bounds
    symbols = {name: sympy.Symbol(name, real=True) for name in statement.outcomes}
    controls = []
    for r in reports:
        fixed = {
            n: sympy.Float(low)
            for n, (low, high) in zip(symbols, limits[r], strict=True)
            if low == high
        }
        truthful = evaluate(statement.utility[r, r], {**symbols, **fixed}, sympy)
        controls.append(
            [linearizing(truthful, x, limits[r, i]) for i, x in enumerate(symbols.values())]
        )

    def restated(formula: Formula, r: int) -> Expr:
        outcomes = {
            name: control.outcome for name, control in zip(symbols, controls[r], strict=True)
        }
        return simplified(evaluate(formula, outcomes, sympy))

    def as_controls(menus: np.ndarray) -> np.ndarray:
        """From and to (menu, report, outcome)."""
        columns = [
            [controls[r][i].at(x, menus[:, r, i]) for i, x in enumerate(symbols.values())]
            for r in reports
        ]
        return np.array(columns).transpose(2, 0, 1)

    variables = tuple(tuple(control.symbol for control in row) for row in controls)
    bounds = np.sort(as_controls(limits.transpose(2, 0, 1)).transpose(1, 2, 0))
    bounds[limits[..., 0] == limits[..., 1]] = IDLE_LIMITS
    utility = {(i, r): restated(formula, r) for (i, r), formula in statement.utility.items()}
    payoff = tuple(restated(formula, r) for r, formula in enumerate(statement.payoff))
    must_be_convex = [
        *((formula, r) for (_, r), formula in utility.items()),
        *((-formula, r) for r in reports for formula in (utility[r, r], payoff[r])),
    ]
    return Contract(
        terms=terms,
        statement=statement,
        controls=variables,
        control_bounds=bounds,
        utility=utility,
        payoff=payoff,
        outcomes=tuple(tuple(control.outcome for control in row) for row in controls),
        pooling=as_controls(
            _even_menus(limits) if statement.pooling is None else statement.pooling
        ),
        convex=statement.known_convex
        or all(is_convex(formula, variables[r], bounds[r]) for formula, r in must_be_convex),
    )


def _even_menus(limits: np.ndarray) -> np.ndarray:
    """Menus that treat all reports alike: along the box's diagonal, and at some corners."""
    count = limits.shape[1]
    shares = np.repeat(np.linspace(0, 1, POOLING_MENUS)[:, None], count, axis=1)
    shares = np.unique(np.vstack([shares, np.eye(count), 1 - np.eye(count)]), axis=0)
    return np.asarray(limits[..., 0] + shares[:, None, :] * np.ptp(limits, axis=2))
