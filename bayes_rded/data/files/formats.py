"""Open a data file by what it holds, not by its extension. Nothing is ever unpickled."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.feather

from bayes_rded.data.files import stata
from bayes_rded.data.files.delimited import read_delimited
from bayes_rded.data.files.table import HEADER_ROWS, Table, find_header
from bayes_rded.data.names import matches
from bayes_rded.data.phrases import quoted
from bayes_rded.errors import InputError, suggest

_COMPRESSED: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
_TYPED: dict[bytes, Callable[[io.BytesIO], Any]] = {
    b"PAR1": pd.read_parquet,
    b"ARROW1": pyarrow.feather.read_table,
    b"FEA1": pyarrow.feather.read_table,
    b"\xff\xff\xff\xff": lambda stream: pa.ipc.open_stream(stream).read_all(),
}
_BESIDE_THE_DATA = re.compile(r"__MACOSX|(^|/)(\.|metadata_|readme|licen[cs]e)", re.IGNORECASE)
_UNREAD = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which is never loaded",
    (b"\x89HDF", b"CDF\x01", b"CDF\x02"): "netCDF or HDF5 (in Python, use Panel.from_xarray)",
    (b"%PDF",): "a PDF",
    (b"<!DOCTYPE", b"<!doctype", b"<html", b"<?xml"): "a web page or XML",
    (b"[{", b'{"', b"[\n", b"{\n"): "JSON",
    (b"RDX", b"X\n\x00", b"$FL2", b"SQLite format"): "another program's own format",
}


def read_table(
    path: str | Path,
    wanted: Sequence[str],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | None = None,
) -> Table:
    """The table in a file. The `wanted` columns, the unit first, show its sheet and header."""
    path = Path(path).expanduser()
    data = _contents(path)
    engine = "xlrd" if data.startswith(b"\xd0\xcf\x11\xe0") else None
    with _as_damage(path):
        data = _decompressed(data)
        if data.startswith(b"PK\x03\x04"):
            data, engine = _unzip(data, path)
        if engine:
            return _read_workbook(data, engine, wanted, sheet)
        if data.startswith(stata.MARKS):
            return stata.read_stata(data, unit=wanted[0])
        for mark, read in _TYPED.items():
            if data.startswith(mark):
                return Table.from_frame(read(io.BytesIO(data)))
    for marks, kind in _UNREAD.items():
        if data.startswith(marks):
            raise InputError(f"{path} is {kind}. Save the table as CSV, Excel or Parquet.")
    if not data or data.isspace():
        raise InputError(f"{path} is empty. Export the table again.")
    return read_delimited(data, wanted, encoding=encoding, separator=separator)


def _contents(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        nearest = suggest(path.name, (other.name for other in path.parent.glob("*")))
        remedy = nearest if nearest.startswith("Did") else "Check the path."
        raise InputError(f"There is no file {path}. {remedy}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Name a readable file.") from None


@contextmanager
def _as_damage(path: Path) -> Iterator[None]:
    """Each format's library has exceptions of its own for a broken file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{path} is damaged, cut short or locked with a password ({error}). Export it again."
        ) from error


def _decompressed(data: bytes) -> bytes:
    return next((undo(data) for mark, undo in _COMPRESSED.items() if data.startswith(mark)), data)


def _unzip(data: bytes, path: Path) -> tuple[bytes, str | None]:
    """A workbook and the library that reads it, or the one file in a plain archive."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [n for n in archive.namelist() if not n.endswith("/")]
        books = {"xl/workbook.xml": "openpyxl", "xl/workbook.bin": "pyxlsb", "content.xml": "odf"}
        for member, engine in books.items():
            if member in names:
                return data, engine
        names = [name for name in names if not _BESIDE_THE_DATA.search(name)] or names
        if len(names) != 1:
            raise InputError(f"{path} holds {len(names)} files. Unpack it and name one of them.")
        data = _decompressed(archive.read(names[0]))
    return _unzip(data, path) if data.startswith(b"PK\x03\x04") else (data, None)


def _read_workbook(data: bytes, engine: str, wanted: Sequence[str], sheet: str | None) -> Table:
    if not find_spec(engine):
        package = "odfpy" if engine == "odf" else engine
        raise InputError(f"Save this workbook as .xlsx or CSV, or run: pip install {package}")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, never about values
        with pd.ExcelFile(io.BytesIO(data), engine=engine) as book:

            def rows(name: str, limit: int | None = None) -> list[list]:
                cells = pd.read_excel(
                    book, name, header=None, dtype=object, na_filter=False, nrows=limit
                )
                return cells.to_numpy().tolist()

            names = book.sheet_names
            if sheet is not None:
                exact = [name for name in names if name == sheet]
                names = exact or [name for name in names if matches(sheet, [name])]
                if not names:
                    raise InputError(
                        f"There is no sheet {sheet!r} (--sheet, sheet=). "
                        + suggest(str(sheet), book.sheet_names)
                    )
            scores = {name: find_header(rows(name, HEADER_ROWS), wanted)[1] for name in names}
            complete = [name for name in names if scores[name][0] == len(wanted)]
            if len(complete) > 1:
                raise InputError(
                    f"The sheets {quoted(complete)} all have the named columns. "
                    "Choose one with --sheet (sheet=)."
                )
            best = max(names, key=lambda name: scores[name])
            if not scores[best][1]:
                raise InputError(f"The sheet {best!r} is empty. Export the table again.")
            table = Table.from_rows(rows(best), wanted)
            if sheet is None and len(names) > 1:
                table.notes.insert(0, f"Read the sheet {best!r}, of {len(names)} in the workbook.")
    return table
