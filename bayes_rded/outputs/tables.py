"""Write tables and JSON, with text that stays text in a spreadsheet."""

import csv
import json
import math
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bayes_rded.errors import InputError
from bayes_rded.outputs.moves import atomic_file, check_writable

if TYPE_CHECKING:
    import pandas as pd

_SHEET_ROWS = 2**20
_UNWRITTEN = re.compile(
    r"\.(xl[st][bmx]?|ods|numbers|dta|sav|sas7bdat|rds|rdata|jsonl?|xml|html?|pdf|nc|h5|pkl|db|zst)"
)
_INFINITE = {math.inf: "inf", -math.inf: "-inf"}  # a sheet has no such numbers
_SIGNS = "=+@\uff1d\uff0b\uff20\uff0d-"  # with their full-width forms
_NUMBER = r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"


def _formula_starts(breaks: str) -> str:
    """Matches where a formula would begin, if the text were split at any of `breaks`."""
    formula = rf"""'*(?:[^\S\t\r\n]|")*[{_SIGNS}]"""
    return rf"(?={formula})(?!{_NUMBER}(?:\Z|[{breaks}]))"


def as_spreadsheet_text(cell: Any, separator: str = ",") -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula.

    One that expects another `separator` ignores the quotes, so any part of a cell may become one.
    """
    if not isinstance(cell, str):
        return cell
    breaks = ";\t\r\n" + "," * (separator != ",")
    return re.sub(rf"(?<![^{breaks}]){_formula_starts(breaks)}|\A(?='*[\t\r])", "'", cell)


def from_spreadsheet_text(text: str) -> str:
    """Undo `as_spreadsheet_text`."""
    if "'" not in text:
        return text
    breaks = ";\t\r\n"
    return re.sub(rf"(?<![^{breaks},])'{_formula_starts(breaks)}|\A'(?='*[\t\r])", "", text)


def write_csv(frame: "pd.DataFrame", path: str | Path, *, separator: str = ",") -> None:
    """Write `frame` atomically as UTF-8, without its index; text stays text in a spreadsheet."""
    safe, guarded = frame.copy(deep=False), partial(as_spreadsheet_text, separator=separator)
    quoting: Any = csv.QUOTE_MINIMAL
    for index, dtype in enumerate(frame.dtypes):
        if dtype.kind in "OU":
            cells = frame.iloc[:, index].astype(object)
            texts = [cell for cell in cells.unique() if isinstance(cell, str)]
            if any(guarded(text) != text for text in texts):
                safe.isetitem(index, cells.map(guarded))
            if any("\r" in text for text in texts):  # which minimal quoting lets through
                quoting = csv.QUOTE_NONNUMERIC
    header = [guarded(str(name)) for name in frame.columns]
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
        cells = [WriteOnlyCell(sheet, _INFINITE.get(value, value)) for value in row]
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
