"""Proves the sign of a formula on a box, however many magnitudes the box spans.

Intervals around a difference of large terms say nothing. So the terms are first put over a common
denominator, where they cancel: e^x / (e^x + a) - e^2x / (e^x + a)^2 becomes a e^x / (e^x + a)^2.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from model_specs.formulas import algebra
from model_specs.formulas.algebra import Base, Exp, Factors, Log, Sum, Term
from model_specs.formulas.intervals import Boxes, enclose, holds_throughout

Flags = NDArray[np.bool_]  # for each box: whether it is proved

MAX_BOXES = 4000
MAX_TERMS = 100  # of a numerator. A longer one is left as it was.


def is_smooth(formula: Sum, boxes: Boxes) -> Flags:
    """It has no pole or kink, either of which a simplified derivative could hide."""
    proved = np.ones(len(boxes.members), dtype=bool)
    for base in _must_not_vanish(formula):
        proved &= _sign(base, boxes) != 0
    return proved


def is_nonnegative(formula: Sum, boxes: Boxes) -> Flags:
    if not formula.terms:
        return np.ones(len(boxes.members), dtype=bool)
    shared = _shared_factors(formula)
    numerator = _numerator(formula, shared)
    if numerator is None:
        shared, numerator = (), formula
    signs = np.ones(len(boxes.members))
    for base, exponent in shared:
        own = _sign(base, boxes)
        signs *= np.where(own == 0, 0, own**exponent)  # NaN for a root of a negative number
    return _has_sign(numerator, boxes, signs, np.greater_equal)


def _must_not_vanish(base: Base) -> Iterator[Base]:
    if isinstance(base, Log):
        yield base.argument
    if isinstance(base, Exp | Log):
        yield from _must_not_vanish(base.argument)
    elif isinstance(base, Sum):
        for inner, exponent in (factor for term in base.terms for factor in term.factors):
            yield from _must_not_vanish(inner)
            if not _is_polynomial(exponent):
                yield inner


def _is_polynomial(exponent: float) -> bool:
    return exponent >= 0 and exponent % 1 == 0


def _shared_factors(formula: Sum) -> Factors:
    """The lowest power of each base among the terms, where that is negative or fractional."""
    bases: list[Base] = []
    for base, _ in (factor for term in formula.terms for factor in term.factors):
        if not any(algebra.same(base, other) for other in bases):
            bases.append(base)

    def exponent_in(term: Term, base: Base) -> float:
        return sum(exponent for own, exponent in term.factors if algebra.same(own, base))

    lowest = ((base, min(exponent_in(term, base) for term in formula.terms)) for base in bases)
    return tuple(factor for factor in lowest if not _is_polynomial(factor[1]))


def _numerator(formula: Sum, shared: Factors) -> Sum | None:
    """What is left without these factors, with whole powers of their bases multiplied out."""
    inverse, found = tuple((base, -exponent) for base, exponent in shared), []
    for term in formula.terms:
        for coefficient, factors in algebra.product(term.coefficient, term.factors + inverse).terms:
            expanded = algebra.number(coefficient)
            for base, exponent in factors:
                is_whole = _is_polynomial(exponent) and exponent < MAX_TERMS
                if (
                    isinstance(base, Sum)
                    and is_whole
                    and any(algebra.same(base, b) for b, _ in shared)
                ):
                    pieces = [base] * int(exponent)
                else:
                    pieces = [algebra.alone(base, exponent)]
                for piece in pieces:
                    expanded = algebra.multiplied_out(expanded, piece)
                    if len(expanded.terms) > MAX_TERMS:
                        return None
            found.append(expanded)
    return algebra.add(*found)


def _sign(base: Base, boxes: Boxes) -> np.ndarray:
    """1 or -1 where it has that sign throughout, and else 0."""
    signs = np.sign(enclose(base, boxes._replace(high=boxes.low))[0])
    return np.where(_has_sign(base, boxes, signs, np.greater), signs, 0)


def _has_sign(base: Base, boxes: Boxes, signs: np.ndarray, is_above: np.ufunc) -> Flags:
    """There is one box, and one sign, for each member."""

    def test(parts: Boxes) -> Flags:
        (low, high), own = enclose(base, parts), signs[parts.members]
        return np.asarray((np.abs(own) == 1) & is_above(np.where(own > 0, low, -high), 0))

    return holds_throughout(test, boxes, algebra.variables(base), MAX_BOXES, geometric=True)
