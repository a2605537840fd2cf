"""A run's temporary folders, beside its results. Those that a killed run leaves are cleared.

Each holds a lock for as long as its run lives. The system frees that however the run ends.
"""

import json
import os
import secrets
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

PREFIX = ".bayes-rded-"
_SET_ASIDE = (
    f"{PREFIX}earlier-"  # where releases up to 0.3 left results that they could not restore
)
_LOCK, _MOVES = "lock", "moves.json"
_SECONDS_TO_LOCK = 5


@contextmanager
def scratch_in(folder: Path) -> Iterator[Path]:
    """A temporary folder inside `folder`. Folders made for it go again if they stay empty.

    It has ordinary permissions. On Windows, what is moved out of a private folder stays private.
    """
    from filelock import FileLock

    made = [place for place in (folder, *folder.parents) if not place.exists()]
    scratch = folder / f"{PREFIX}{secrets.token_hex(6)}"
    try:
        scratch.mkdir(parents=True)
        with ExitStack() as held:
            with suppress(OSError, NotImplementedError):  # a file system without locks
                held.enter_context(FileLock(scratch / _LOCK, timeout=_SECONDS_TO_LOCK))
            yield scratch
    finally:
        if not (scratch / _MOVES).exists():  # else it holds earlier results, for `clear_abandoned`
            shutil.rmtree(scratch, ignore_errors=True)
        for place in made:
            with suppress(OSError):
                place.rmdir()


def clear_abandoned(folder: Path) -> list[Path]:
    """Undo and remove what dead runs left in `folder`. Returns the scratch of living ones."""
    from filelock import FileLock, Timeout

    living = []
    for scratch in folder.glob(f"{PREFIX}*"):
        if scratch.name.startswith(_SET_ASIDE) or scratch.is_symlink():
            continue
        with suppress(OSError, NotImplementedError):  # gone already, or not for us to clear
            age = time.time() - scratch.stat().st_mtime
            if {entry.name for entry in scratch.iterdir()} <= {_LOCK} and age < _SECONDS_TO_LOCK:
                continue
            try:
                with FileLock(scratch / _LOCK, timeout=0):
                    _undo_moves(scratch)
            except Timeout:
                living.append(scratch)
            else:
                shutil.rmtree(scratch)
    return living


def move_all(scratch: Path, moves: list[tuple[Path, Path]]) -> None:
    """Make each move, to or from `scratch`, or else none. They are written down first."""
    plan = [[str(path.relative_to(scratch.parent)) for path in move] for move in moves]
    try:
        (scratch / _MOVES).write_text(json.dumps(plan))
        for source, target in moves:
            source.replace(target)
    except BaseException:
        _undo_moves(scratch)
        raise
    (scratch / _MOVES).unlink()


def _undo_moves(scratch: Path) -> None:
    with suppress(FileNotFoundError, ValueError):  # no whole plan, so no move was begun
        for move in reversed(json.loads((scratch / _MOVES).read_text())):
            source, target = (scratch.parent / name for name in move)
            inside = all(
                p.parent.resolve().is_relative_to(scratch.parent) for p in (source, target)
            )
            if inside and os.path.lexists(target) and not os.path.lexists(source):
                target.replace(source)
    (scratch / _MOVES).unlink(missing_ok=True)
