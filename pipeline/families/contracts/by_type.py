"""A panel's numbers by type, of which only a few are known after each history."""

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from tasks.arrays import Floats, Ints

LARGE = 20_000_000  # numbers. A larger array is spelt out only where it is read.


class ByType(BackendArray):
    """(agent, period, type): NaN, but for `values` at the types `kinds` (agent, period, few)."""

    def __init__(self, values: Floats, kinds: Ints, types: int) -> None:
        self._values, self._kinds = values, kinds
        self.shape, self.dtype = (*values.shape[:2], types), values.dtype

    def variable(self, who: str, when: str) -> xr.Variable:
        dims = who, when, "type"
        if self._values.shape == self.shape and (self._kinds == np.arange(self.shape[2])).all():
            return xr.Variable(dims, self._values)
        lazy = xr.Variable(dims, indexing.LazilyIndexedArray(self))
        return lazy if np.prod(self.shape) > LARGE else lazy.load()

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Floats:
        support = indexing.IndexingSupport.BASIC
        return np.asarray(indexing.explicit_indexing_adapter(key, self.shape, support, self._read))

    def _read(self, key: tuple[int | slice, ...]) -> Floats:
        values, kinds = self._values[key[:2]], self._kinds[key[:2]]
        wanted = np.arange(self.shape[2])[key[2]]
        found = np.full((*values.shape[:-1], *wanted.shape), np.nan)
        spare = (..., *[None] * wanted.ndim)
        for i in range(values.shape[-1]):
            np.copyto(found, values[..., i][spare], where=kinds[..., i][spare] == wanted)
        return found
