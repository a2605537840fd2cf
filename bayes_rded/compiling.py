"""Let libraries keep a cache where one can be written, and do without one elsewhere."""

import atexit
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from pickle import UnpicklingError
from types import ModuleType
from typing import Any


def compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator like `numba.njit(cache=True, **options)`, for which the cache is optional."""
    import numba

    def compiled(function: Callable[..., Any]) -> Any:
        try:
            dispatcher = numba.njit(cache=True, **options)(function)
            store = dispatcher._cache
            store.load_overload = _optional(store.load_overload)
            store.save_overload = _optional(store.save_overload)
        except (RuntimeError, AttributeError):  # no writable folder; a store that has moved
            return numba.njit(**options)(function)
        return dispatcher

    return compiled


@cache
def scratch_cache() -> str:
    """A folder for libraries that insist on a cache. It goes when this process ends."""
    folder = tempfile.mkdtemp(prefix="bayes-rded-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def house_pytensor() -> None:
    """PyTensor cannot be imported without a folder to compile in, by default in the home."""
    flags, home = os.environ.get("PYTENSOR_FLAGS", ""), Path(os.path.expanduser("~"))  # noqa: PTH111
    usual = home / ".pytensor"
    configured = "compiledir" in flags or os.path.lexists(home / ".pytensorrc")
    if not configured and not os.access(usual if os.path.lexists(usual) else home, os.W_OK):
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={scratch_cache()},{flags}"


def _optional(step: Callable[..., Any]) -> Callable[..., Any]:
    """A full disk, or a cached file that is cut short or another user's, costs only time."""

    def attempt(*arguments: Any) -> Any:
        with suppress(OSError, EOFError, UnpicklingError):
            return step(*arguments)
        return None

    return attempt


def import_arviz() -> ModuleType:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces its successor
        try:
            import arviz
        except OSError:  # and notes in the user's cache that it has, even if that is read-only
            sys.modules.pop("arviz.preview", None)
            with _environment("XDG_CACHE_HOME", scratch_cache()):
                import arviz
    return arviz


@contextmanager
def _environment(name: str, value: str) -> Iterator[None]:
    before, os.environ[name] = os.environ.get(name), value
    try:
        yield
    finally:
        del os.environ[name]
        os.environ.update({} if before is None else {name: before})
