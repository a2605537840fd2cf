"""Give each measure a column, where a table has a row for each, as the OECD's and FAO's do."""

import re

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.files.table import Table
from bayes_rded.data.names import fold, matches, respelled, usual_spellings
from bayes_rded.data.phrases import quoted
from bayes_rded.data.tables.keys import texts_of
from bayes_rded.errors import InputError, suggest

NAMES_MEASURES = re.compile(r"indicator|series|variable|measure|metric|na_item", re.IGNORECASE)
"""Finds the heading of a column that says which measure a row holds."""
_MOST_MEASURES = 10_000
_VALUES = ("obsvalue", "value", "values", "observationvalue", "datavalue", "val")
_REMARKS = re.compile(r"(obs|conf|observation)?(flag|status)(s|codes|description)?|(foot)?notes?")


def holds_measures(table: Table, name: str) -> bool:
    """Whether the column says which measure each row's value is of."""
    return bool(NAMES_MEASURES.search(name)) and _value_column(table) is not None


def set_remarks_aside(table: Table) -> None:
    """The flags and footnotes beside a column of values are no drivers."""
    remarks = [name for name in table.columns if _REMARKS.fullmatch(fold(name))]
    if _value_column(table) and (remarks := [n for n in remarks if n not in table.labels]):
        table.labels.update(remarks)
        table.notes.append(f"Took {quoted(remarks)} for remarks, which are read only where named.")


def in_columns(table: Table, keys: list[str], response: str | None) -> Table:
    """The table with one row for each value of its `keys`; unchanged unless it holds measures.

    A `response` is looked for among the measures if no column has its name.
    """
    if response is not None and matches(response, table.columns):
        return table
    others = [name for name in table.columns if name not in {*keys, *table.labels}]
    by = _measure_column(table, others, response)
    value = _value_column(table) or (by and response and _only_numbers(table, others, by))
    if not by or not value:
        return table
    written = texts_of(table.columns[by])
    spellings = usual_spellings(written.value_counts().to_dict())
    measure = written.replace(spellings).to_numpy()
    names = [name for name in pd.unique(measure) if name]
    cells = pd.DataFrame({key: texts_of(table.columns[key]) for key in keys})
    rows = np.flatnonzero(measure != "")
    slot = cells.iloc[rows].groupby(keys, sort=False).ngroup().to_numpy()
    first = rows[np.unique(slot, return_index=True)[1]]
    if not names or (response is None and len(first) == len(rows)):
        return table
    if response is not None and not matches(response, names):
        raise InputError(
            f"There is no column {response!r} (--response, response=), and no such measure in "
            f"{by!r}. {suggest(response, [*names, *table.columns])}"
        )
    if spellings:
        table.notes.append(f"{respelled(spellings)} in {by!r}.")
    if unnamed := (texts_of(table.columns[value]).ne("") & (measure == "")).sum():
        table.notes.append(f"Left out the rows that name no measure in {by!r}: {unnamed:,}.")
    _refuse_repeats(table, cells, measure, rows, [n for n in others if n not in (by, value)])
    result = Table(notes=table.notes, repeated=table.repeated, separator=table.separator)
    for name, column in table.columns.items():
        codes = pd.factorize(column)[0]
        if name in keys or (name not in (by, value) and (codes[rows] == codes[first][slot]).all()):
            result.columns[name] = column.iloc[first].reset_index(drop=True)
    described = [name for name in result.columns if name in others]
    result.labels = set(result.columns) - set(keys)
    for name in names:
        if name in keys:
            raise InputError(f"A measure in {by!r} and a column are both {name!r}. Rename one.")
        at, own = np.full(len(first), -1), measure[rows] == name
        at[slot[own]] = rows[own]
        result.columns[name] = pd.Series(table.columns[value].array.take(at, allow_fill=True))
        result.labels.discard(name)
    note = f"Gave each measure in {by!r} a column of its {value!r}: {quoted(names)}."
    if described:
        note += f" Other columns are read only where named: {quoted(described)}."
    if lost := [name for name in others if name not in (by, value, *described)]:
        note += f" Left out what differs between measures: {quoted(lost)}."
    result.notes.append(note)
    return result


def column_holding(table: Table, names: list[str], measure: str) -> str | None:
    """The first of these columns that has the measure's name in a cell."""
    for name in names:
        cells = table.columns[name].dropna().unique()
        if len(cells) <= _MOST_MEASURES and fold(measure) in map(fold, cells):
            return name
    return None


def _measure_column(table: Table, others: list[str], response: str | None) -> str | None:
    """The column that holds the response's name, or else one whose heading speaks of measures."""
    texts = [name for name in others if table.columns[name].dtype.kind in "OUi"]
    headed = [name for name in texts if NAMES_MEASURES.search(name)]
    headed.sort(key=lambda name: -table.columns[name].nunique())
    holding = response and column_holding(table, [*headed, *texts], response)
    return holding or next(iter(headed), None)


def _value_column(table: Table) -> str | None:
    return next((name for word in _VALUES for name in table.columns if fold(name) == word), None)


def _only_numbers(table: Table, others: list[str], by: str) -> str | None:
    """The one other column that holds mostly numbers, if there is just one."""
    numeric = [
        name
        for name in others
        if name != by and texts_of(table.columns[name]).str.match(r"[-+(.$]*\d").mean() > 0.5
    ]
    return numeric[0] if len(numeric) == 1 else None


def _refuse_repeats(
    table: Table, keys: pd.DataFrame, measure: Array, rows: Array, others: list[str]
) -> None:
    cells = pd.concat([keys, pd.Series(measure)], axis=1, ignore_index=True).iloc[rows]
    if not (twice := cells.duplicated()).any():
        return
    *place, name = cells[twice].iloc[0]
    for key in keys.columns[[not cell for cell in place]]:
        raise InputError(f"{key!r} is empty in several rows of {name!r}. Fill in or remove them.")
    remedy = "Keep one row for each."
    for other in others:
        if not cells.assign(other=texts_of(table.columns[other])).duplicated().any():
            remedy = (
                f"They differ in {other!r}: keep the rows of one of its values, or add it to "
                "--unit (unit=) if it tells units apart."
            )
            break
    raise InputError(f"The measure {name!r} has several rows for {quoted(place)}. {remedy}")
