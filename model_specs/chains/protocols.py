"""The objects of other libraries that a model takes, known by shape so that none is imported."""

from collections.abc import Iterable, Sequence
from typing import Protocol, runtime_checkable

import numpy as np


@runtime_checkable
class Array(Protocol):
    def __array__(self) -> np.ndarray: ...


@runtime_checkable
class Series(Array, Protocol):
    """pandas' Series."""

    def keys(self) -> Iterable[object]: ...

    def items(self) -> Iterable[tuple[object, object]]: ...


@runtime_checkable
class Frame(Protocol):
    """pandas' DataFrame."""

    index: Sequence[object]
    columns: Sequence[object]

    def iterrows(self) -> Iterable[tuple[object, Series]]: ...


@runtime_checkable
class Vector(Protocol):
    """pandas' Index, or xarray's DataArray of one dimension."""

    def to_series(self) -> Series: ...


@runtime_checkable
class LabelledArray(Protocol):
    """xarray's DataArray."""

    dims: Sequence[str]

    def get_index(self, dimension: str) -> Sequence[object]: ...


@runtime_checkable
class Sparse(Protocol):
    """SciPy's sparse matrices."""

    shape: tuple[int, ...]

    def toarray(self) -> np.ndarray: ...


@runtime_checkable
class Chain(Protocol):
    """QuantEcon's MarkovChain."""

    P: object


@runtime_checkable
class ChainWithLevels(Chain, Protocol):
    state_values: Sequence[float] | None
