"""Changes variables so that truthful utility is linear, which makes most models convex."""

from dataclasses import dataclass

import numpy as np
import sympy
from sympy import Expr, Symbol

# A fixed outcome keeps a control, on which nothing depends, so that all reports have as many.
IDLE_LIMITS = (0.0, 1.0)


@dataclass(frozen=True)
class Control:
    """An outcome as a function of the variable in which it is solved, and the reverse."""

    symbol: Symbol
    outcome: Expr  # in the symbol
    of_outcome: Expr

    def at(self, outcome: Symbol, values: np.ndarray) -> np.ndarray:
        return np.array([float(self.of_outcome.subs(outcome, value)) for value in values])


def linearizing(utility: Expr, outcome: Symbol, limits: np.ndarray) -> Control:
    """The outcome's part of `utility`, if that is separate and monotone; else the outcome."""
    name = f"x_{outcome.name}"
    plain = Symbol(name, positive=True) if limits[0] >= 0 else Symbol(name, real=True)
    if limits[0] == limits[1]:
        return Control(plain, sympy.Float(limits[0]), sympy.Float(np.mean(IDLE_LIMITS)))
    unchanged = Control(plain, plain, outcome)
    terms = [
        term
        for term in sympy.Add.make_args(sympy.expand_mul(utility, deep=False))
        if term.has(outcome)
    ]
    if len(terms) != 1 or terms[0].free_symbols != {outcome}:
        return unchanged
    part = terms[0].as_independent(outcome, as_Add=False)[1]
    if part.is_Pow and part.exp.is_number:
        symbol, inner = Symbol(name, positive=True), part.base
        wanted = symbol ** (1 / sympy.Float(part.exp))
    elif isinstance(part, sympy.exp):
        symbol, inner = Symbol(name, positive=True), part.args[0]
        wanted = sympy.log(symbol)
    elif isinstance(part, sympy.log):
        symbol, inner = Symbol(name, real=True), part.args[0]
        wanted = sympy.exp(symbol)
    else:
        return unchanged
    slope = inner.diff(outcome)
    if not slope.is_number or (part.is_Pow and min(inner.subs(outcome, x) for x in limits) < 0):
        return unchanged
    return Control(symbol, simplified((wanted - inner.subs(outcome, 0)) / slope), part)


def simplified(formula: Expr) -> Expr:
    """Lets a function cancel against its inverse, although their exponents were rounded."""
    formula = formula.replace(sympy.Pow, lambda base, power: _without_residue(base) ** power)
    formula = formula.replace(sympy.log, lambda inner: sympy.log(_without_residue(inner)))
    formula = formula.replace(sympy.exp, lambda power: sympy.exp(sympy.expand_mul(power)))
    formula = sympy.expand(formula, mul=False, multinomial=False)
    return formula.replace(lambda part: part.is_Pow and part.exp.is_Float, _snapped)


def _without_residue(total: Expr) -> Expr:
    """A constant that should have cancelled, and would put a root's argument below zero."""
    if not total.is_Add:
        return total
    return sympy.Add(*(term for term in total.args if not (term.is_Float and abs(term) < 1e-14)))


def _snapped(power: Expr) -> Expr:
    halves = round(2 * float(power.exp))
    is_near = abs(2 * float(power.exp) - halves) < 1e-12
    return power.base ** sympy.Rational(halves, 2) if is_near else power
