"""Turn a long table, one row for each unit and time, into the arrays of a panel."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_rded.arrays import Array
from bayes_rded.data import periods, screening, seasons
from bayes_rded.data.grid import TimeGrid
from bayes_rded.data.joins import place_joined
from bayes_rded.data.kinds import RESPONSE_KINDS, appearance, doubt_about_kind
from bayes_rded.data.names import find_column, matches, tidy
from bayes_rded.data.numerals import NumberReader
from bayes_rded.data.phrases import count, quoted
from bayes_rded.data.rows import Rows, place_rows
from bayes_rded.data.sources import Sources, naming
from bayes_rded.data.table import Table
from bayes_rded.errors import InputError, suggest

SPARSE_LIMIT = 2**30
"""The most bytes for a panel in which under a tenth of the unit-times have a row."""


@dataclass(frozen=True, kw_only=True)
class Request:
    """Which columns to read and how; see `Panel.from_frame`. With a `known` grid the table
    continues an existing panel: its times lie on that grid, and no column is screened."""

    response: str
    covariates: Sequence[str] | None = None
    accumulate: bool = False
    response_kind: str = "level"
    cumulative: bool = False
    log: Sequence[str] = ()
    group: str | None = None
    shared: Sequence[str] = ()
    missing: Iterable[object] = ()
    decimal: str | None = None
    date_order: str | None = None
    time_format: str | None = None
    time_zone: str | None = None
    every: str | int | None = None
    known: TimeGrid | None = None

    def __post_init__(self) -> None:
        if self.response_kind not in RESPONSE_KINDS:
            raise InputError(
                f"--response-kind (response_kind=) cannot be {self.response_kind!r}. "
                + suggest(str(self.response_kind), RESPONSE_KINDS)
            )
        if self.accumulate and (self.cumulative or self.response_kind != "level"):
            raise InputError(
                "--accumulate (accumulate=) turns amounts into a level, so it cannot go with "
                "--response-kind amount or --cumulative. Leave it out."
            )
        if self.cumulative and self.response_kind == "level":
            raise InputError(
                "--cumulative (cumulative=) says that the column is the running total of an "
                'amount. Add --response-kind amount (response_kind="amount"), or leave it out.'
            )


class Assembly(NamedTuple):
    """A panel's fields, and the (unit, time) cells for which the table had a row."""

    fields: dict[str, Any]
    listed: Array


def assemble(sources: Sources, request: Request) -> Assembly:
    """Read the tables, which are used up: each column is released as soon as it is converted."""
    table, unit, time = _all_columns(sources), sources.unit, sources.time
    response, group, candidates = _choose_columns(table, sources, request)
    logged = _listed(request.log, table, "log")
    shared = _listed(request.shared, table, "shared")
    for name in set(logged) - {response, *candidates}:
        raise InputError(
            f"--log (log=) names {name!r}, which is neither the response nor a covariate. Add it "
            "to --covariates (covariates=), or leave it out."
        )
    reader = _ColumnReader(sources, request, [response, *candidates])
    groups = () if group is None else reader.labels(group)
    level = reader.read_response(response)
    rows, grid = reader.rows, reader.grid
    shape = level.shape
    screen = request.known is None and len(rows.units) > 1
    covariates = np.empty((len(candidates), *shape))
    kept, left_out = {response: level}, dict[str, list[str]]()
    for name in candidates:
        try:
            values = reader.read(name)
        except _NotNumbers:
            if request.covariates is not None or name in logged:
                raise
            left_out.setdefault("not numbers", []).append(name)
            continue
        if screen and (
            reason := screening.reason_to_leave_out(values, kept, shared=name in shared)
        ):
            left_out.setdefault(reason, []).append(name)
            continue
        covariates[len(kept) - 1] = values
        kept[name] = covariates[len(kept) - 1]
    notes = table.notes
    notes += [f"Left out {quoted(names, 20)}: {reason}." for reason, names in left_out.items()]
    for name, values in kept.items() if screen else ():
        for doubt in screening.doubts(values, rows.units):
            reader.remarks.setdefault(doubt, []).append(name)
    notes += [f"{remark} in {quoted(names)}." for remark, names in reader.remarks.items()]
    grid = seasons.with_breaks(grid, kept.values())
    if request.known is None and grid.breaks:
        notes.append(
            f"The data come in {seasons.describe(grid)}. No lag, history or fill reaches across "
            "a break."
        )
    if request.known is None and (advice := periods.advice(level, grid, response)):
        notes.append(advice)
    if request.accumulate:
        level = _accumulate(level, response, grid, notes)
    elif request.known is None:
        looks, kind = appearance(level, response), request.response_kind
        if mismatch := doubt_about_kind(looks, response, summed=request.cumulative, kind=kind):
            notes.append(mismatch)
    for name in (name for name in kept if name in logged):
        if name == response and request.cumulative:
            steps = np.diff(level, prepend=np.nan)
            _check_positive(steps, f"The rise in {name!r}", rows.units, grid)
        else:
            _check_positive(level if name == response else kept[name], repr(name), rows.units, grid)
    fields = {
        "units": rows.units,
        "grid": grid,
        "response": level,
        "covariates": covariates[: len(kept) - 1],
        "covariate_names": tuple(kept)[1:],
        "unit_name": unit,
        "time_name": time,
        "response_name": response,
        "notes": tuple(notes),
        "accumulated": request.accumulate,
        "response_kind": request.response_kind,
        "cumulative": request.cumulative,
        "logged": tuple(name for name in kept if name in logged),
        "group_name": group,
        "groups": groups,
    }
    return Assembly(fields, reader.listed())


def _all_columns(sources: Sources) -> Table:
    """The names to choose from. The cells stay with their own tables."""
    main, names = sources.table, [name for each in sources.joined for name in each.drivers()]
    repeated = main.repeated.union(*(each.table.repeated for each in sources.joined))
    columns = dict.fromkeys([*main.columns, *names], pd.Series())
    labels = main.labels.union(*(each.table.labels for each in sources.joined))
    return Table(columns, main.notes, repeated, labels=labels)


def _choose_columns(
    table: Table, sources: Sources, request: Request
) -> tuple[str, str | None, list[str]]:
    def find(name: str, role: str) -> str:
        column = find_column(name, table.columns, role)
        if column in table.repeated:
            raise InputError(f"Two different columns are called {column!r}. Rename one of them.")
        return column

    absent = request.known is not None and request.response not in table.columns
    response = request.response if absent else find(request.response, "response")
    if not absent and response not in sources.table.columns:
        raise InputError(
            f"The response {response!r} is in a table of --join (join=). Make that the main table."
        )
    roles = {sources.unit: "unit", sources.time: "time", response: "response"}
    if len(roles) < 3:
        raise InputError("--unit, --time and --response must name three different columns.")
    group = None if request.group is None else find(request.group, "group")
    if group in roles:
        raise InputError(f"{group!r} is the {roles[group]}. Name another --group (group=).")
    roles |= {} if group is None else {group: "group"}
    if request.covariates is None:
        return (
            response,
            group,
            [name for name in table.columns if name not in {*roles, *table.labels}],
        )
    names = [find(name, "covariates") for name in _listed(request.covariates, table, "covariates")]
    for name in roles.keys() & names:
        raise InputError(
            f"{name!r} is the {roles[name]}, so it cannot be a covariate too. "
            "Remove it from --covariates (covariates=)."
        )
    return response, group, names


def _listed(given: Sequence[str] | None, table: Table, option: str) -> list[str]:
    """The columns that an option names, as a list or as text with commas."""
    if isinstance(given, str):
        given = matches(given, table.columns) or [name for name in given.split(",") if name.strip()]
    found = (find_column(name, table.columns, option) for name in (() if given is None else given))
    return list(dict.fromkeys(found))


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


def _check_positive(values: Array, what: str, units: tuple[str, ...], grid: TimeGrid) -> None:
    if (bad := values <= 0).any():
        unit, position = np.argwhere(bad)[0]
        others = f" ({count(bad.sum(), 'such value')} in all)" if bad.sum() > 1 else ""
        raise InputError(
            f"{what} is {values[unit, position]:g} for {units[unit]!r} at "
            f"{grid.labels([position])[0]}{others}, which has no logarithm. Correct it, or "
            "leave the column out of --log (log=)."
        )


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


class _Home(NamedTuple):
    """The table that holds a column, where its rows belong, and how it writes numbers."""

    table: Table
    rows: Rows
    numbers: NumberReader


class _ColumnReader:
    """Converts columns to (unit, time) arrays on `grid`, and gathers the remarks on them."""

    def __init__(self, sources: Sources, request: Request, names: list[str]) -> None:
        self.request, self.notes = request, sources.table.notes
        self.remarks: dict[str, list[str]] = {}
        self._homes: dict[str, _Home] = {}
        self._periods: periods.Periods | None = None
        options = {key: getattr(request, key) for key in ("date_order", "time_format", "time_zone")}
        self.rows = place_rows(
            sources.table, sources.unit, sources.time, known=request.known, **options
        )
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
        summed = request.accumulate or request.response_kind != "level"
        meaning = "total" if request.cumulative else "amount" if summed else "level"
        steps = self._known_periods
        if request.every is not None:
            steps = periods.choose_grid(request.every, fine, values, meaning)
        if steps is None:
            return values
        self._periods = periods.Periods(steps, fine, values, meaning)
        self.grid = self._periods.grid
        values, note = self._periods.response(values, name)
        self.notes += [note] if request.known is None else []
        return values

    def read(self, name: str) -> Array:
        values = self._as_given(name)
        if self._periods is None:
            return values
        values, partly = self._periods.mean(values, self._homes[name].rows.grid)
        if partly:
            remark = f"Some means rest on part of their {self.grid.step_name}"
            self.remarks.setdefault(remark, []).append(name)
        return values

    def _as_given(self, name: str) -> Array:
        table, rows, reader = self._homes[name]
        column = table.columns.pop(name)
        if not np.array_equal(rows.kept, np.arange(len(column))):
            column = column.iloc[rows.kept]
        numbers = reader.read(column, name)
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
        where = f"{cell!r} for {self._homes[name].rows.describe(row)}"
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


def _accumulate(amounts: Array, name: str, grid: TimeGrid, notes: list[str]) -> Array:
    """The running total, missing wherever the amount is."""
    seen = ~np.isnan(amounts)
    note = f"{name!r} was accumulated: the model sees each unit's running total."
    if skipped := (~seen & ~grid.resting() & np.logical_or.accumulate(seen, axis=1)).sum():
        note += f" Totals after its {count(skipped, 'missing value')} lack those amounts."
    changes = np.diff(amounts)
    if (changes > 0).sum() > 20 + 50 * (changes < 0).sum():
        note += " It hardly ever falls; if it was a total already, drop --accumulate (accumulate=)."
    notes.append(note)
    return np.where(seen, np.nancumsum(amounts, axis=1), np.nan)
