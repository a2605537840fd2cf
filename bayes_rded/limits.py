"""How much memory this process may use: the machine's, a container's, and `ulimit`'s."""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from bayes_rded.errors import InputError

_CGROUPS = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")


def machine_bytes() -> int:
    """What all processes together may hold."""
    limits = [psutil.virtual_memory().total]
    for path in _container_files():
        with suppress(OSError, ValueError):  # absent, or "max"
            limits.append(int(path.read_text()))
    return min(limits)


def _container_files() -> Iterator[Path]:
    """The limits of this process's control groups and of all above them, in both versions."""
    lines = ["0::/", "0:memory:/"]
    with suppress(OSError):
        lines += _MEMBERSHIP.read_text().splitlines()
    for line in lines:
        _, controllers, name = line.split(":", 2)
        group = Path(name.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:
                yield _CGROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CGROUPS / "memory" / folder / "memory.limit_in_bytes"


def check_ulimit(more: float, remedy: str = ", or use fewer --draws or --covariates") -> None:
    """Refuse work for which one process would need `more` bytes than `ulimit` leaves it."""
    for name, (limit, taken) in process_limits().items():
        if taken + more > limit:
            raise InputError(
                f"This would need about {(taken + more) / 1e9:,.1f} GB of memory in one process, "
                f"past the limit of {limit / 1e9:,.1f} GB that `{name}` sets. Raise it{remedy}."
            )


def process_limits() -> dict[str, tuple[int, int]]:
    """For each `ulimit` on memory that is set: its bytes, and how many of them are taken."""
    if sys.platform == "win32":
        return {}
    import resource

    used = psutil.Process().memory_info()
    kinds = {
        "ulimit -v": (resource.RLIMIT_AS, used.vms),
        "ulimit -d": (resource.RLIMIT_DATA, getattr(used, "data", used.rss)),
    }
    limits = {name: (resource.getrlimit(kind)[0], taken) for name, (kind, taken) in kinds.items()}
    return {name: pair for name, pair in limits.items() if pair[0] != resource.RLIM_INFINITY}


def collect_seldom() -> None:
    """For a process of our own. Each full search of the libraries' objects for garbage is slow."""
    gc.set_threshold(2000, 10, 200)
    atexit.register(gc.freeze)
