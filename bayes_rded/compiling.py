"""Compile a function with Numba, caching the result wherever that is possible."""

from collections.abc import Callable
from contextlib import suppress
from pickle import UnpicklingError
from typing import Any

import numba


def compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator like `numba.njit(cache=True, **options)`, for which the cache is optional."""

    def compiled(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**options)(function)
        with suppress(RuntimeError, AttributeError):  # no writable folder; NUMBA_DISABLE_JIT
            dispatcher.enable_caching()
            cache = dispatcher._cache
            cache.load_overload = _optional(cache.load_overload)
            cache.save_overload = _optional(cache.save_overload)
        return dispatcher

    return compiled


def _optional(step: Callable[..., Any]) -> Callable[..., Any]:
    """A full disk, or a cached file that is cut short or another user's, costs only time."""

    def attempt(*arguments: Any) -> Any:
        with suppress(OSError, EOFError, UnpicklingError):
            return step(*arguments)
        return None

    return attempt
