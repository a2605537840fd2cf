"""Labelled arrays that are computed when they are first read."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray

from bayes_rded.arrays import Array


def on_demand(sizes: dict[str, int], compute: Callable[[], Array]) -> xr.Variable:
    """A variable with these dimensions, whose values cost nothing until they are used.

    That rests on parts of xarray that are not public. If they change, it is computed at once.
    """
    return _deferred(sizes, compute) if _can_defer() else xr.Variable(tuple(sizes), compute())


@cache
def _can_defer() -> bool:
    try:
        return _deferred({"place": 3}, lambda: np.arange(3.0))[1:].values.tolist() == [1, 2]
    except (ImportError, AttributeError, TypeError, ValueError):
        return False


def _deferred(sizes: dict[str, int], compute: Callable[[], Array]) -> xr.Variable:
    from xarray.core import indexing

    lazy: Any = indexing.LazilyIndexedArray(_Deferred(tuple(sizes.values()), compute))
    return xr.Variable(tuple(sizes), indexing.MemoryCachedArray(indexing.CopyOnWriteArray(lazy)))


class _Deferred(BackendArray):
    def __init__(self, shape: tuple[int, ...], compute: Callable[[], Array]) -> None:
        self.shape, self.dtype, self._compute = shape, np.dtype(float), compute
        self._values: Array | None = None

    def __getitem__(self, key: Any) -> Array:
        from xarray.core import indexing

        if self._values is None:
            self._values = self._compute()
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(
            key, self.shape, support, self._values.__getitem__
        )

    def __deepcopy__(self, memo: dict) -> "_Deferred":
        return self  # it is never written to, and a copy would take the whole fit along
