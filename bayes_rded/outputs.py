"""Write results so that a failure halfway leaves the earlier ones whole."""

import csv
import json
import math
import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_rded.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_SCRATCH = ".bayes-rded-"
_SHEET_ROWS = 2**20
_UNWRITTEN = re.compile(
    r"\.(xl[st][bmx]?|ods|numbers|dta|sav|sas7bdat|rds|rdata|jsonl?|xml|html?|pdf|nc|h5|pkl|db|zst)"
)
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[=+@-])")
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")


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
        if not directory and _is_stream(path):
            return
        folder = path.resolve() if directory else path.resolve().parent
        nearest = next(place for place in (folder, *folder.parents) if place.exists())
        with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=nearest) as scratch:
            (Path(scratch) / (path.resolve().name or "probe")).write_bytes(b"0")
    except OSError as error:
        raise InputError(f"Cannot write to {path}: {error.strerror}. {remedy}") from error


def _is_stream(path: Path) -> bool:
    return path.is_char_device() or path.is_fifo()


@contextmanager
def _scratch_in(folder: Path) -> Iterator[Path]:
    """A temporary folder inside `folder`. On failure, folders made for it go again too."""
    made = [place for place in (folder, *folder.parents) if not place.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=_SCRATCH, dir=folder) as scratch:
            yield Path(scratch)
    except BaseException:
        for place in made:
            with suppress(OSError):
                place.rmdir()
        raise


def _flush(path: Path) -> None:
    """Reach the disk before renaming: some file systems report a full disk only now."""
    if path.is_file() and os.access(path, os.W_OK):
        with path.open("rb+") as file:
            os.fsync(file.fileno())


@contextmanager
def atomic_file(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path of the same name, which replaces `path` if the block succeeds."""
    path = Path(path)
    if _is_stream(path):  # a pipe or a device is written to, never replaced
        yield path
        return
    target = path.resolve()
    with _scratch_in(target.parent) as scratch:
        draft = scratch / path.name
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
    with _scratch_in(out) as stage:
        yield stage
        for path in stage.rglob("*"):
            _flush(path)
        stale = [out / name for name in replaces if os.path.lexists(out / name)]
        arrivals = list(_arrivals(stage, out, stale))
        leaving = dict.fromkeys([*stale, *(to for _, to in arrivals if os.path.lexists(to))])
        backup = Path(tempfile.mkdtemp(prefix=f"{_SCRATCH}earlier-", dir=out))
        moves = [(path, backup / f"{i}-{path.name}") for i, path in enumerate(leaving)] + arrivals
        begun = []
        try:
            for source, target in moves:
                begun.append((source, target))
                source.replace(target)
        except BaseException:
            for source, target in reversed(begun):
                if not os.path.lexists(source):
                    target.replace(source)
            backup.rmdir()  # not reached if the way back fails: the earlier results stay there
            raise
        shutil.rmtree(backup, ignore_errors=True)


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


def as_spreadsheet_text(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    risky = isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if risky else cell


def from_spreadsheet_text(text: str) -> str:
    """Undo `as_spreadsheet_text`."""
    return text[1:] if as_spreadsheet_text(text[1:]) == text and text.startswith("'") else text


def write_csv(frame: "pd.DataFrame", path: str | Path, *, separator: str = ",") -> None:
    """Write `frame` atomically as UTF-8, without its index; text stays text in a spreadsheet."""
    safe = frame.copy(deep=False)
    quoting: Any = csv.QUOTE_MINIMAL
    for index, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OU":
            cells = frame.iloc[:, index].astype(object)
            texts = [cell for cell in cells.unique() if isinstance(cell, str)]
            if any(as_spreadsheet_text(text) != text for text in texts):
                safe.isetitem(index, cells.map(as_spreadsheet_text))
            if any("\r" in text for text in texts):  # which minimal quoting lets through
                quoting = csv.QUOTE_NONNUMERIC
    header = [as_spreadsheet_text(str(name)) for name in frame.columns]
    with atomic_file(path) as draft:
        safe.to_csv(
            draft, sep=separator, index=False, header=header, lineterminator="\n", quoting=quoting
        )


def check_table_file(path: str | Path) -> None:
    """Raise InputError unless `write_table` can write the format that `path` names."""
    check_writable(path, directory=False)
    suffix = Path(path).suffix.lower()
    if suffix != ".xlsx" and _UNWRITTEN.fullmatch(suffix):
        raise InputError(
            f"A table cannot be written as {suffix}. End the name (--out) in .csv, .tsv, .xlsx, "
            ".parquet or .feather."
        )


def write_table(frame: "pd.DataFrame", path: str | Path) -> None:
    """Write `frame` atomically in the format that the suffix names, and otherwise as CSV."""
    suffixes = [suffix.lower() for suffix in Path(path).suffixes[-2:]]
    if not suffixes or suffixes[-1] not in (".xlsx", ".parquet", ".pq", ".feather", ".arrow"):
        write_csv(frame, path, separator="\t" if {".tsv", ".tab"} & {*suffixes} else ",")
        return
    with atomic_file(path) as draft:
        if suffixes[-1] == ".xlsx":
            _write_workbook(frame, draft)
        elif suffixes[-1] in (".parquet", ".pq"):
            frame.to_parquet(draft, index=False)
        else:
            frame.reset_index(drop=True).to_feather(draft)


def _write_workbook(frame: "pd.DataFrame", path: Path) -> None:
    """Text goes into cells as text, so that no name becomes a formula."""
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    remedy = "End the name (--out) in .csv or .parquet."
    if len(frame) >= _SHEET_ROWS:
        raise InputError(f"{len(frame):,} rows are more than a sheet holds. {remedy}")
    rows = [list(frame.columns), *frame.astype(object).where(frame.notna(), None).to_numpy()]
    for text in {value for row in rows for value in row if isinstance(value, str)}:
        if ILLEGAL_CHARACTERS_RE.search(text):
            raise InputError(f"A sheet cannot hold the control character in {text!r}. {remedy}")
    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in rows:
        cells = [WriteOnlyCell(sheet, value) for value in row]
        for cell in cells:
            cell.data_type = "s" if isinstance(cell.value, str) else cell.data_type
        sheet.append(cells)
    book.save(path)


def write_json(content: Any, path: str | Path) -> None:
    """Write strict JSON atomically; NaN and infinities become null."""
    text = json.dumps(_plain(content), indent=2, allow_nan=False)
    with atomic_file(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
