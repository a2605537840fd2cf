"""Match the rows of a joined table to the main table's units and times."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_rded.data.calendars.time_column import SERIAL_DATES
from bayes_rded.data.files.table import Table
from bayes_rded.data.names import partners, respelling_note
from bayes_rded.data.phrases import count, quoted
from bayes_rded.data.tables.keys import texts_of
from bayes_rded.data.tables.placed import Rows
from bayes_rded.data.tables.rows import place_rows
from bayes_rded.data.tables.sources import Joined
from bayes_rded.errors import InputError

_ALL = "all units"


def place_joined(
    joined: Joined, main: Rows, labels: tuple[str, ...], *, own_steps: bool, **spelling: Any
) -> tuple[Rows, list[str]]:
    """The joined rows by the main units, and those of their `labels` that the joined key lacks.

    A row that holds for several units or times is repeated. The grid is the main one, unless the
    table may have its `own_steps`. `spelling` holds the options of `place_rows`.
    """
    table = joined.table
    if joined.time is None:
        rows = _at_all_times(joined, main)
    else:
        rows = _at_its_times(joined, main, own_steps, spelling)
    theirs = np.zeros(len(labels), int)
    if joined.key is not None:
        theirs[:] = places = partners(labels, rows.units)
        table.notes += respelling_note(labels, rows.units, places)
    if (theirs < 0).all():
        raise InputError(
            f"None of its names in {joined.key!r}, such as {quoted(rows.units, 3)}, is among the "
            f"main table's, such as {quoted(labels, 3)}. Spell them alike."
        )
    if lacking := list(dict.fromkeys(np.array(labels, dtype=object)[theirs < 0])):
        table.notes.append(f"It has no rows for {quoted(lacking)}.")
    if len(surplus := np.delete(np.array(rows.units, dtype=object), theirs[theirs >= 0])):
        table.notes.append(f"Ignored {quoted(surplus)}, which the main table lacks.")
    pairs = pd.merge(
        pd.DataFrame({"theirs": theirs, "unit": np.arange(len(labels))}),
        pd.DataFrame({"theirs": rows.unit, "row": rows.kept, "position": rows.position}),
    )
    kept, unit, position = (pairs[name].to_numpy() for name in ("row", "unit", "position"))
    return Rows(kept, main.units, unit, rows.grid, position), lacking


def _at_all_times(joined: Joined, main: Rows) -> Rows:
    names = texts_of(joined.table.columns[str(joined.key)])
    names = names[names != ""]
    for name in names[names.duplicated()][:1]:
        raise InputError(
            f"{name!r} has several rows, but no column is named as the main table's time. Give "
            "the time's column the same name in both tables."
        )
    unit, position = np.indices((len(names), len(main.grid))).reshape(2, -1)
    return Rows(names.index.to_numpy()[unit], tuple(names), unit, main.grid, position)


def _at_its_times(joined: Joined, main: Rows, own_steps: bool, spelling: dict[str, Any]) -> Rows:
    """The times may be spelled as the main table's are, or in a way of their own."""
    table, time, key = joined.table, str(joined.time), joined.key or _ALL
    columns = {key: pd.Series(_ALL, table.columns[time].index, dtype=object), **table.columns}
    if joined.key is None and (times := texts_of(columns[time])).nunique() < len(times) / 2 + 0.5:
        raise InputError(
            "It has several rows for a time, but no column is named as the main table's unit. Give "
            "the unit's column the same name in both tables."
        )
    detected = spelling | {"date_order": None, "time_format": None}
    attempts = [(spelling, main.grid), (spelling, None), (detected, None)]
    errors = []
    for options, known in attempts:
        trial = Table(columns)
        try:
            rows = place_rows(trial, key, time, known=known, **options)
            if rows.grid.dated != main.grid.dated and main.grid.scale != "year":
                raise InputError(
                    f"Its times are like {rows.grid.labels([0])[0]}, but the main table's like "
                    f"{main.grid.labels([0])[0]}. Give both dates, or both numbers. {SERIAL_DATES}"
                )
            if not own_steps:
                rows = _on_main_grid(rows, main, trial.notes)
        except InputError as error:
            errors.append(error)
        else:
            table.notes += trial.notes
            return rows
    raise errors[-1]


def _on_main_grid(rows: Rows, main: Rows, notes: list[str]) -> Rows:
    grid, (used, at) = main.grid, np.unique(rows.position, return_inverse=True)
    times = rows.grid.values(used)
    places = np.full(len(used), -1)
    closed = np.zeros(len(used), bool)
    if grid.scale == "business-day":
        closed = np.asarray(times.day_of_week >= 5)
    try:
        places[~closed] = grid.locate(times[~closed])
        if len(np.unique(places[~closed])) < (~closed).sum():
            raise InputError("Several of its times fall in one step of the main table.")
    except InputError as error:
        raise InputError(
            f"{error} Or average its rows over each step, with --every (every=) and the step: "
            "day, week, month, quarter or year."
        ) from None
    position = places[at]
    inside = (position >= 0) & (position < len(grid))
    if not inside.any():
        theirs, ours = (" to ".join(g.labels([0, len(g) - 1])) for g in (rows.grid, grid))
        raise InputError(f"Its times, {theirs}, miss the main table's, {ours}. Correct them.")
    if not inside.all():
        notes.append(f"Ignored {count((~inside).sum(), 'row')} outside the main table's times.")
    return replace(rows, grid=grid, position=position).only(inside)
