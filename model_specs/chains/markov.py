"""Type names and their Markov chain, in each form that a model may give them."""

import os
import warnings
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from model_specs.chains.foreign import plain_rows
from model_specs.chains.mixtures import Mixture
from model_specs.errors import InputNotice
from model_specs.files.matrices import probability, read_matrix
from model_specs.repeats import ByPeriod
from model_specs.schema import Number, Table


class MarkovChain(Protocol):
    """Such as QuantEcon's."""

    @property
    def P(self) -> Any: ...


class SparseMatrix(Protocol):
    def toarray(self) -> Any: ...


Matrix = ArrayLike | SparseMatrix | MarkovChain | os.PathLike[str]  # the path is of a CSV file
ROW_SUM_TOLERANCE = 1e-9
ROUNDING = 5e-5  # of one entry that was rounded to four digits
MAX_TYPES = 100


def check_names(types: Sequence[str], fewest: int = 2) -> Sequence[str]:
    if not fewest <= len(types) <= MAX_TYPES:
        raise ValueError(f"{len(types)} given. Give between {fewest} and {MAX_TYPES}.")
    if len(set(types)) < len(types) or not all(
        name.strip() and name.isprintable() for name in types
    ):
        raise ValueError("give each a printable name of its own.")
    return types


def checked_rows(
    rows: Sequence[Sequence[float]], names: Sequence[str]
) -> Sequence[Sequence[float]]:
    """A square matrix of probabilities. Rows that were only rounded are scaled to sum to 1."""
    count = len(names)
    if len(rows) != count or any(len(row) != count for row in rows):
        raise ValueError(
            f"{count} types need {count} rows of {count} probabilities, "
            f"but the rows have lengths {[len(row) for row in rows]!r:.200}."
        )
    matrix = np.array(rows)
    if (matrix < 0).any():
        row = names[int(matrix.min(axis=1).argmin())]
        raise ValueError(f"row {row!r} has a negative entry. Give probabilities.")
    sums = np.minimum(matrix, 1e100).sum(axis=1)
    excess, worst = np.abs(sums - 1).max(), int(np.abs(sums - 1).argmax())
    if excess <= ROW_SUM_TOLERANCE:
        return rows
    if excess <= count * ROUNDING + ROW_SUM_TOLERANCE:
        message = f"transition: row {names[worst]!r} sums to {sums[worst]:.6g}, as if rounded."
        warnings.warn(f"{message} The rows were renormalized.", InputNotice, stacklevel=2)
        return tuple(map(tuple, (matrix / sums[:, None]).tolist()))
    if np.allclose(np.minimum(matrix, 2).sum(axis=0), 1, 0, max(1e-3, count * ROUNDING)):
        raise ValueError(
            "the columns sum to 1 and the rows do not, so it looks transposed. "
            "Give one row for each previous type."
        )
    raise ValueError(f"row {names[worst]!r} sums to {sums[worst]:.10g}. Make each row sum to 1.")


def _entry(value: Any) -> Any:
    number = probability(value) if isinstance(value, str) else None
    return value if number is None else number


Rows = tuple[tuple[Annotated[Number, BeforeValidator(_entry)], ...], ...]


class MixtureTable(Table):
    """A `Mixture` as a model holds it."""

    weights: Rows
    densities: Rows


def numbered(count: int) -> tuple[str, ...]:
    """Names for shocks that have none."""
    return tuple(map(str, range(count)))


def _names(info: ValidationInfo) -> Sequence[str]:
    """From the field before; none if that was itself refused."""
    levels = info.data.get("productivity") or info.data.get("dividends") or ()
    return info.data.get("types") or numbered(len(levels))


def _read(value: Any, info: ValidationInfo) -> Any:
    if not (names := _names(info)):
        return ()
    if isinstance(value, str | os.PathLike):
        return read_matrix(Path(value), names)
    return plain_rows(value, names)


def _check(rows: Any, info: ValidationInfo) -> Any:
    return checked_rows(rows, names) if (names := _names(info)) else rows


def _as_table(value: Any) -> Any:
    if isinstance(value, Mixture):
        return {"weights": value.weights.tolist(), "densities": value.densities.tolist()}
    return value


def is_by_period(value: Any) -> bool:
    """Whether its first entry is a matrix, or the name of a file of one."""
    if isinstance(value, np.ndarray):
        return value.ndim == 3
    if not isinstance(value, list | tuple) or not value:
        return False
    if isinstance(value[0], str):
        return probability(value[0]) is None
    is_nested = isinstance(value[0], list | tuple) and any(
        np.iterable(entry) and not isinstance(entry, str) for entry in value[0]
    )
    return (
        is_nested
        or isinstance(value[0], os.PathLike)
        or getattr(value[0], "ndim", 0) == 2
        or getattr(getattr(value[0], "P", None), "ndim", 0) == 2
    )


# The fields `transition` and `mixture` must come after `types`, or the levels of a shock.
Names = Annotated[tuple[str, ...], AfterValidator(check_names)]
Transition = Annotated[Rows, BeforeValidator(_read), AfterValidator(_check)]
GivenMixture = Annotated[MixtureTable, BeforeValidator(_as_table)]


class Chain(Table):
    """Types, with a `mixture` or a `transition` matrix. An `order` fits a mixture to that."""

    types: Names
    transition: Transition | None = None
    transitions: ByPeriod[Transition] | None = None  # in its place, for each period
    mixture: GivenMixture | None = None
    order: int | None = Field(default=None, strict=True, ge=1)

    @model_validator(mode="before")
    @classmethod
    def _take_a_list_of_matrices(cls, values: Any) -> Any:
        if isinstance(values, dict) and is_by_period(values.get("transition")):
            return {**values, "transition": None, "transitions": tuple(values["transition"])}
        return values

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.transitions is not None:
            if (self.transition, self.mixture, self.order) != (None, None, None):
                raise ValueError(
                    "transition: with a matrix for each period, give no other, and no mixture "
                    "or order."
                )
        elif self.mixture is None:
            if self.transition is None:
                raise ValueError("transition: missing. Add it, or a mixture.")
            if (self.order or 0) > len(self.types):
                raise ValueError(f"order: give at most the number of types, {len(self.types)}.")
        elif self.transition is not None or self.order is not None:
            raise ValueError("mixture: it stands in for transition and order. Remove those.")
        elif len(self.mixture.weights) != len(self.types):
            raise ValueError(f"mixture: give a row of weights for each of {len(self.types)} types.")
        else:
            self.chain()
        return self

    def chain(self, period: int = 0) -> np.ndarray | Mixture:
        """The law of that period's type, given the one before."""
        if self.transitions is not None:
            return np.array(self.transitions[period])
        if self.mixture is not None:
            return Mixture(np.array(self.mixture.weights), np.array(self.mixture.densities))
        if self.order is None:
            return np.array(self.transition)
        return fitted(self.transition, self.order)


@lru_cache(maxsize=4)  # a fit is slow, and each period of a model asks for the same
def fitted(transition: tuple[tuple[float, ...], ...], order: int) -> Mixture:
    return Mixture.fit(np.array(transition), order)


def check_count(model: Any, key: str) -> None:
    """That the field has a value for each type."""
    if (count := len(getattr(model, key))) != len(model.types):
        raise ValueError(
            f"{key}: {count} values for {len(model.types)} types. Give one for each type."
        )
