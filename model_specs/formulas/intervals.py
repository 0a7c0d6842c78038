"""Interval arithmetic: bounds on a formula over boxes, and proofs by halving those."""

from collections.abc import Callable, Collection
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from model_specs.formulas.algebra import Base, Exp, Log, Variable
from model_specs.formulas.batches import Members, of_members

Interval = tuple[np.ndarray, np.ndarray]  # the lower and the upper end, for each of many boxes

HALVINGS = 60  # of each side, after which it is as short as rounding allows
BOXES_AT_ONCE = 4_000_000  # for the sake of memory


class Boxes(NamedTuple):
    members: Members  # (box,): which member of the batch each is for
    low: np.ndarray  # (box, variable)
    high: np.ndarray

    def of(self, chosen: np.ndarray | slice) -> "Boxes":
        return Boxes(self.members[chosen], self.low[chosen], self.high[chosen])


def enclose(base: Base, boxes: Boxes) -> Interval:
    """Bounds on its values in each box. NaN where there are none."""
    if isinstance(base, Variable):
        return boxes.low[:, base.index], boxes.high[:, base.index]
    if isinstance(base, Exp | Log):
        rising = np.exp if isinstance(base, Exp) else np.log
        low, high = enclose(base.argument, boxes)
        return rising(low), rising(high)
    low = high = np.zeros(len(boxes.members))
    for coefficient, factors in base.terms:
        powers = (_power(enclose(own, boxes), exponent) for own, exponent in factors)
        least, most = reduce(_times, powers, (of_members(coefficient, boxes.members),) * 2)
        low, high = low + least, high + most
    return low, high


def holds_throughout(
    test: Callable[[Boxes], NDArray[np.bool_]],
    boxes: Boxes,
    sides: Collection[int],
    most_boxes: int,
    *,
    geometric: bool = False,
) -> NDArray[np.bool_]:
    """For each box, whether it can be cut into at most so many parts that all pass the test.

    Only these `sides` are halved. Halving them in logarithms suits a range of many magnitudes.
    """
    count, at_once = len(boxes.members), BOXES_AT_ONCE // most_boxes
    holds, turns = test(boxes), sorted(sides) * HALVINGS
    unsettled = np.flatnonzero(~holds)
    for start in range(0, len(unsettled), at_once):
        owners = unsettled[start : start + at_once]
        parts, holds[owners] = boxes.of(owners), True
        for side in turns:
            middle = _middle(parts, geometric)
            holds[owners[~test(Boxes(parts.members, middle, middle))]] = False
            holds &= np.bincount(owners, minlength=count) <= most_boxes
            parts, owners = _halves(parts, middle, side), np.tile(owners, 2)
            parts, owners = parts.of(holds[owners]), owners[holds[owners]]
            is_open = ~test(parts)
            parts, owners = parts.of(is_open), owners[is_open]
            if not len(owners):
                break
        holds[owners] = False
    return holds


def _middle(boxes: Boxes, geometric: bool) -> np.ndarray:
    _, low, high = boxes
    mean = np.sign(low) * np.sqrt(np.abs(low)) * np.sqrt(np.abs(high))
    is_geometric = geometric & (np.sign(low) == np.sign(high))
    return np.where(is_geometric, mean.clip(low, high), (low + high) / 2)


def _halves(boxes: Boxes, middle: np.ndarray, side: int) -> Boxes:
    members, low, high = boxes
    is_cut = np.arange(low.shape[1]) == side
    return Boxes(
        np.tile(members, 2),
        np.vstack([low, np.where(is_cut, middle, low)]),
        np.vstack([np.where(is_cut, middle, high), high]),
    )


def _times(left: Interval, right: Interval) -> Interval:
    products = [a * b for a in left for b in right]
    return reduce(np.minimum, products), reduce(np.maximum, products)


def _power(base: Interval, exponent: float) -> Interval:
    if exponent == 1:
        return base
    ends, through_zero = [end**exponent for end in base], (base[0] < 0) & (base[1] > 0)
    least, most = np.minimum(*ends), np.maximum(*ends)
    if exponent < 0:  # halving may put a box's end right on the pole
        has_pole = (base[0] < 0) & (base[1] >= 0)
        return np.where(has_pole, np.nan, least), np.where(has_pole, np.nan, most)
    return np.where(through_zero, np.minimum(least, 0), least), most
