"""Does algebra once for many formulas that differ only in their numbers.

Such formulas are the *members* of a batch, in which a number is an array with an entry for each.
Where a step depends on a number, as dropping a term does on its being zero, the members must agree.
If they do not, the batch is split and the work starts again for each part.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from model_specs.formulas.evaluation import Formula

Numbers = Any  # an array with an entry for each member, or one NumPy float for all
Members = NDArray[np.int64]  # positions among all formulas
Result = TypeVar("Result")


class Disagreement(Exception):
    def __init__(self, values: np.ndarray) -> None:
        self.values = values


def common(values: Any) -> Any:
    """The value that all members have. Call it only under `in_batches`."""
    if not isinstance(values, np.ndarray):
        return values
    if (values != values[0]).any() and len(np.unique(values)) > 1:  # NaN agrees with NaN
        raise Disagreement(values)
    return values[0]


def condensed(values: np.ndarray) -> Numbers:
    """One number if all are equal, with which arithmetic is quicker."""
    return values[0] if (values == values[0]).all() else values


def of_members(numbers: Numbers, members: Members) -> Numbers:
    return numbers[members] if isinstance(numbers, np.ndarray) else numbers


def in_batches(
    work: Callable[[Members], Result], labels: np.ndarray
) -> Iterator[tuple[Members, Result]]:
    """The result for each set of positions that have the same label, and agree at every step."""
    waiting = groups(labels)
    while waiting:
        members = waiting.pop()
        try:
            with np.errstate(all="ignore"):
                result = work(members)
        except Disagreement as found:
            waiting += [members[part] for part in groups(found.values)]
        else:
            yield members, result


def groups(labels: np.ndarray) -> list[Members]:
    """The positions of each label, in rising order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.unique(labels[order], return_index=True)[1][1:])


class Formulas:
    """Numbers formulas, so that equal ones have the same id, and finds those of the same shape."""

    def __init__(self) -> None:
        self.shapes: list[int] = []  # by id: equal where formulas differ only in their numbers
        self._formulas: list[Formula] = []
        self._numbers: list[tuple[float, ...]] = []
        self._shapes: dict[object, int] = {}
        self._ids: dict[tuple[int, tuple[float, ...]], int] = {}
        # A model holds one object in many places. It is kept, so that its address is not reused.
        self._seen: dict[int, tuple[int, Formula]] = {}

    def id_of(self, formula: Formula) -> int:
        if seen := self._seen.get(id(formula)):
            return seen[0]
        numbers: list[float] = []
        shape = self._shapes.setdefault(_shape(formula, numbers), len(self._shapes))
        key = shape, tuple(numbers)
        if key not in self._ids:
            self._ids[key] = len(self.shapes)
            self.shapes.append(shape)
            self._formulas.append(formula)
            self._numbers.append(key[1])
        self._seen[id(formula)] = self._ids[key], formula
        return self._ids[key]

    def batch(self, ids: Members) -> Formula:
        """These formulas of one shape as one, whose numbers have an entry for each."""
        distinct, places = np.unique(ids, return_inverse=True)
        columns = np.array([self._numbers[i] for i in distinct], dtype=float).T
        numbers = [of_members(condensed(column), places) for column in columns]
        return _filled(self._formulas[distinct[0]], iter(numbers))


def _shape(formula: Formula, numbers: list[float]) -> object:
    """The formula without its numbers, which go into the list."""
    if isinstance(formula, list):
        return (formula[0], *[_shape(operand, numbers) for operand in formula[1:]])
    if isinstance(formula, str):
        return formula
    numbers.append(formula)
    return None


def _filled(formula: Formula, numbers: Iterator[Numbers]) -> Formula:
    if isinstance(formula, list):
        return [formula[0], *(_filled(operand, numbers) for operand in formula[1:])]
    return formula if isinstance(formula, str) else next(numbers)


def distinct_rows(columns: Sequence[np.ndarray]) -> tuple[Members, Members]:
    """Of a table: where each distinct row first stands, and which of those each row is."""
    order = np.lexsort(columns)
    is_new = np.zeros(len(order), dtype=bool)
    is_new[:1] = True
    for column in columns:
        is_new[1:] |= column[order[1:]] != column[order[:-1]]
    which = np.empty_like(order)
    which[order] = np.cumsum(is_new) - 1
    return order[is_new], which
