"""Open a data file by what it holds, not by its extension. Nothing is ever unpickled."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.feather

from bayes_rded.data.files import parquet, stata
from bayes_rded.data.files.delimited import read_delimited
from bayes_rded.data.files.table import Table
from bayes_rded.data.files.workbooks import read_workbook
from bayes_rded.errors import InputError, suggest

_COMPRESSED: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
_TYPED: dict[bytes, Callable[[io.BytesIO], Any]] = {
    parquet.MARK: parquet.read_file,
    b"ARROW1": pyarrow.feather.read_table,
    b"FEA1": pyarrow.feather.read_table,
    b"\xff\xff\xff\xff": lambda stream: pa.ipc.open_stream(stream).read_all(),
}
_BESIDE_THE_DATA = re.compile(r"__MACOSX|(^|/)(\.|metadata_|readme|licen[cs]e)", re.IGNORECASE)
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_OTHER_TEXT = {
    (b"%PDF",): "a PDF",
    (b"<!DOCTYPE", b"<!doctype", b"<html", b"<?xml"): "a web page or XML",
    (b"[{", b'{"', b"[\n", b"{\n"): "JSON",
    (b"HEADER RECORD*******",): "a SAS transport file",
}
_OTHER_BINARY = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which is never loaded",
    (b"\x89HDF", b"CDF\x01", b"CDF\x02"): "netCDF or HDF5 (in Python, use Panel.from_xarray)",
    (bytes(12) + b"\xc2\xea\x81",): "a SAS file",
    (b"$FL2", b"$FL3"): "an SPSS file",
    (b"RDX", b"X\n\x00", b"SQLite format"): "another program's own format",
    (b"\x28\xb5\x2f\xfd", b"7z\xbc\xaf", b"Rar!"): "an archive that must be unpacked first",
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
    if path.is_dir():
        with _as_damage(path):
            return Table.from_frame(parquet.read_folder(path))
    data = _contents(path)
    with _as_damage(path):
        data, engine = _decompressed(data), None
        if data.startswith(b"PK\x03\x04"):
            data, engine = _unzip(data, path)
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            engine = "xlrd"
        if engine:
            return read_workbook(data, engine, wanted, sheet)
        if data.startswith(stata.MARKS):
            return stata.read_stata(data, unit=wanted[0])
        for mark, read in _TYPED.items():
            if data.startswith(mark) and not _is_text(data):
                return Table.from_frame(read(io.BytesIO(data)))
    if kind := _other_format(data):
        raise InputError(f"{path} is {kind}. Save the table as CSV, Excel or Parquet.")
    if not data or data.isspace():
        raise InputError(f"{path} is empty. Export the table again.")
    return read_delimited(data, wanted, encoding=encoding, separator=separator)


def _is_text(data: bytes) -> bool:
    """Lines of text, whose first word may happen to be a binary format's mark."""
    return not _CONTROL.search(data[:1024]) and (b"\n" in data or b"\r" in data)


def _other_format(data: bytes) -> str | None:
    for marks, kind in (_OTHER_TEXT if _is_text(data) else _OTHER_TEXT | _OTHER_BINARY).items():
        if data.startswith(marks):
            return kind
    no_text = bytes(8) in data[:512].rstrip(b"\0")  # in any encoding
    return "in a binary format that is not read" if no_text else None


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
    undo = next((undo for mark, undo in _COMPRESSED.items() if data.startswith(mark)), None)
    return undo(data) if undo and not _is_text(data) else data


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
