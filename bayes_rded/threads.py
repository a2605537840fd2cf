"""Hold the numerical libraries to one thread, so that a result does not depend on where it ran."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from threadpoolctl import threadpool_limits

_lock = threading.Lock()
_limits: list[threadpool_limits] = []
_holders = 0


@contextmanager
def one_thread() -> Iterator[None]:
    """The limit is the whole process's, so it is lifted only when the last holder leaves."""
    global _holders
    with _lock:
        _limits.append(threadpool_limits(1))  # anew, for libraries that were loaded meanwhile
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            while _limits and not _holders:
                _limits.pop().restore_original_limits()
