"""Changes variables so that truthful utility is linear, which makes most models convex.

A store's numbers are in these variables, which are chosen anew when it is opened. So the choice
for a given model must never change, even for a better one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from model_specs.formulas import algebra
from model_specs.formulas.algebra import Exp, Log, Sum, Term, Variable
from model_specs.formulas.batches import Formulas, Members, Numbers, common, condensed, in_batches
from model_specs.formulas.evaluation import Formula, parts, variables

FIXED, PLAIN, POWER, EXP, LOG = range(5)
# A fixed outcome keeps a control, on which nothing depends, so that all reports have as many.
IDLE_LIMITS = (0.0, 1.0)

Choice = tuple[int, float, Numbers, Numbers]  # kind, exponent, slope and shift
UNCHANGED: Choice = (PLAIN, 1.0, 1.0, 0.0)


@dataclass(frozen=True)
class Controls:
    """The variables in which outcomes are solved. Arrays are (row, outcome), for rows of reports.

    By its kind, a control is slope * outcome + shift, or a power, the exponential or the log of it.
    """

    kinds: np.ndarray
    exponents: np.ndarray
    slopes: np.ndarray
    shifts: np.ndarray
    outcome_limits: np.ndarray  # (row, outcome, 2)

    def at(self, outcomes: np.ndarray) -> np.ndarray:
        """From and to (menu, row, outcome)."""
        inner = self.slopes * outcomes + self.shifts
        with np.errstate(all="ignore"):
            changed = [inner**self.exponents, np.exp(inner), np.log(inner)]
        return np.choose(self.kinds, [np.mean(IDLE_LIMITS), inner, *changed])

    def limits(self) -> np.ndarray:
        """(row, control, 2)."""
        ends = np.sort(self.at(self.outcome_limits.transpose(2, 0, 1)).transpose(1, 2, 0))
        return np.where(self.kinds[..., None] == FIXED, IDLE_LIMITS, ends)

    def outcome(self, rows: Members, index: int) -> Sum:
        """As a formula in its control, for a batch of rows."""
        kind, lowest = common(self.kinds[rows, index]), self.outcome_limits[rows, index, 0]
        if kind == FIXED:
            return algebra.number(condensed(lowest))
        is_positive = kind in (POWER, EXP) or (kind == PLAIN and bool(common(lowest >= 0)))
        inner = algebra.alone(Variable(index, is_positive))
        if kind == POWER:
            inner = algebra.power(inner, 1 / float(common(self.exponents[rows, index])))
        elif kind != PLAIN:
            inner = algebra.log(inner) if kind == EXP else algebra.exp(inner)
        slope, shift = (condensed(own[rows, index]) for own in (self.slopes, self.shifts))
        return algebra.scaled(algebra.add(inner, algebra.number(-shift)), 1 / slope)


def linearizing(
    formulas: Formulas, truthful: Members, names: Sequence[str], limits: np.ndarray
) -> Controls:
    """From the id of each row's truthful utility, and its limits (row, outcome, 2)."""

    def choose(rows: Members) -> list[Choice]:
        formula, own = formulas.batch(truthful[rows]), limits[rows]
        is_fixed = [common(low == high) for low, high in own.transpose(1, 2, 0)]
        values = {
            name: algebra.number(own[:, i, 0]) if is_fixed[i] else algebra.alone(Variable(i))
            for i, name in enumerate(names)
        }
        terms, exponents = _terms(algebra.normal_form(formula, values)), _in_exponents(formula)
        free = [
            UNCHANGED if name in exponents else _own_part(terms, i, own[:, i])
            for i, name in enumerate(names)
        ]
        return [(FIXED, *UNCHANGED[1:]) if is_fixed[i] else own for i, own in enumerate(free)]

    table = np.zeros((4, *limits.shape[:2]))
    for rows, choices in in_batches(choose, np.array(formulas.shapes)[truthful]):
        for index, choice in enumerate(choices):
            for column, value in zip(table, choice, strict=True):
                column[rows, index] = value
    return Controls(table[0].astype(int), table[1], table[2], table[3], limits)


def _terms(utility: Sum) -> tuple[Term, ...]:
    """If all of it is a product of sums, that is multiplied out."""
    if len(utility.terms) != 1:
        return utility.terms
    factors = (algebra.alone(*factor) for factor in utility.terms[0].factors)
    return reduce(algebra.multiplied_out, factors, algebra.ONE).terms


def _in_exponents(formula: Formula) -> set[str]:
    powers = (part for part in parts(formula) if isinstance(part, list) and part[0] == "pow")
    return set().union(*(variables(power[2]) for power in powers))


def _own_part(terms: Sequence[Term], index: int, limits: np.ndarray) -> Choice:
    """The outcome's part of the utility, if that is separate and monotone; else the outcome."""
    own = [term.factors for term in terms if index in algebra.variables(Sum((term,)))]
    match own:
        case [((Exp(inner), 1),)]:
            kind, exponent = EXP, 1.0
        case [((Log(inner), 1),)]:
            kind, exponent = LOG, 1.0
        case [((Variable() | Sum() as base, exponent),)] if exponent != 1:
            kind, inner = POWER, algebra.alone(base)
        case _:
            return UNCHANGED
    slope, shift = algebra.derivative(inner, index), inner.constant
    if algebra.variables(inner) != {index} or not slope.is_constant:
        return UNCHANGED
    if kind == POWER and common((slope.constant * limits.T + shift).min(axis=0) < 0):
        return UNCHANGED
    return kind, exponent, slope.constant, shift
