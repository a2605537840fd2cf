"""Rows for the same unit and time: keep the latest version of each, or say what they are."""

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars import zones
from bayes_rded.data.calendars.time_column import parse_times
from bayes_rded.data.files.table import Table
from bayes_rded.data.names import matches, tidy
from bayes_rded.data.phrases import count, quoted
from bayes_rded.data.tables import measures
from bayes_rded.data.tables.keys import texts_of
from bayes_rded.data.tables.placed import Rows
from bayes_rded.errors import InputError

_NAMES_VERSIONS = re.compile(
    r"as.?of|vintage|version|revis|release|issue|update|publi|snapshot|^(?:rev|ver)$", re.IGNORECASE
)

SERIES = "series"  # the column of units that a single series is given


def called(latest: str | None, columns: Iterable[str]) -> list[str]:
    """The columns of versions. In a joined table, the table's title may follow the name."""
    if latest is None:
        return []
    return [name for name in columns if matches(latest, [name, name.rpartition(" (")[0]])]


def latest_rows(rows: Rows, table: Table, name: str, date_order: str | None) -> Rows:
    """Of each unit and time, the rows with the latest date or the highest number in `name`."""
    codes, cells = pd.factorize(texts_of(table.columns[name].iloc[rows.kept]).replace("", None))
    try:
        readings = parse_times(cells, name=name, date_order=date_order) if len(cells) else []
    except InputError:
        readings = []
    if not readings:
        raise InputError(
            f"--latest (latest=) needs dates or numbers that order the versions, but {name!r} "
            f"holds {quoted(cells, 3) or 'nothing'}. Name another column, or remove the old rows."
        )
    likely = [each for each in readings if each.date_order != "ymd"] or readings
    ranks = [pd.factorize(each.values, sort=True)[0] for each in likely]
    if any((other != ranks[0]).any() for other in ranks):
        raise InputError(
            f"The order of day and month in {name!r} decides which rows are the latest. Give it "
            "with --date-order (date_order=)."
        )
    rank = pd.Series(np.append(ranks[0], -1)[codes])
    newest = (rank == rank.groupby(_slots(rows)).transform("max")).to_numpy()
    if not newest.all():
        earlier = count((~newest).sum(), "earlier row")
        table.notes.append(f"Kept the latest of each row by {name!r}, and left out {earlier}.")
    return rows.only(newest)


def _slots(rows: Rows) -> Array:
    """A number for each unit and time."""
    slots = rows.unit * len(rows.grid) + rows.position
    if rows.offset is None:
        return slots
    return np.unique([slots, rows.offset], axis=1, return_inverse=True)[1].ravel()


def refuse_duplicates(rows: Rows, table: Table, unit: str, time: str) -> None:
    """Raise InputError, with the likeliest remedy, if a unit has a time twice."""
    slots = _slots(rows)
    distinct, first, counts = np.unique(slots, return_index=True, return_counts=True)
    if len(distinct) == len(slots):
        return
    twice = first[counts > 1]
    if rows.grid.scale == "microsecond" and rows.grid.zone is None:
        times = rows.grid.values(np.unique(rows.position[twice]))
        if zone := zones.clock_change(times, back=True):
            raise InputError(
                f"{times[0]} comes twice in {time!r}, which looks like the clock change at the end "
                "of summer time. Name the zone that the times are written in, such as "
                f'--time-zone {zone} (time_zone="{zone}").'
            )
    if version := _version_column(table, rows, slots, skip=(unit, time)):
        raise InputError(
            f"Found {count(len(slots) - len(distinct), 'duplicate row')} for the same {unit!r} and "
            f"{time!r}, which seem to be versions that {version!r} tells apart. To keep the latest "
            f'of each, add --latest {version!r} (latest="{version}").'
        )
    remedy = "name a column that tells them apart with --unit (unit=)"
    if key := _telling_column(table, rows, slots, skip=(unit, time)):
        remedy = f'name them by two columns: --unit {key},{unit} (unit=["{key}", "{unit}"])'
        if len(rows.units) == 1:
            remedy = f'name them: --unit {key} (unit="{key}")'
    remedy = f"If they belong to different units, {remedy}."
    if key and measures.holds_measures(table, key):
        example = tidy(table.columns[key].iloc[rows.kept[0]])
        remedy = (
            f"Each row seems to hold one of the measures in {key!r}. To explain one and take the "
            f'others as candidates, name it: --response {example!r} (response="{example}").'
        )
    elif key and not rows.grid.dated and re.search("year|jahr|date", key.lower()):
        remedy = f'If the numbers start again, use --time {key},{time} (time=["{key}", "{time}"]).'
    elif not key and rows.grid.scale == "number" and rows.grid.values([len(rows.grid)])[0] < 368:
        remedy += " If the numbers start again each year, add the year."
    which = f"{unit!r} and " if len(rows.units) > 1 else ""
    raise InputError(
        f"Found {count(len(slots) - len(distinct), 'duplicate row')} for the same {which}"
        f"{time!r}: {'; '.join(rows.describe(row) for row in twice[:3])}. Keep one row for each, "
        f"or add --average (average=True) to take the mean of repeated readings. {remedy}"
    )


def _tells_apart(column: pd.Series, rows: Rows, slots: Array) -> bool:
    codes, cells = pd.factorize(column.iloc[rows.kept])
    return len(np.unique(slots * (len(cells) + 1) + codes)) == len(slots)


def _telling_column(table: Table, rows: Rows, slots: Array, skip: tuple[str, ...]) -> str | None:
    """A column of few values that tells all duplicate rows apart."""
    for name, column in table.columns.items():
        few = name not in skip and 5 * column.iloc[rows.kept].nunique() <= len(slots)
        if few and _tells_apart(column, rows, slots):
            return name
    return None


def _version_column(table: Table, rows: Rows, slots: Array, skip: tuple[str, ...]) -> str | None:
    """One that tells them apart, and is named for versions or holds other dates than the times."""
    others = [name for name in table.columns if name not in skip]
    for name in sorted(others, key=lambda name: not _NAMES_VERSIONS.search(name)):
        column = table.columns[name]
        cells = [cell for cell in texts_of(column.iloc[rows.kept].drop_duplicates()[:50]) if cell]
        if not cells or not _tells_apart(column, rows, slots):
            continue
        with suppress(InputError):
            dated = isinstance(parse_times(cells, name=name)[0].values, pd.DatetimeIndex)
            if _NAMES_VERSIONS.search(name) or (dated and rows.grid.dated):
                return name
    return None
