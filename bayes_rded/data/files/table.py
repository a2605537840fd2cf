"""A table's cells under their column names, before any of them is interpreted."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd
import pyarrow as pa

from bayes_rded.data.files.headers import find_header, whole_header
from bayes_rded.data.names import tidy
from bayes_rded.errors import InputError


@dataclass
class Table:
    """`repeated` holds names that several columns share; `separator` is a text file's.

    The columns in `labels` describe units or times, and are candidates only where named.
    """

    columns: dict[str, pd.Series] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    repeated: set[str] = field(default_factory=set)
    separator: str | None = None
    labels: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, names: Iterable[Any], columns: Iterable[pd.Series]) -> "Table":
        """Name the columns. One without a name is left out, and a repeated name is numbered."""
        table = cls()
        for number, (cell, column) in enumerate(zip(names, columns, strict=True), start=1):
            name = tidy(cell)
            if not name or name.startswith("Unnamed: "):
                if column.dropna().astype(str).str.strip().ne("").any():
                    table.notes.append(f"Left out column {number}, which has no name.")
            elif name not in table.columns:
                table.columns[name] = column
            elif column.equals(table.columns[name]):
                table.notes.append(f"Left out column {number}, a second copy of {name!r}.")
            else:
                table.repeated.add(name)
                table.columns[f"{name} (column {number})"] = column
                table.notes.append(
                    f"Two columns are called {name!r}; the later is now '{name} (column {number})'."
                )
        return table

    @classmethod
    def from_frame(cls, frame: Any) -> "Table":
        """The frame's columns and the named levels of its index. The frame is not changed."""
        frame = as_pandas(frame)
        names = [
            " ".join(map(str, name)) if isinstance(name, tuple) else name for name in frame.columns
        ]
        columns = [column.reset_index(drop=True) for _, column in frame.items()]
        for level, name in enumerate(frame.index.names):
            if name is not None and name not in names:
                names.append(name)
                columns.append(pd.Series(frame.index.get_level_values(level)))
        return cls.of(names, columns)

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[Any]], wanted: Sequence[str]) -> "Table":
        """The table in a sheet's rows, whose header is the row that names the `wanted` columns."""
        header = whole_header(rows, find_header(rows, wanted)[0], wanted)
        body = pd.DataFrame(rows[header.end - 1 :], dtype=object)
        columns = (column.iloc[1:].reset_index(drop=True) for _, column in body.items())
        table = cls.of(header.names, columns)
        table.notes[:0] = header.notes()
        table.note_preamble(rows[: header.first])
        return table

    def note_preamble(self, rows: Sequence[Sequence[Any]]) -> None:
        """Say what stood above the header."""
        texts = [tidy(cell) for row in rows for cell in row if tidy(cell)]
        if texts:
            self.notes.insert(0, f"Skipped the text above the header, from {texts[0][:40]!r} on.")


def is_frame(value: Any) -> bool:
    """Whether `value` is a table of pandas, polars, pyarrow or the like."""
    return isinstance(value, pd.DataFrame | pa.RecordBatch) or isinstance(
        nw.from_native(value, pass_through=True), nw.DataFrame | nw.LazyFrame
    )


def as_pandas(frame: Any) -> pd.DataFrame:
    """The same table in pandas."""
    if isinstance(frame, pd.DataFrame):
        return frame
    if not is_frame(frame):
        name = f"{type(frame).__module__.partition('.')[0]}.{type(frame).__name__}"
        raise InputError(
            f"Expected a table of pandas, polars or pyarrow, not {name.removeprefix('builtins.')}. "
            "Use Panel.from_file for a path and Panel.from_xarray for a Dataset."
        )
    if not isinstance(frame, pa.Table | pa.RecordBatch):
        known = nw.from_native(frame)
        frame = (known.collect() if isinstance(known, nw.LazyFrame) else known).to_arrow()
    table = pa.table(frame)
    for number, kind in enumerate(table.schema.types):
        if pa.types.is_dictionary(kind):  # pandas takes neither unsigned codes nor string views
            plain = pa.dictionary(kind.index_type, pa.large_string())
            column = table[number]
            column = column.cast(plain) if kind.value_type == pa.string_view() else column
            table = table.set_column(
                number, table.field(number).name, column.cast(column.type.value_type)
            )
    return table.to_pandas(integer_object_nulls=True)  # floats would round long identifiers
