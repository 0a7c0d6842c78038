"""Array types, and the random streams that make runs repeatable."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Table:
    """Arrays with one row for each entry."""

    def columns(self) -> dict[str, np.ndarray]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def __len__(self) -> int:
        return len(next(iter(self.columns().values())))

    def __getitem__(self, rows: Ints | Flags | slice) -> Self:
        return type(self)(*(column[rows] for column in self.columns().values()))

    def put(self, rows: Ints, others: Self) -> None:
        for name, column in self.columns().items():
            column[rows] = getattr(others, name)

    def __add__(self, other: Self) -> Self:
        return self.join([self, other])

    @classmethod
    def join(cls, tables: Sequence[Self]) -> Self:
        parts = zip(*(table.columns().values() for table in tables), strict=True)
        return cls(*(np.concatenate(column) for column in parts))


def stream(seed: int, purpose: str, *indices: int) -> np.random.Generator:
    """Random numbers that depend on what they are for, never on where or when they are drawn."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode()), *indices])


def draw(probabilities: Floats, rng: np.random.Generator) -> Ints:
    """One index for each row, in proportion to the row's entries."""
    return pick(probabilities, rng.random(len(probabilities)))


def pick(probabilities: Floats, luck: Floats) -> Ints:
    """The same, from a uniform number for each row."""
    cumulative = probabilities.cumsum(axis=1)
    thresholds = luck * cumulative[:, -1]
    return np.asarray((cumulative <= thresholds[:, None]).sum(axis=1), dtype=np.int64)


def weighted(rows: Floats, weights: Floats) -> Floats:
    """rows @ weights.T, without BLAS, whose rounding depends on the size of the batch."""
    total = np.zeros((len(rows), len(weights)))
    for row_part, weight_part in zip(rows.T, np.ascontiguousarray(weights.T), strict=True):
        total += row_part[:, None] * weight_part
    return total
