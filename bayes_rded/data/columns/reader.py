"""Convert the columns of a long table, and of tables joined to it, to arrays."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_rded.arrays import Array
from bayes_rded.data.calendars import gathering
from bayes_rded.data.calendars.closures import closed_days, has_weekdays
from bayes_rded.data.calendars.dating import Dating, refuse_other_weeks
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.data.columns import odd_values
from bayes_rded.data.columns.blanks import Blanks, Cells, Told, lists_events
from bayes_rded.data.columns.bounds import with_bounds
from bayes_rded.data.columns.categories import (
    MOST_CATEGORIES,
    commonest,
    few_categories,
    indicator,
    read_categories,
)
from bayes_rded.data.columns.counts import check_counts
from bayes_rded.data.columns.numerals import NumberReader
from bayes_rded.data.conventions import Conventions, question, refuse_large_shares
from bayes_rded.data.files.table import Table
from bayes_rded.data.names import respelled, tidy
from bayes_rded.data.phrases import count, quoted
from bayes_rded.data.request import Request
from bayes_rded.data.tables.joins import place_joined
from bayes_rded.data.tables.placed import Rows
from bayes_rded.data.tables.rows import place_rows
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
    """The table that holds a column, where its rows belong, and how it writes numbers.

    A joined table has a `title`, and may be `lacking` some of the main one's units.
    """

    table: Table
    rows: Rows
    numbers: NumberReader
    title: str | None = None
    lacking: Sequence[str] = ()


class ColumnReader:
    """Converts columns to (unit, time) arrays on `grid`, and gathers the remarks on them."""

    def __init__(
        self, sources: Sources, request: Request, names: list[str], told: Told, between: list[str]
    ) -> None:
        """`names` begin with the response. The blanks of those `between` units stay gaps."""
        self._response, self._between = names[0], between
        self.request, self.notes, self._time = request, sources.table.notes, sources.time
        self.remarks: dict[str, list[str]] = {}
        self.categories: dict[str, tuple[str, ...]] = {}
        self._blanks = Blanks(told, request.fitted, self.remarks)
        self._homes: dict[str, _Home] = {}
        self._periods: gathering.Periods | None = None
        self._unseen: dict[str, float] = {}  # the share of each driver that its means lack
        spelling = ("date_order", "time_format", "time_zone", "latest", "average")
        options = {key: getattr(request, key) for key in spelling}
        dropped = request.drop_units
        self.rows = place_rows(
            sources.table,
            sources.unit,
            sources.time,
            known=request.known,
            step=request.step,
            visits=not request.sums_steps,
            drop_units=[dropped] if isinstance(dropped, str | int) else list(dropped or ()),
            **options,
        )
        if request.known is None:
            self.rows = replace(self.rows, grid=self.rows.grid.named(sources.time))
        self.grid = self.rows.grid
        _refuse_sparse(self.rows, len(names))
        self._answered = self.rows.listed()
        self.offsets: Array | None = None  # of the response's visits
        self._add(sources.table, self.rows, names)
        own_steps = request.every is not None or self._known_periods is not None
        for joined in sources.joined:
            whole = joined.key in (None, sources.unit)
            with naming(joined.title):
                labels = self.rows.units if whole else self.labels(str(joined.key))
                rows, lacking = place_joined(
                    joined, self.rows, labels, own_steps=own_steps, **options
                )
            self._add(joined.table, rows, names, joined.title, lacking)
            self.notes += [f"In {joined.title!r}: {note}" for note in joined.table.notes]
        self._grids = list({self._homes[n].rows.grid for n in names[1:] if n in self._homes})

    @property
    def _known_periods(self) -> TimeGrid | None:
        known = self.request.known
        return known if known is not None and known.covers else None

    def _add(
        self,
        table: Table,
        rows: Rows,
        names: list[str],
        title: str | None = None,
        lacking: Sequence[str] = (),
    ) -> None:
        missing = self.request.missing
        numbers = NumberReader(
            (table.columns[name] for name in names if name in table.columns),
            decimal=self.request.decimal,
            missing=[missing] if isinstance(missing, str | int | float) else missing,
            separator=table.separator,
        )
        home = _Home(table, rows, numbers, title, lacking)
        self._homes = dict.fromkeys(table.columns, home) | self._homes

    def labels(self, name: str) -> tuple[str, ...]:
        """Each unit's one value of a column."""
        home = self._homes[name]
        return _groups(home.table.columns[name], name, home.rows)

    def listed(self) -> Array:
        """The (unit, time) cells for which the main table had a row."""
        listed = self.rows.listed()
        return listed if self._periods is None else self._periods.listed(listed)

    def read_response(self, name: str) -> Array:
        """Read it first: it decides how times are gathered into longer steps, if they are."""
        request, fine = self.request, self.rows.grid
        shape = len(self.rows.units), len(fine)
        values = self._as_given(name)[0] if name in self._homes else np.full(shape, np.nan)
        if request.known is None and np.isnan(values).all():
            raise InputError(f"{name!r} has no values. Name another --response (response=).")
        if request.response_kind == "count":
            check_counts(values, name, self.rows.units, fine)
        summed = request.accumulate or request.response_kind != "level"
        meaning = "total" if request.cumulative else "amount" if summed else "level"
        self._answered = ~np.isnan(values)
        steps, assumed, closed = self._known_periods, list[str](), closed_days(request.closed)
        if request.every is not None:
            dating = Dating(request.week_start, request.date_marks, self._time, self._grids)
            steps, assumed = gathering.choose_grid(request.every, fine, values, meaning, dating)
        if steps is None:
            return values
        if request.fitted is not None and has_weekdays(fine):
            closed += request.fitted.closed
        self._periods = gathering.Periods(steps, fine, values, meaning, closed)
        self.grid = self._periods.grid
        values, notes = self._periods.response(values, name)
        self.notes += [*notes, *assumed] if request.known is None else []
        return values

    def read(self, name: str, *, driver: bool = True) -> Array:
        """A driver, or an exposure. Over a longer step, its mean or its commonest category."""
        (values, grid, due), steps = self._as_given(name, driver=driver), self._periods
        if steps is None:
            return values
        if driver and self.request.known is None:
            self._unseen[name] = steps.lacking(values, grid, due)
            if self.request.week_start is None:
                times = grid.values()[~np.isnan(values).all(axis=0)]
                refuse_other_weeks(name, times, self.grid, movable=not steps.once)
        if categories := self.categories.get(name):
            codes = commonest(
                lambda code: steps.mean(indicator(values, code), grid), len(categories)
            )
            if lost := [each for code, each in enumerate(categories) if code not in codes]:
                self.notes.append(
                    f"No {self.grid.step_name} has {quoted(lost)} as its commonest category of "
                    f"{name!r}. To keep such a category, give it a column of 1 and 0."
                )
            return codes
        if driver and (self._unseen.get(name) or steps.lacking(values, grid)):
            remark = f"Some means rest on part of their {self.grid.step_name}"
            self.remarks.setdefault(remark, []).append(name)
        return steps.mean(values, grid)

    def conventions(self, kept: Collection[str]) -> Conventions:
        """How these columns were read. What is still open about the drivers is refused."""
        closed = () if self._periods is None else self._periods.closed
        found = self._blanks.conventions(kept, closed)
        unfilled = [name for name in kept if name in self._homes and name not in found.fill]
        strangers = [n for n in unfilled if self._homes[n].lacking and not self._blanks.said(n)]
        for home in (self._homes[name] for name in strangers[:1]):
            with naming(str(home.title)):
                raise InputError(
                    f"It has no rows for {quoted(home.lacking)}. If it calls them something else, "
                    "spell the names alike. Otherwise all their values are missing. "
                    + question([name for name in strangers if self._homes[name] is home])
                )
        shares = {name: self._unseen.get(name, 0.0) for name in unfilled}
        refuse_large_shares(shares, f"within {self.grid.step_name}s")
        return found

    def _as_given(self, name: str, *, driver: bool = False) -> tuple[Array, TimeGrid, Array]:
        """A column with its blanks read, its own grid, and where on that a value was due."""
        table, rows, numbers, title, _ = self._homes[name]
        column = table.columns.pop(name)
        if not np.array_equal(rows.kept, np.arange(len(column))):
            column = column.iloc[rows.kept]
        given = self._cells(name, column, numbers, driver=driver)
        values, blank = self._blanks.find(name, column, given, numbers, driver=driver)
        pa.default_memory_pool().release_unused()
        grid, due, used = rows.grid, rows.listed(), self._answered
        if name == self._response and rows.offset is not None:
            self.offsets = np.nan_to_num(rows.averaged(rows.offset + 0 * values))
        values = rows.averaged(values) if given.categories is None else rows.commonest(values)
        blank = rows.placed(blank, False) & np.isnan(values)
        if name in self._between:
            self.categories |= {name: given.categories} if given.categories else {}
            return values, grid, due
        for doubt in odd_values.doubts(values) if given.categories is None else ():
            self.remarks.setdefault(doubt, []).append(name)
        if title is not None:
            # A row that a joined table lacks is a blank in a list of events, or if so told.
            told = self._blanks.meaning(name, given.categories) is not None
            events = due.any(axis=1, keepdims=True) & lists_events(due)
            blank, due = blank | (~due & (told | events)), np.ones(due.shape, bool)
            if self._periods is not None:
                grid, values = self._periods.widened(rows.grid, values, np.nan)
                blank = self._periods.widened(rows.grid, blank, told or bool(events.any()))[1]
                due = self._periods.widened(rows.grid, due, False)[1]
            used = due
        cells = Cells(values, given.categories)
        values, categories = self._blanks.read(
            name, cells, blank, used if driver else None, numbers
        )
        if categories is not None:
            if len(categories) < 2 and self.request.known is None:
                raise self._refusal(
                    name, column, ~np.isnan(given.values), np.full(len(column), np.nan)
                )
            self.categories[name] = categories
        return values, grid, due

    def _cells(self, name: str, column: pd.Series, reader: NumberReader, *, driver: bool) -> Cells:
        found = read_categories(column, reader.missing) if name in self.request.text else None
        if found is None:
            numbers = reader.read(column, name)
            if numbers.strays.any() and (driver or self.request.response_kind != "count"):
                known = self.request.known is not None
                numbers = with_bounds(column, name, numbers, reader, known=known)
            if not (bad := numbers.strays | np.isinf(numbers.values)).any():
                for remark in numbers.remarks:
                    self.remarks.setdefault(remark, []).append(name)
                return Cells(numbers.values)
            free = driver and self.request.known is None and not np.isinf(numbers.values).any()
            if not (free and (found := few_categories(column, reader.missing, bad))):
                raise self._refusal(name, column, bad, numbers.values)
        codes, categories, spellings = found
        if spellings:
            self.remarks.setdefault(respelled(spellings), []).append(name)
        return Cells(codes, categories)

    def _refusal(self, name: str, column: pd.Series, bad: Array, values: Array) -> InputError:
        row = int(bad.argmax())
        cell = str(column.iloc[row]).strip()[:40]
        where = f"{cell!r} for {self._homes[name].rows.describe(row)}"
        # One word in most cells ("suppressed") among many different numbers is still a stray.
        numbers, words = len(pd.unique(values[~np.isnan(values)])), column[bad].map(str).nunique()
        if (~np.isnan(values)).sum() < bad.sum() and numbers <= words:
            return NotNumbers(
                f"{name!r} does not hold numbers: it has {where}. Name another column. A "
                f"driver may hold text if it has 2 to {MOST_CATEGORIES} different words or codes. "
                "A binary response must be written as 0 and 1, yes and no, or true and false."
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
