"""Formulas in a normal form, in which a function cancels against its inverse.

A formula is a `Sum` of terms. A term is a coefficient times powers of bases. A base is a variable,
an exponential, a logarithm or another sum. Like terms are collected, and products of sums are
left as they are. Coefficients are those of a batch, and exponents are the same for all its members.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from model_specs.formulas.batches import Numbers, common
from model_specs.formulas.evaluation import Formula

RESIDUE = 2e-14  # what rounding leaves of numbers that should cancel, as a share of their size
EXPONENT_RESIDUE = 1e-12


@dataclass(frozen=True)
class Variable:
    index: int
    is_positive: bool = False  # or zero


@dataclass(frozen=True, eq=False)
class Exp:
    """A term has at most one, and its exponent is 1."""

    argument: Sum


@dataclass(frozen=True, eq=False)
class Log:
    argument: Sum


@dataclass(frozen=True, eq=False)
class Sum:
    terms: tuple[Term, ...]  # none for zero

    @property
    def is_constant(self) -> bool:
        return not any(term.factors for term in self.terms)

    @property
    def constant(self) -> Numbers:
        """The term that has no factors."""
        return next((term.coefficient for term in self.terms if not term.factors), np.float64(0))


Base = Variable | Exp | Log | Sum
Factors = tuple[tuple[Base, float], ...]  # bases with their exponents


class Term(NamedTuple):
    coefficient: Numbers
    factors: Factors = ()


def number(value: Numbers) -> Sum:
    value = value if isinstance(value, np.ndarray) else np.float64(value)
    return Sum(() if common(value == 0) else (Term(value),))


def alone(base: Base, exponent: float = 1.0) -> Sum:
    return _as_sum(np.float64(1), ((base, exponent),))


ZERO, ONE = number(0), number(1)


def normal_form(formula: Formula, values: Mapping[str, Sum]) -> Sum:
    """With these in place of the formula's variables."""
    if isinstance(formula, str):
        return values[formula]
    if not isinstance(formula, list):
        return number(formula)
    operands = [normal_form(operand, values) for operand in formula[1:]]
    if formula[0] == "add":
        return add(*operands)
    if formula[0] == "mul":
        return multiply(*operands)
    if formula[0] != "pow":
        return {"exp": exp, "log": log}[formula[0]](*operands)
    base, exponent = operands
    if exponent.is_constant:
        return power(base, float(common(exponent.constant)))
    return exp(multiply(exponent, log(base))) if base.terms else ZERO


def add(*sums: Sum) -> Sum:
    terms: list[Term] = []
    for new in (term for each in sums for term in each.terms):
        for place, old in enumerate(terms):
            if _same_factors(old.factors, new.factors):
                if _is_close(old.coefficient, -new.coefficient):
                    del terms[place]
                else:
                    terms[place] = Term(old.coefficient + new.coefficient, old.factors)
                break
        else:
            terms.append(new)
    return Sum(tuple(terms))


def multiply(*sums: Sum) -> Sum:
    return reduce(_times, sums) if all(each.terms for each in sums) else ZERO


def scaled(formula: Sum, factor: Numbers) -> Sum:
    return multiply(formula, number(factor))


def multiplied_out(left: Sum, right: Sum) -> Sum:
    """The product, term by term."""
    return add(*(_times(Sum((a,)), Sum((b,))) for a in left.terms for b in right.terms))


def power(base: Sum, exponent: float) -> Sum:
    exponent = _snapped(exponent)
    if exponent in (0, 1):
        return base if exponent else ONE
    if base.is_constant:
        return number(base.constant**exponent)
    if len(base.terms) > 1:
        return alone(base, exponent)
    coefficient, factors = base.terms[0]
    if exponent % 1 == 0:
        return _raised(coefficient, factors, exponent)
    # A fractional power may be taken factor by factor only where those are not negative.
    sign = np.float64(-1 if common(coefficient < 0) else 1)
    free = tuple(factor for factor in factors if _is_positive(factor[0]))
    rest = tuple(factor for factor in factors if not _is_positive(factor[0]))
    if sign > 0 and (not rest or (len(rest) == 1 and -1 < rest[0][1] <= 1)):
        return _raised(coefficient, factors, exponent)
    return _times(_raised(sign * coefficient, free, exponent), alone(_as_sum(sign, rest), exponent))


def exp(argument: Sum) -> Sum:
    outside, inside = [number(np.exp(argument.constant))], []
    for term in argument.terms:
        match term.factors:
            case ():
                pass
            case ((Log() as base, 1),):
                outside.append(power(base.argument, float(common(term.coefficient))))
            case _:
                inside.append(term)
    return multiply(*outside, alone(Exp(Sum(tuple(inside)))) if inside else ONE)


def log(argument: Sum) -> Sum:
    if argument.is_constant:
        return number(np.log(argument.constant))
    coefficient, factors = argument.terms[0]
    if len(argument.terms) > 1 or not all(_is_positive(base) for base, _ in factors):
        return alone(Log(argument))
    logs = (
        base.argument if isinstance(base, Exp) else scaled(alone(Log(alone(base))), exponent)
        for base, exponent in factors
    )
    return add(number(np.log(coefficient)), *logs)


def derivative(formula: Sum, index: int) -> Sum:
    parts = []
    for coefficient, factors in formula.terms:
        for place, (base, exponent) in enumerate(factors):
            if (inner := _slope(base, index)).terms:
                lowered = ((base, _snapped(exponent - 1)),) if exponent != 1 else ()
                rest = factors[:place] + lowered + factors[place + 1 :]
                parts.append(_times(_as_sum(coefficient * exponent, rest), inner))
    return add(*parts)


def variables(base: Base) -> set[int]:
    """Their indices."""
    if isinstance(base, Variable):
        return {base.index}
    if isinstance(base, Sum):
        return set().union(*(variables(own) for term in base.terms for own, _ in term.factors))
    return variables(base.argument)


def same(left: Base, right: Base) -> bool:
    """But for rounding, and for the order of terms and factors."""
    if left is right:
        return True
    if isinstance(left, Sum) and isinstance(right, Sum):
        return len(left.terms) == len(right.terms) and all(
            any(
                _same_factors(a.factors, b.factors) and _is_close(a.coefficient, b.coefficient)
                for b in right.terms
            )
            for a in left.terms
        )
    if isinstance(left, Exp | Log) and isinstance(right, Exp | Log):
        return type(left) is type(right) and same(left.argument, right.argument)
    return left == right


def product(coefficient: Numbers, factors: Iterable[tuple[Base, float]]) -> Sum:
    """With the powers of each base, and all exponentials, made one."""
    powers: list[tuple[Base, float]] = []
    arguments = []
    for base, exponent in factors:
        if isinstance(base, Exp):
            arguments.append(base.argument if exponent == 1 else scaled(base.argument, exponent))
            continue
        for place, (other, earlier) in enumerate(powers):
            if same(base, other):
                powers[place] = other, _snapped(earlier + exponent)
                break
        else:
            powers.append((base, exponent))
    if (argument := add(*arguments)).terms:
        powers.append((Exp(argument), 1.0))
    return _as_sum(coefficient, tuple(factor for factor in powers if factor[1]))


def _times(left: Sum, right: Sum) -> Sum:
    a, b = (
        each.terms[0] if len(each.terms) == 1 else Term(np.float64(1), ((each, 1.0),))
        for each in (left, right)
    )
    if a.factors and b.factors:
        return product(a.coefficient * b.coefficient, a.factors + b.factors)
    return _as_sum(a.coefficient * b.coefficient, a.factors + b.factors)


def _as_sum(coefficient: Numbers, factors: Factors) -> Sum:
    """A number times a sum is multiplied out."""
    match factors:
        case ((Sum() as inner, 1),):
            return Sum(tuple(Term(coefficient * own, rest) for own, rest in inner.terms))
    return Sum((Term(coefficient, factors),))


def _raised(coefficient: Numbers, factors: Factors, exponent: float) -> Sum:
    powers = ((base, _snapped(own * exponent)) for base, own in factors)
    return product(coefficient**exponent, powers)


def _slope(base: Base, index: int) -> Sum:
    if isinstance(base, Variable):
        return ONE if base.index == index else ZERO
    if isinstance(base, Sum):
        return derivative(base, index)
    outer = alone(base) if isinstance(base, Exp) else power(base.argument, -1)
    return multiply(outer, derivative(base.argument, index))


def _is_positive(base: Base) -> bool:
    return isinstance(base, Exp) or (isinstance(base, Variable) and base.is_positive)


def _same_factors(left: Factors, right: Factors) -> bool:
    return len(left) == len(right) and all(
        any(abs(p - q) < EXPONENT_RESIDUE and same(a, b) for b, q in right) for a, p in left
    )


def _is_close(left: Numbers, right: Numbers) -> bool:
    return bool(common(abs(left - right) < RESIDUE * abs(left)))


def _snapped(exponent: float) -> float:
    """To a whole or half power, if only rounding keeps it from that."""
    nearest = round(2 * exponent) / 2
    return nearest if abs(exponent - nearest) < EXPONENT_RESIDUE / 2 else exponent
