"""Convert the columns of a long table, and of tables joined to it, to arrays."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_rded.arrays import Array
from bayes_rded.data.calendars import gathering
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.data.columns.counts import check_counts
from bayes_rded.data.columns.levels import (
    MOST_LEVELS,
    commonest,
    holds_levels,
    indicator,
    read_levels,
)
from bayes_rded.data.columns.numerals import NumberReader
from bayes_rded.data.files.table import Table
from bayes_rded.data.names import tidy
from bayes_rded.data.phrases import count, quoted
from bayes_rded.data.request import Request
from bayes_rded.data.tables.joins import place_joined
from bayes_rded.data.tables.rows import Rows, place_rows
from bayes_rded.data.tables.sources import Sources, naming
from bayes_rded.errors import InputError

SPARSE_LIMIT = 2**30
"""The most bytes for a panel in which under a tenth of the unit-times have a row."""


def _refuse_sparse(rows: Rows, columns: int) -> None:
    cells = len(rows.units) * len(rows.grid)
    if 8 * cells * columns > SPARSE_LIMIT and cells > 10 * len(rows.unit):
        raise InputError(
            f"{count(len(rows.units), 'unit')} at {count(len(rows.grid), 'time')} would take "
            f"{8 * cells * columns / 2**30:.1f} GiB for only {count(len(rows.unit), 'row')}: the "
            "units hardly share their times. Check --unit and --time, or count time from each "
            "unit's own start."
        )


class NotNumbers(InputError):
    """Most of a column's cells are words or dates."""


class _Home(NamedTuple):
    """The table that holds a column, where its rows belong, and how it writes numbers."""

    table: Table
    rows: Rows
    numbers: NumberReader


class ColumnReader:
    """Converts columns to (unit, time) arrays on `grid`, and gathers the remarks on them."""

    def __init__(self, sources: Sources, request: Request, names: list[str]) -> None:
        self.request, self.notes = request, sources.table.notes
        self.remarks: dict[str, list[str]] = {}
        self.levels: dict[str, tuple[str, ...]] = {}
        self._homes: dict[str, _Home] = {}
        self._periods: gathering.Periods | None = None
        options = {key: getattr(request, key) for key in ("date_order", "time_format", "time_zone")}
        self.rows = place_rows(
            sources.table, sources.unit, sources.time, known=request.known, **options
        )
        if request.known is None:
            self.rows = replace(self.rows, grid=self.rows.grid.named(sources.time))
        self.grid = self.rows.grid
        _refuse_sparse(self.rows, len(names))
        self._add(sources.table, self.rows, names)
        own_steps = request.every is not None or self._known_periods is not None
        for joined in sources.joined:
            whole = joined.key in (None, sources.unit)
            with naming(joined.title):
                labels = self.rows.units if whole else self.labels(str(joined.key))
                rows = place_joined(joined, self.rows, labels, own_steps=own_steps, **options)
            self._add(joined.table, rows, names)
            self.notes += [f"In {joined.title!r}: {note}" for note in joined.table.notes]

    @property
    def _known_periods(self) -> TimeGrid | None:
        known = self.request.known
        return known if known is not None and known.covers else None

    def _add(self, table: Table, rows: Rows, names: list[str]) -> None:
        missing = self.request.missing
        numbers = NumberReader(
            (table.columns[name] for name in names if name in table.columns),
            decimal=self.request.decimal,
            missing=[missing] if isinstance(missing, str | int | float) else missing,
            separator=table.separator,
        )
        self._homes = dict.fromkeys(table.columns, _Home(table, rows, numbers)) | self._homes

    def labels(self, name: str) -> tuple[str, ...]:
        """Each unit's one value of a column."""
        table, rows, _ = self._homes[name]
        return _groups(table.columns[name], name, rows)

    def listed(self) -> Array:
        """The (unit, time) cells for which the main table had a row."""
        listed = np.zeros((len(self.rows.units), len(self.rows.grid)), bool)
        listed[self.rows.unit, self.rows.position] = True
        return listed if self._periods is None else self._periods.listed(listed)

    def read_response(self, name: str) -> Array:
        """Read it first: it decides how times are gathered into longer steps, if they are."""
        request, fine = self.request, self.rows.grid
        shape = len(self.rows.units), len(fine)
        values = self._as_given(name) if name in self._homes else np.full(shape, np.nan)
        if request.known is None and np.isnan(values).all():
            raise InputError(f"{name!r} has no values. Name another --response (response=).")
        if request.response_kind == "count":
            check_counts(values, name, self.rows.units, fine)
        summed = request.accumulate or request.response_kind != "level"
        meaning = "total" if request.cumulative else "amount" if summed else "level"
        steps = self._known_periods
        if request.every is not None:
            steps = gathering.choose_grid(request.every, fine, values, meaning)
        if steps is None:
            return values
        self._periods = gathering.Periods(steps, fine, values, meaning)
        self.grid = self._periods.grid
        values, note = self._periods.response(values, name)
        self.notes += [note] if request.known is None else []
        return values

    def read(self, name: str, *, driver: bool = True) -> Array:
        """A driver, or an exposure. Over a longer step, it is its mean or its commonest level."""
        values, steps = self._as_given(name, driver=driver), self._periods
        if steps is None:
            return values
        grid = self._homes[name].rows.grid
        if self.levels.get(name):
            return commonest(
                lambda c: steps.mean(indicator(values, c), grid)[0], len(self.levels[name])
            )
        values, partly = steps.mean(values, grid)
        if partly and driver:
            remark = f"Some means rest on part of their {self.grid.step_name}"
            self.remarks.setdefault(remark, []).append(name)
        return values

    def _as_given(self, name: str, *, driver: bool = False) -> Array:
        table, rows, reader = self._homes[name]
        column = table.columns.pop(name)
        if not np.array_equal(rows.kept, np.arange(len(column))):
            column = column.iloc[rows.kept]
        values = np.full((len(rows.units), len(rows.grid)), np.nan)
        values[rows.unit, rows.position] = self._cells(name, column, reader, driver=driver)
        pa.default_memory_pool().release_unused()
        return values

    def _cells(self, name: str, column: pd.Series, reader: NumberReader, *, driver: bool) -> Array:
        if name not in self.request.text:
            numbers = reader.read(column, name)
            if not (bad := numbers.strays | np.isinf(numbers.values)).any():
                for remark in numbers.remarks:
                    self.remarks.setdefault(remark, []).append(name)
                return numbers.values
            free = driver and self.request.known is None
            if not (free and holds_levels(column, reader.missing)):
                raise self._refusal(name, column, bad, numbers.values)
        codes, self.levels[name] = read_levels(column, reader.missing)
        return codes

    def _refusal(self, name: str, column: pd.Series, bad: Array, values: Array) -> InputError:
        row = int(bad.argmax())
        cell = str(column.iloc[row]).strip()[:40]
        where = f"{cell!r} for {self._homes[name].rows.describe(row)}"
        # One word in most cells ("suppressed") among many different numbers is still a stray.
        numbers, words = len(pd.unique(values[~np.isnan(values)])), column[bad].map(str).nunique()
        if (~np.isnan(values)).sum() < bad.sum() and numbers <= words:
            return NotNumbers(
                f"{name!r} does not hold numbers: it has {where}. Name another column. A "
                f"driver may hold text if it has 2 to {MOST_LEVELS} different words and no numbers."
            )
        kind = "infinite" if np.isinf(values[row]) else "not a number"
        others = f" ({count(bad.sum(), 'such cell')} in all)" if bad.sum() > 1 else ""
        return InputError(
            f"{name!r} has {where}, which is {kind}{others}. Correct it, or treat it as missing "
            f"with --missing={cell!r} (missing=[{cell!r}]). --covariates (covariates=) chooses "
            "the columns to read."
        )


def _groups(column: pd.Series, name: str, rows: Rows) -> tuple[str, ...]:
    """Each unit's group. It need not be repeated in every row, but must not change."""
    codes, cells = pd.factorize(column.iloc[rows.kept])
    labels = np.array([*map(tidy, cells), ""], dtype=object)[codes]
    pairs = pd.DataFrame({"unit": rows.unit, "group": labels})[labels != ""].drop_duplicates()
    for unit in pairs["unit"][pairs["unit"].duplicated()][:1]:
        raise InputError(
            f"{rows.units[unit]!r} is in several groups of {name!r}: "
            f"{quoted(pairs['group'][pairs['unit'] == unit])}. Give each unit one --group (group=)."
        )
    groups = pairs.set_index("unit")["group"].reindex(range(len(rows.units)))
    if groups.isna().any():
        lacking = np.array(rows.units)[groups.isna()]
        raise InputError(f"{name!r} gives no group for {quoted(lacking)}. Give each unit one.")
    return tuple(groups)
