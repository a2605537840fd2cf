"""Read CSV and its relatives, whatever their encoding, separator and preamble."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bayes_rded.data.files.encodings import as_utf8
from bayes_rded.data.files.headers import HEADER_ROWS, find_header, whole_header
from bayes_rded.data.files.table import Table
from bayes_rded.data.phrases import count
from bayes_rded.errors import InputError
from bayes_rded.limits import check_ulimit

_SEPARATORS = (",", ";", "\t", "|", " ")
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}
_COPIES = 6  # times the file's size: Arrow ends the process if it runs out of memory
_HEADER_DEPTH = 3  # rows
_BLOCK = 1 << 22  # bytes that are split at once
# For plain strings, Arrow reserves the size of the whole file for each column.
_CODED = pa.dictionary(pa.int32(), pa.string())


def read_delimited(
    data: bytes, wanted: Sequence[str], *, encoding: str | None, separator: str | None
) -> Table:
    """Every cell as text, so that 01001 and NA stay as they were typed."""
    check_ulimit(_COPIES * len(data), ", or save the columns that you need as a smaller file")
    data, notes = as_utf8(data, encoding)
    if separator is not None:
        separator = _SEPARATOR_NAMES.get(separator, separator)
        if len(separator.encode()) != 1 or separator in '"\r\n':
            raise InputError("--separator (separator=) takes one character, 'tab' or 'space'.")
    lines = [line.decode(errors="ignore") for line in _first_lines(data)]
    separator, top = _find_layout(lines, wanted, separator)
    try:
        header, top, end = _header(lines, top, separator, wanted, notes)
        reader, start = _reader(lines[end:], separator), len("".join(lines[:end]).encode())
        if separator == " " or re.search(f'{re.escape(separator)} +"', "".join(lines[top:])):
            text = io.StringIO(data[start:].decode(), newline=None)
            rows = list(_reader((line.strip(" \n") + "\n" for line in text), separator))
            columns = _columns_of(rows, len(header), notes)
        else:
            sample = Counter(len(row) for row in reader if any(row))
            width = max(sample, key=lambda n: sample[n], default=len(header))
            body = pa.py_buffer(data)[start:]
            columns = _split_quickly(body, separator, width, len(header), notes)
    except (csv.Error, pa.ArrowInvalid) as error:
        raise InputError(
            f"Cannot split the file into fields ({error}). Look for an unclosed quote. A field may "
            f"have {csv.field_size_limit():,} characters, and a row {_BLOCK >> 20} MB."
        ) from None
    if columns:  # a quote left open in the last column swallows whole rows without a trace
        whole_row = rf"\n([^\n]*{re.escape(separator)}){{{min(max(len(header) - 1, 2), 500)}}}"
        swallowed = columns[-1].filter(pc.match_substring_regex(columns[-1], whole_row))
        if len(swallowed):
            raise _unclosed([swallowed[0].as_py()])
    table = Table.of(header, (pd.Series(pd.arrays.ArrowExtensionArray(c)) for c in columns))
    table.notes[:0] = notes
    table.note_preamble([line.split(separator) for line in lines[:top]])
    table.separator = separator
    return table


def _first_lines(data: bytes) -> list[bytes]:
    """Enough to show the layout. None is cut short, unless it is the only one."""
    lines = data[: 1 << 20].splitlines(keepends=True)
    return (lines[:-1] if len(data) > 1 << 20 and len(lines) > 1 else lines)[: 2 * HEADER_ROWS]


def _reader(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _header(
    lines: list[str], top: int, separator: str, wanted: Sequence[str], notes: list[str]
) -> tuple[list[str], int, int]:
    """The names of the header that has the line `top`, its first line, and the line after it."""
    rows: list[list[str]] = [next(_reader([lines[top - 1]], separator), []) if top else []]
    starts, reader = [top - 1, top], _reader(lines[top:], separator)
    for _ in range(_HEADER_DEPTH):
        rows.append(next(reader, []))
        starts.append(top + reader.line_num)
    header = whole_header(rows, 1, wanted)
    notes += header.notes()
    return header.names, starts[header.first], starts[header.end]


def _find_layout(lines: list[str], wanted: Sequence[str], given: str | None) -> tuple[str, int]:
    """The separator, and the header's line: the pair under which most wanted names appear."""
    layouts = []
    for separator in [given] if given else _SEPARATORS:
        rows: list[list[str]] = [
            next(_reader([line[:100_000]], separator), []) for line in lines[:HEADER_ROWS]
        ]
        top, (found, width) = find_header(rows, wanted)
        same_width = sum(len(row) == len(rows[top]) for row in rows[top:])
        plausible = width > 1 and (separator != " " or same_width > (len(rows) - top) / 2)
        layouts.append(((plausible, found, same_width, width), separator, top))
    _, separator, top = max(layouts, key=lambda layout: layout[0])
    # A header whose quoted names hold line breaks was scored line by line: go back to its start.
    if top and lines[top].count('"') % 2:
        top = next((i for i in reversed(range(top)) if lines[i].count('"') % 2), top)
    return separator, top


def _split_quickly(
    body: pa.Buffer, separator: str, width: int, named: int, notes: list[str]
) -> list[pa.ChunkedArray]:
    """Arrow splits the rows of the usual `width`; the odd ones are added at the end."""
    if not body.size:
        return _columns_of([], named, notes)
    odd: list[list[str]] = []

    def set_aside(row: Any) -> str:
        odd.append([row.text])
        return "skip"

    width = max(width, named)
    names = [str(number) for number in range(width)]
    columns = pyarrow.csv.read_csv(
        pa.BufferReader(body),
        pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK),
        pyarrow.csv.ParseOptions(
            delimiter=separator, newlines_in_values=True, invalid_row_handler=set_aside
        ),
        pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, _CODED)),
    ).columns
    for number, column in enumerate(columns):
        columns[number] = column.cast(pa.string())
    for surplus in columns[named:]:
        for row, cell in enumerate(surplus.to_pylist()):
            if cell.strip():
                raise _too_long([column[row].as_py() for column in columns], named)
    rest = _columns_of([next(_reader(text, separator), []) for text in odd], named, notes)
    return [
        pa.chunked_array([*usual.chunks, *extra.chunks], pa.string())
        for usual, extra in zip(columns[:named], rest, strict=True)
    ]


def _columns_of(rows: list[list[str]], width: int, notes: list[str]) -> list[pa.ChunkedArray]:
    rows = [row for row in rows if any(cell.strip() for cell in row)]
    for row in rows:
        if any(cell.strip() for cell in row[width:]):
            raise _too_long(row, width)
        if len(row) < width and "\n" in row[-1].strip():
            raise _unclosed(row)
    if short := [row for row in rows if 1 < len(row) < width]:
        notes.append(
            f"Found {count(len(short), 'row')} with fewer fields than the header, such as "
            f"{_shown(short[0])}, and took the last ones as missing. Was the file cut short?"
        )
    return [
        pa.chunked_array([[row[i] if i < len(row) else "" for row in rows]], pa.string())
        for i in range(width)
    ]


def _shown(row: list[str]) -> str:
    text = " | ".join(row)
    return repr(text if len(text) <= 70 else text[:70] + "...")


def _unclosed(row: list[str]) -> InputError:
    return InputError(f"A quote is never closed at {_shown(row)}. Correct that row.")


def _too_long(row: list[str], width: int) -> InputError:
    return InputError(
        f"The row {_shown(row)} has {len(row)} fields, but the header has {width}. Put quotes "
        "around values that hold the separator, give every column a name, or name the right "
        "separator with --separator (separator=)."
    )
