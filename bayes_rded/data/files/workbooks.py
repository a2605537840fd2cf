"""Read the sheet of a workbook that holds the table."""

import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from importlib.util import find_spec

import pandas as pd

from bayes_rded.data.files.headers import HEADER_ROWS, find_header
from bayes_rded.data.files.table import Table
from bayes_rded.data.names import matches
from bayes_rded.data.phrases import quoted
from bayes_rded.errors import InputError, suggest

_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(\w+)/")
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")


def read_workbook(data: bytes, engine: str, wanted: Sequence[str], sheet: str | None) -> Table:
    """`engine` is the library that reads its format."""
    if engine == "xlrd" and _ENCRYPTED in data:
        raise InputError("The workbook is locked with a password. Save a copy without one.")
    if engine == "openpyxl":
        data = _transitional(data)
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


def _transitional(data: bytes) -> bytes:
    """A Strict Open XML workbook in the usual namespaces, which alone openpyxl knows."""
    with zipfile.ZipFile(io.BytesIO(data)) as strict:
        if not _STRICT.search(strict.read("xl/workbook.xml")):
            return data
        with zipfile.ZipFile(converted := io.BytesIO(), "w") as usual:
            for name in strict.namelist():
                part = _STRICT.sub(
                    rb"http://schemas.openxmlformats.org/\1/2006/", strict.read(name)
                )
                usual.writestr(name, part)
    return converted.getvalue()
