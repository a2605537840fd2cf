"""A unit or a time that several columns name together: region and store, or year and week."""

import re
from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_rded.data.calendars import fiscal
from bayes_rded.data.calendars import years as written_years
from bayes_rded.data.calendars.time_column import as_text
from bayes_rded.data.files.headers import packed_names
from bayes_rded.data.files.table import Table
from bayes_rded.data.names import find_column, matches, tidy
from bayes_rded.data.phrases import quoted
from bayes_rded.errors import InputError

Key: TypeAlias = str | Sequence[str]
"""One column's name, or several as a list or with commas between them."""


def spelled(key: Key) -> str:
    """The key as one name."""
    return ",".join(map(str, key)) if isinstance(key, list | tuple) else str(key)


def parts_of(key: Key, table: Table) -> list[str]:
    """The names that a key holds. A column whose own name has a comma comes first."""
    if matches(spelled(key), table.columns):
        return [spelled(key)]
    parts = map(str, key) if isinstance(key, list | tuple) else str(key).split(",")
    return [part for part in parts if part.strip()] or [spelled(key)]


def has_key(table: Table, key: Key) -> bool:
    return all(matches(part, table.columns) for part in parts_of(key, table))


def unpack(table: Table, unit: Key) -> None:
    """Split a column that has `packed_names`, unless it is the unit as it stands."""
    heading = next(filter(packed_names, table.columns), "")
    if not (names := packed_names(heading)) or has_key(table, unit):
        return
    cells = texts_of(table.columns[heading]).str.split(",", expand=True)
    if cells.shape[1] == len(names) and not table.columns.keys() & names:
        del table.columns[heading]
        table.columns = {name: cells[at] for at, name in enumerate(names)} | table.columns


def combine(table: Table, key: Key, role: str, *, merged: bool = True) -> str:
    """The column of the "unit" or the "time", made first if the key names several.

    Those stay in the table, but are no candidates. `merged` cells are copied down.
    """
    parts = list(dict.fromkeys(find_column(p, table.columns, role) for p in parts_of(key, table)))
    for name in table.repeated.intersection(parts):
        raise InputError(f"Two different columns are called {name!r}. Rename one of them.")
    if len(parts) == 1:
        return parts[0]
    cells = pd.DataFrame({name: texts_of(table.columns[name]) for name in parts})
    if role == "time":
        cells = cells.replace(r"^(\d+)\.0$", r"\1", regex=True)
    for name in _copy_down(cells) if merged else ():
        table.columns[name] = cells[name]
        table.notes.append(f"{name!r} is given once for each block of rows, and was copied down.")
    if role == "time":
        _spell_out_years(cells, table.notes)
    distinct = cells.drop_duplicates()
    spell = _unit_name if role == "unit" else _time_speller(distinct)
    names = np.array([spell(row) for row in distinct.to_numpy().tolist()], dtype=object)
    if role == "unit" and (clash := pd.Index(names).duplicated()).any():
        raise InputError(
            f"Different values of {quoted(parts)} give one name, {names[clash][0]!r}. Rename one."
        )
    name = ",".join(parts)
    table.columns[name] = pd.Series(names[cells.groupby(parts, sort=False).ngroup()], dtype=object)
    table.labels.update(parts)
    return name


def texts_of(column: pd.Series) -> pd.Series:
    """Each cell as a tidy name; empty where it is missing."""
    codes, cells = pd.factorize(column)
    return pd.Series(np.array([*map(tidy, cells), ""], dtype=object)[codes], dtype=object)


def _copy_down(cells: pd.DataFrame) -> list[str]:
    """Fill the columns that name each block once, within the columns to their left."""
    filled = []
    used = cells.ne("").any(axis=1)
    for number, name in enumerate(cells.columns):
        named = cells[name].ne("")
        blocks = cells.iloc[:, : number + 1][named]
        if not 0 < len(blocks) <= (used & ~named).sum() or not named.iloc[0]:
            continue
        if not blocks.duplicated().any():
            above = np.maximum.accumulate(np.where(named, np.arange(len(cells)), 0))
            cells[name] = cells[name].mask(used, cells[name].to_numpy()[above])
            filled.append(name)
    return filled


def _unit_name(cells: list[str]) -> str:
    return " / ".join(filter(None, cells))


def _spell_out_years(cells: pd.DataFrame, notes: list[str]) -> None:
    """Write FY18 or 18 as 2018, and 17/18 as 2017-2018, in the column that holds years."""
    for name, column in cells.items():
        written = [cell for cell in column.unique() if any(map(str.isdigit, cell))]
        texts = [as_text(cell) for cell in written]
        if not texts or None in (years := written_years.read_years(texts)):
            continue
        spans = written_years.are_spans(texts)
        says = written_years.NAMED.search(name) and all(re.fullmatch(r"\d\d", t) for t in texts)
        says = says and not re.search("day|week|month", name.lower())
        if spans or says or all(re.match(r"[acfs]y", text) for text in texts):
            full = [f"{year}-{year + 1}" if spans else str(year) for year in filter(None, years)]
            cells[name] = column.replace(dict(zip(written, full, strict=True)))
            if not re.search(written_years.YEAR, texts[0]):
                notes.append(
                    written_years.century_note(name, int(min(full)[:4]), int(max(full)[:4]))
                )
            return


def _time_speller(cells: pd.DataFrame) -> Callable[[list[str]], str]:
    """How to write one row's cells as a time that `parse_times` reads."""
    names = [name.lower() for name in cells.columns]
    years = [
        cells[name].str.fullmatch(r"[12]\d{3}(-[12]\d{3})?").mean() > 0.5 for name in cells.columns
    ]
    order = sorted(
        range(len(names)),
        key=lambda i: (not years[i], not re.search("date|mon", names[i]), "day" not in names[i]),
    )
    second = names[order[1]]
    largest = pd.to_numeric(cells.iloc[:, order[1]], errors="coerce").max()

    def spell(row: list[str]) -> str:
        if not all(row):
            return " ".join(filter(None, row)) if not any(map(str.isdigit, "".join(row))) else ""
        first, *rest = (row[i] for i in order)
        if any(years) and len(rest) == 1:
            if not rest[0].isdigit():
                return f"{first} {rest[0]}"
            if re.search("quart|qtr|^q$", second):
                return f"{first}q{rest[0]}"
            if "-" in first:
                return f"{first} {rest[0]:0>2}"
            if (largest > 53 and "mon" not in second) or re.search("day|doy", second):
                day = pd.Timestamp(f"{first}-01-01") + pd.Timedelta(days=int(rest[0]) - 1)
                return str(day.date()) if str(day.year) == first else f"{first} day {rest[0]}"
            return f"{first}{rest[0]:0>2}"
        if any(years) and len(rest) == 2 and fiscal.NAMED.search(names[order[0]]):
            return f"FY{first} {rest[0]}/{rest[1]}"
        date = "-".join([first, *rest[:2]]) if any(years) else first.removesuffix(" 00:00:00")
        clock = [f"{cell:0>2}" for cell in (rest[2:] if any(years) else rest)]
        hour_only = len(clock) == 1 and clock[0].isdigit()
        return f"{date} {':'.join(clock)}{':00' * hour_only}"

    return spell
