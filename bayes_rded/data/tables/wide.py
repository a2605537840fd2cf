"""Turn a wide table, with a column for each time, into a long one."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.weeks import year_and_week
from bayes_rded.data.calendars.written_dates import ORDERS, read_date
from bayes_rded.data.calendars.years import are_spans
from bayes_rded.data.files.table import Table
from bayes_rded.data.names import matches
from bayes_rded.data.phrases import count, quoted
from bayes_rded.data.tables.keys import texts_of
from bayes_rded.data.tables.measures import NAMES_MEASURES, column_holding
from bayes_rded.errors import InputError, suggest

_LEAST_TIMES = 3
_STEM = re.compile(r"(\D*?)[ _.-]*(\d.*)")
_COUNTED = re.compile(r"x|[acfs]?y|yr|year|q|m|month|w|wk|week|d|day|t|time|period|wave|visit")

Series = dict[str, dict[str, str]]
"""For each stem, such as sales in sales_2019, the column of each time. Most tables have none."""


def time_columns(table: Table, variable: str) -> Series:
    """The columns that are headed by a time; nothing if the table is not wide."""
    found: Series = {}
    for name in table.columns:
        text = re.sub(r" ?\[YR.*\]$", "", name)  # the World Bank's "1990 [YR1990]"
        if text.isdigit() or _is_date(text):
            found.setdefault("", {})[text] = name
        elif (split := _STEM.fullmatch(text)) and (split[2].isdigit() or _is_date(split[2])):
            found.setdefault(split[1], {})[split[2]] = name
    found = {stem: times for stem, times in found.items() if len(times) >= _LEAST_TIMES}
    if "" in found:
        return {"": found[""]}
    named = [found[stem] for stem in matches(variable, found)]
    return {
        "" if len(found) == 1 and _COUNTED.fullmatch(stem.lower()) else stem: times
        for stem, times in found.items()
        if all(map(_is_date, times))
        or (len(found) == 1 and _COUNTED.fullmatch(stem.lower()))
        or any(times.keys() <= own.keys() for own in named)
    }


def _is_date(text: str) -> bool:
    text = text.lower()
    week = not text.isdigit() and year_and_week(text)
    return bool(week or are_spans([text]) or any(read_date(text, order) for order in ORDERS))


def lengthen(
    table: Table, series: Series, *, unit: str, time: str, variable: str, required: bool
) -> Table:
    """The long table, whose new columns are called `time` and `variable`.

    Where the table holds several variables, in its rows or under several stems, each keeps its
    own name, and `variable` must be among them if it is `required`.
    """
    dated = [name for times in series.values() for name in times.values()]
    for name in table.repeated.intersection(dated):
        raise InputError(f"Two different columns are called {name!r}. Keep one for each time.")
    others = [name for name in table.columns if name not in dated]
    units = texts_of(table.columns[unit]).to_numpy()
    rows = _rows_with_values(table, dated, units)
    by = None if "" not in series else _variable_column(table, others, unit, variable)
    sources: dict[str, tuple[dict[str, str], Array]]
    if by is not None:
        names = texts_of(table.columns[by]).to_numpy()[rows]
        sources = {name: (series[""], rows[names == name]) for name in dict.fromkeys(names)}
    else:
        sources = {stem: (times, rows) for stem, times in series.items()}
    if len(sources) == 1 and (required or "" in sources):
        sources = {variable: next(iter(sources.values()))}
    if required and not matches(variable, sources):
        raise InputError(
            f"The table has a column for each time, and several variables, but no {variable!r} "
            f"(--response, response=). {suggest(variable, sources)}"
        )
    first = rows if by is None else rows[~pd.Index(units[rows]).duplicated()]
    times = list(dict.fromkeys(text for each in series.values() for text in each))
    long = Table(notes=table.notes, separator=table.separator, labels=set(others) - {unit})
    for name in others:
        codes, cells = pd.factorize(table.columns[name].iloc[first])
        long.columns[name] = _coded(np.tile(codes, len(times)), cells)
    long.columns[time] = _coded(np.repeat(np.arange(len(times)), len(first)), times)
    for name, (columns, own) in sources.items():
        at = own if by is None else _row_of_each(units[first], units, own, name)
        long.columns[name] = _stacked(table, [columns.get(text) for text in times], at)
        long.labels.discard(name)
    long.notes.append(
        f"Read the table as wide: its columns {times[0]!r} to {times[-1]!r} are {time!r}, and hold "
        f"{quoted(sources)}."
    )
    if unused := [name for name in others if name not in (unit, by, *table.labels)]:
        long.notes[-1] += f" Its other columns are read only where named: {quoted(unused)}."
    return long


def _coded(codes: Array, cells: Sequence[object]) -> pd.Series:
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(list(cells), dtype=object)))


def _rows_with_values(table: Table, dated: list[str], units: Array) -> Array:
    """Not footnotes, nor units of which nothing is known."""
    empty = np.arange(len(units))
    for name in reversed(dated):
        if len(empty):
            empty = empty[texts_of(table.columns[name].iloc[empty]).eq("").to_numpy()]
    if named := [name for name in units[empty] if name]:
        table.notes.append(f"Skipped {count(len(named), 'row')} without values: {quoted(named)}.")
    return np.setdiff1d(np.arange(len(units)), empty)


def _variable_column(table: Table, others: list[str], unit: str, variable: str) -> str | None:
    """The column that says which variable a row holds, like the World Bank's Indicator Name."""
    names = [name for name in others if name != unit and name not in table.labels]
    headed = next(filter(NAMES_MEASURES.search, names), None)
    return column_holding(table, names, variable) or headed


def _row_of_each(wanted: Array, units: Array, rows: Array, variable: str) -> Array:
    """Each wanted unit's row among `rows`, or -1."""
    index = pd.Index(units[rows])
    if index.has_duplicates:
        raise InputError(
            f"{index[index.duplicated()][0]!r} has several rows of {variable!r}. Keep one, or name "
            "the units by more columns with --unit (unit=)."
        )
    return np.append(rows, -1)[index.get_indexer(wanted)]


def _stacked(table: Table, columns: list[str | None], rows: Array) -> pd.Series:
    """The columns' `rows`, one column after another; missing for None and for row -1."""
    given = [table.columns[name] for name in columns if name is not None]
    mixed = len({column.dtype for column in given}) > 1
    if mixed and any(column.dtype.kind not in "fiu" for column in given):
        given = [column.astype(object) for column in given]
    present = np.array([name is not None for name in columns])[:, None]
    at = np.where(present & (rows >= 0), (present.cumsum(axis=0) - 1) * len(given[0]) + rows, -1)
    return pd.Series(pd.concat(given, ignore_index=True).array.take(at.ravel(), allow_fill=True))
