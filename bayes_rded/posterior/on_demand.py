"""Labelled arrays that are computed when they are first read."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bayes_rded.arrays import Array


def on_demand(sizes: dict[str, int], compute: Callable[[], Array]) -> xr.Variable:
    """A variable with these dimensions, whose values cost nothing until they are used."""
    lazy: Any = indexing.LazilyIndexedArray(_Deferred(tuple(sizes.values()), compute))
    return xr.Variable(tuple(sizes), indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy)))


class _Deferred(BackendArray):
    def __init__(self, shape: tuple[int, ...], compute: Callable[[], Array]) -> None:
        self.shape, self.dtype, self._compute = shape, np.dtype(float), compute
        self._values: Array | None = None

    def __getitem__(self, key: Any) -> Array:
        if self._values is None:
            self._values = self._compute()
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(
            key, self.shape, support, self._values.__getitem__
        )

    def __deepcopy__(self, memo: dict) -> "_Deferred":
        return self  # it is never written to, and a copy would take the whole fit along
