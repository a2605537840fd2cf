"""From files and frames of any layout to long tables, with one column for the unit and the time."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bayes_rded.data.files.formats import read_table
from bayes_rded.data.files.table import Table
from bayes_rded.data.names import matches
from bayes_rded.data.tables import keys, measures, wide
from bayes_rded.data.tables.duplicates import SERIES
from bayes_rded.data.tables.keys import Key
from bayes_rded.errors import InputError


class Joined(NamedTuple):
    """A further table of drivers, and what to call it.

    Its column `key` holds what the main table's column of that name does: the unit, or a group of
    units. Without a `key` it holds for all units, and without a `time` for all times.
    """

    table: Table
    title: str
    key: str | None
    time: str | None

    def drivers(self) -> list[str]:
        return [name for name in self.table.columns if name not in (self.key, self.time)]


class Sources(NamedTuple):
    """The main table, the names of its unit and time columns, and the tables joined to it."""

    table: Table
    unit: str
    time: str
    joined: list[Joined]


def open_sources(
    source: Any,
    *,
    unit: Key | None,
    time: Key,
    response: str | None,
    only: str | None = None,
    group: str | None = None,
    join: Any = (),
    **layout: str | None,
) -> Sources:
    """`source` is a path or a frame, and `layout` the options of `read_table`.

    Without a `response`, a wide table's values are named after its file. Without a `unit`, the
    table is one series. So it is if it lacks that column, where the `only` unit is named.
    """
    table = _open(source, [*filter(None, [unit]), time, *filter(None, [response])], layout)
    if unit is None or (only is not None and not keys.has_key(table, unit)):
        unit = _one_series(table, unit, only or response or "series")
    variable = response or _title(source, "value")
    table, unit_name, time_name = _long(table, unit, time, variable, required=bool(response))
    main = Sources(table, unit_name, time_name, [])
    for name, other in _each(join):
        title = _title(other, f"table {len(main.joined) + 2}")
        with naming(title):
            opened = _open(other, [unit, time], {"encoding": layout.get("encoding")})
            main.joined.append(_beside(main, opened, title, name, group))
    return main


@contextmanager
def naming(title: str) -> Iterator[None]:
    """Say in which joined table an error lies."""
    try:
        yield
    except InputError as error:
        raise InputError(f"In {title!r} (--join, join=): {error}") from None


def _open(source: Any, names: list[Key], layout: Mapping[str, str | None]) -> Table:
    if not isinstance(source, str | PathLike):
        return Table.from_frame(source)
    return read_table(Path(source), [keys.spelled(name) for name in names], **layout)


def _one_series(table: Table, unit: Key | None, name: str) -> str:
    """Add a column of units that has one name throughout."""
    column = SERIES if unit is None else keys.spelled(unit)
    while matches(column, table.columns):
        column += " name"
    table.columns[column] = pd.Series(name, next(iter(table.columns.values()), pd.Series()).index)
    return column


def _title(source: Any, otherwise: str) -> str:
    return Path(source).name.partition(".")[0] if isinstance(source, str | PathLike) else otherwise


def _each(join: Any) -> Iterator[tuple[str | None, Any]]:
    """Each table, and the name that was given to its values if it is wide."""
    if isinstance(join, Mapping):
        yield from join.items()
    elif isinstance(join, list | tuple):
        for source in join:
            yield from _each(source)
    elif isinstance(join, str) and "=" in join and not Path(join).expanduser().exists():
        name, _, path = join.partition("=")
        yield name, path
    elif join is not None:
        yield None, join


def _long(
    table: Table, unit: Key, time: Key, variable: str, *, required: bool
) -> tuple[Table, str, str]:
    """A table that has neither the time nor the variable as a column may be wide."""
    keys.unpack(table, unit)
    named = keys.has_key(table, time) or matches(variable, table.columns)
    series = {} if named else wide.time_columns(table, variable)
    unit = keys.combine(table, unit, "unit", merged=not series)
    if not series:
        time = keys.combine(table, time, "time")
        table = measures.in_columns(table, [unit, time], variable if required else None)
        measures.set_remarks_aside(table)
        return table, unit, time
    time = keys.spelled(time)
    table = wide.lengthen(table, series, unit=unit, time=time, variable=variable, required=required)
    return table, unit, time


def _beside(main: Sources, table: Table, title: str, name: str | None, group: str | None) -> Joined:
    """The table under the main one's names for its keys, and with no other name in common."""
    keys.unpack(table, main.unit)
    groups = [*keys.parts_of(main.unit.split(","), Table()), *filter(None, [group])]
    shared = [found for each in groups for found in matches(each, main.table.columns)]
    key = next((each for each in (main.unit, *shared) if keys.has_key(table, each)), None)
    own = key or _holding_units(main, table)
    key = key or (own and main.unit)
    series = {} if keys.has_key(table, main.time) else wide.time_columns(table, name or title)
    own = own and keys.combine(table, own, "unit", merged=not series)
    if own and series:
        table = wide.lengthen(
            table, series, unit=own, time=main.time, variable=name or title, required=bool(name)
        )
    time = keys.combine(table, main.time, "time") if keys.has_key(table, main.time) else None
    if own is None and time is None:
        raise InputError(
            f"There is no column {main.unit!r} or {main.time!r}. Give the columns of the unit and "
            "the time the same names in both tables."
        )
    table = measures.in_columns(table, [*filter(None, [own, time])], None)
    measures.set_remarks_aside(table)
    taken = {*main.table.columns, *(each for other in main.joined for each in other.drivers())}
    columns = {}
    for each, column in table.columns.items():
        if each in (own, time):
            columns[key if each == own else main.time] = column
        elif each not in table.labels & taken:
            columns[f"{each} ({title})" if each in taken else each] = column
            if each in taken:
                table.notes.append(f"Its {each!r} is called '{each} ({title})', to tell it apart.")
    table.columns, table.labels = columns, table.labels - taken  # type: ignore[assignment]
    return Joined(table, title, key, time and main.time)


def _holding_units(main: Sources, table: Table) -> str | None:
    """The column that holds most of the main table's units under another heading."""
    units = {
        name.casefold() for name in keys.texts_of(main.table.columns[main.unit].drop_duplicates())
    }
    units = {name for name in units if name and not name.isdigit()}  # numbers may match by chance
    for name, column in table.columns.items():
        cells = {cell.casefold() for cell in keys.texts_of(column.drop_duplicates())}
        if len(cells & units) > len(units) / 2:
            table.notes.append(f"Took {name!r} for {main.unit!r}, since it holds the same names.")
            return name
    return None
