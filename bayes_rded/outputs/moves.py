"""Move results into place once they are whole, so that a failure leaves the earlier ones."""

import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from bayes_rded.errors import InputError
from bayes_rded.outputs.scratch import move_all, scratch_in


def check_writable(path: str | Path, *, directory: bool) -> None:
    """Raise InputError unless a file, or a folder of files, can be written at `path`."""
    path = Path(path)
    remedy = "Choose another place (--out)."
    try:
        if directory and path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file, but a folder is needed. {remedy}")
        if not directory and path.is_dir():
            raise InputError(f"{path} is a folder, but a file name is needed. {remedy}")
        if not directory and path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"{path} is read-only. {remedy}")
        if not directory and is_stream(path):
            return
        folder = path.resolve() if directory else path.resolve().parent
        nearest = next(place for place in (folder, *folder.parents) if place.exists())
        with scratch_in(nearest) as scratch:
            (_drafts(scratch) / (path.resolve().name or "probe")).write_bytes(b"0")
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror}. {remedy}") from error


def is_stream(path: Path) -> bool:
    """Whether `path` is a pipe or a device, which is written to and never replaced."""
    return path.is_char_device() or path.is_fifo()


def _drafts(scratch: Path) -> Path:
    """A folder in which any name is free."""
    (scratch / "new").mkdir()
    return scratch / "new"


def _flush(path: Path) -> None:
    """Reach the disk before renaming: some file systems report a full disk only now."""
    if path.is_file() and os.access(path, os.W_OK):
        with path.open("rb+") as file:
            os.fsync(file.fileno())


@contextmanager
def atomic_file(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path of the same name, which replaces `path` if the block succeeds."""
    path = Path(path)
    if is_stream(path):
        yield path
        return
    target = path.resolve()
    with scratch_in(target.parent) as scratch:
        draft = _drafts(scratch) / path.name
        yield draft
        _flush(draft)
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)


@contextmanager
def staged_directory(out: str | Path, *, replaces: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a temporary folder whose contents move into `out`, all or none, on success.

    Files and folders named in `replaces` are results of earlier runs: they go, whether or not
    this run wrote new ones. Anything else in `out` stays, unless a new file has its name.
    """
    out = Path(out).resolve()
    with scratch_in(out) as scratch:
        stage = _drafts(scratch)
        yield stage
        for path in stage.rglob("*"):
            _flush(path)
        stale = [out / name for name in replaces if os.path.lexists(out / name)]
        arrivals = list(_arrivals(stage, out, stale))
        leaving = dict.fromkeys([*stale, *(to for _, to in arrivals if os.path.lexists(to))])
        aside = [(path, scratch / f"{i}-{path.name}") for i, path in enumerate(leaving)]
        move_all(scratch, aside + arrivals)


def _arrivals(stage: Path, out: Path, stale: list[Path]) -> Iterator[tuple[Path, Path]]:
    """Each staged entry and its place. A folder that is already there is merged into."""
    for entry in sorted(stage.iterdir()):
        place = out / entry.name
        if not place.is_dir() or place in stale:
            yield entry, place
        elif entry.is_dir():
            yield from _arrivals(entry, place, stale)
        else:
            raise InputError(f"The folder {place} is in the way of a result. Move or rename it.")
