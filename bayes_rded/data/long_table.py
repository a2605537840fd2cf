"""Turn a long table, one row for each unit and time, into the arrays of a panel."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_rded.arrays import Array
from bayes_rded.data import screening
from bayes_rded.data.grid import TimeGrid
from bayes_rded.data.names import find_column, matches
from bayes_rded.data.numerals import NumberReader
from bayes_rded.data.phrases import count, quoted
from bayes_rded.data.rows import Rows, place_rows
from bayes_rded.data.table import Table
from bayes_rded.errors import InputError

SPARSE_LIMIT = 2**30
"""The most bytes for a panel in which under a tenth of the unit-times have a row."""


@dataclass(frozen=True, kw_only=True)
class Request:
    """Which columns to read and how; see `Panel.from_frame`. With a `known` grid the table
    continues an existing panel: its times lie on that grid, and no column is screened."""

    unit: str
    time: str
    response: str
    covariates: Sequence[str] | None = None
    accumulate: bool = False
    missing: Iterable[object] = ()
    decimal: str | None = None
    date_order: str | None = None
    time_format: str | None = None
    known: TimeGrid | None = None


class Assembly(NamedTuple):
    """A panel's fields, and the (unit, time) cells for which the table had a row."""

    fields: dict[str, Any]
    listed: Array


def assemble(table: Table, request: Request) -> Assembly:
    """Read `table`, which is used up: each column is released as soon as it is converted."""
    unit, time, response, candidates = _choose_columns(table, request)
    rows = place_rows(
        table,
        unit,
        time,
        date_order=request.date_order,
        time_format=request.time_format,
        known=request.known,
    )
    shape = len(rows.units), len(rows.grid)
    _refuse_sparse(rows, 1 + len(candidates))
    reader = _ColumnReader(table, rows, request, [response, *candidates])
    level = reader.read(response) if response in table.columns else np.full(shape, np.nan)
    if request.known is None and np.isnan(level).all():
        raise InputError(f"{response!r} has no values. Name another --response (response=).")
    screen = request.known is None and len(rows.units) > 1
    covariates = np.empty((len(candidates), *shape))
    kept, left_out = {response: level}, dict[str, list[str]]()
    for name in candidates:
        try:
            values = reader.read(name)
        except _NotNumbers:
            if request.covariates is not None:
                raise
            left_out.setdefault("not numbers", []).append(name)
            continue
        if screen and (reason := screening.reason_to_leave_out(values, kept)):
            left_out.setdefault(reason, []).append(name)
            continue
        covariates[len(kept) - 1] = values
        kept[name] = covariates[len(kept) - 1]
    notes = table.notes
    notes += [f"Left out {quoted(names, 20)}: {reason}." for reason, names in left_out.items()]
    for name, values in kept.items() if screen else ():
        for doubt in screening.doubts(values):
            reader.remarks.setdefault(doubt, []).append(name)
    notes += [f"{remark} in {quoted(names)}." for remark, names in reader.remarks.items()]
    if request.accumulate:
        level = _accumulate(level, response, notes)
    elif request.known is None and screening.looks_like_counts(level, response):
        notes.append(
            f"{response!r} looks like an amount per {rows.grid.step_name}, such as new cases, "
            "rather than a level. The model explains a level's growth; to use the running total, "
            "add --accumulate (accumulate=True)."
        )
    listed = np.zeros(shape, bool)
    listed[rows.unit, rows.position] = True
    fields = {
        "units": rows.units,
        "grid": rows.grid,
        "response": level,
        "covariates": covariates[: len(kept) - 1],
        "covariate_names": tuple(kept)[1:],
        "unit_name": unit,
        "time_name": time,
        "response_name": response,
        "notes": tuple(notes),
        "accumulated": request.accumulate,
    }
    return Assembly(fields, listed)


def _choose_columns(table: Table, request: Request) -> tuple[str, str, str, list[str]]:
    def find(name: str, role: str) -> str:
        column = find_column(name, table.columns, role)
        if column in table.repeated:
            raise InputError(f"Two different columns are called {column!r}. Rename one of them.")
        return column

    unit, time = find(request.unit, "unit"), find(request.time, "time")
    absent = request.known is not None and request.response not in table.columns
    response = request.response if absent else find(request.response, "response")
    roles = {unit: "unit", time: "time", response: "response"}
    if len(roles) < 3:
        raise InputError("--unit, --time and --response must name three different columns.")
    if request.covariates is None:
        return unit, time, response, [name for name in table.columns if name not in roles]
    given = request.covariates
    if isinstance(given, str):
        whole = matches(given, table.columns)
        given = whole or [name for name in given.split(",") if name.strip()]
    names = list(dict.fromkeys(find(name, "covariates") for name in given))
    for name in roles.keys() & names:
        raise InputError(
            f"{name!r} is the {roles[name]}, so it cannot be a covariate too. "
            "Remove it from --covariates (covariates=)."
        )
    return unit, time, response, names


def _refuse_sparse(rows: Rows, columns: int) -> None:
    cells = len(rows.units) * len(rows.grid)
    if 8 * cells * columns > SPARSE_LIMIT and cells > 10 * len(rows.unit):
        raise InputError(
            f"{count(len(rows.units), 'unit')} at {count(len(rows.grid), 'time')} would take "
            f"{8 * cells * columns / 2**30:.1f} GiB for only {count(len(rows.unit), 'row')}: the "
            "units hardly share their times. Check --unit and --time, or count time from each "
            "unit's own start."
        )


class _NotNumbers(InputError):
    """Most of a column's cells are words or dates."""


class _ColumnReader:
    """Converts columns to (unit, time) arrays, and gathers the remarks on them."""

    def __init__(self, table: Table, rows: Rows, request: Request, names: list[str]) -> None:
        self.table, self.rows = table, rows
        self.remarks: dict[str, list[str]] = {}
        missing = request.missing
        self.numbers = NumberReader(
            (table.columns[name] for name in names if name in table.columns),
            decimal=request.decimal,
            missing=[missing] if isinstance(missing, str | int | float) else missing,
            separator=table.separator,
        )

    def read(self, name: str) -> Array:
        rows, column = self.rows, self.table.columns.pop(name)
        if len(rows.kept) < len(column):
            column = column.iloc[rows.kept]
        numbers = self.numbers.read(column, name)
        if (bad := numbers.strays | np.isinf(numbers.values)).any():
            raise self._refusal(name, column, bad, numbers.values)
        for remark in numbers.remarks:
            self.remarks.setdefault(remark, []).append(name)
        values = np.full((len(rows.units), len(rows.grid)), np.nan)
        values[rows.unit, rows.position] = numbers.values
        pa.default_memory_pool().release_unused()
        return values

    def _refusal(self, name: str, column: pd.Series, bad: Array, values: Array) -> InputError:
        row = int(bad.argmax())
        cell = str(column.iloc[row]).strip()[:40]
        where = f"{cell!r} for {self.rows.describe(row)}"
        # One word in most cells ("suppressed") among many different numbers is still a stray.
        numbers, words = len(pd.unique(values[~np.isnan(values)])), column[bad].map(str).nunique()
        if (~np.isnan(values)).sum() < bad.sum() and numbers <= words:
            return _NotNumbers(
                f"{name!r} does not hold numbers: it has {where}. Name another column, or code "
                "its categories as columns of 0 and 1."
            )
        kind = "infinite" if np.isinf(values[row]) else "not a number"
        others = f" ({count(bad.sum(), 'such cell')} in all)" if bad.sum() > 1 else ""
        return InputError(
            f"{name!r} has {where}, which is {kind}{others}. Correct it, or treat it as missing "
            f"with --missing={cell!r} (missing=[{cell!r}]). --covariates (covariates=) chooses "
            "the columns to read."
        )


def _accumulate(amounts: Array, name: str, notes: list[str]) -> Array:
    """The running total, missing wherever the amount is."""
    seen = ~np.isnan(amounts)
    note = f"{name!r} was accumulated: the model sees each unit's running total."
    if skipped := (~seen & np.logical_or.accumulate(seen, axis=1)).sum():
        note += f" Totals after its {count(skipped, 'missing value')} lack those amounts."
    changes = np.diff(amounts)
    if (changes > 0).sum() > 20 + 50 * (changes < 0).sum():
        note += " It hardly ever falls; if it was a total already, drop --accumulate."
    notes.append(note)
    return np.where(seen, np.nancumsum(amounts, axis=1), np.nan)
