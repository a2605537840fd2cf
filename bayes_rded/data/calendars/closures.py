"""The days and hours at which a unit is closed, so that a period is whole without them."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.grid import DAY, TimeGrid, ticks_of
from bayes_rded.data.calendars.weeks import WEEKDAYS, weekday
from bayes_rded.errors import InputError

ABSENT = "absent"
"""Among the closed days, stands for every time within a unit's series that has no value."""


def closed_days(given: Sequence[object] | str) -> tuple[str, ...]:
    """What --closed names, as weekdays, ISO dates and `ABSENT`."""
    days = []
    for each in [given] if isinstance(given, str) else given:
        for word in filter(None, map(str.strip, str(each).lower().split(","))):
            if (number := weekday(word)) is not None:
                days.append(WEEKDAYS[number])
            elif word == ABSENT:
                days.append(word)
            elif pd.notna(date := pd.to_datetime(word[:10], format="%Y-%m-%d", errors="coerce")):
                days.append(str(date.date()))
            else:
                raise InputError(
                    f"--closed (closed=) takes weekdays, dates like 2023-12-25 or {ABSENT!r}, not "
                    f"{word!r}."
                )
    return tuple(dict.fromkeys(days))


def closed_at(seen: Array, grid: TimeGrid, days: Sequence[str]) -> Array:
    """Where each unit is closed (unit x time): on these `days`, and as its values are `seen`."""
    closed = usually_empty(seen, grid)
    if ABSENT in days:
        closed |= within_series(seen) & ~seen
    if named := [day for day in days if day != ABSENT]:
        if not has_weekdays(grid):
            raise InputError(
                f"--closed (closed=) names days, but the table's step is one {grid.step_name}. "
                f"Leave it out, or give {ABSENT!r} for every time without a value."
            )
        times = grid.values()
        closed |= times.day_name().isin(named) | times.strftime("%Y-%m-%d").isin(named)
    return closed


def closed_weekdays(closed: Array, grid: TimeGrid) -> list[str]:
    """The days of the week on which `closed` (time) always holds."""
    if not has_weekdays(grid):
        return []
    names = grid.values().day_name()
    return [day for day in WEEKDAYS if (names == day).any() and closed[names == day].all()]


def usually_empty(seen: Array, grid: TimeGrid) -> Array:
    """The weekdays and times of day at which a unit has values under a third as often as at its
    best, given two chances at least. Both arrays are (unit, time)."""
    empty, within = np.zeros(seen.shape, bool), within_series(seen)
    for slots in _slots(grid):
        chances, values = (
            pd.DataFrame(marked.T).groupby(slots).sum().to_numpy().T for marked in (within, seen)
        )
        rate = values / np.maximum(chances, 1)
        empty |= ((chances >= 2) & (3 * rate < rate.max(axis=1, keepdims=True)))[:, slots]
    return empty


def within_series(seen: Array) -> Array:
    """From each unit's first value to its last."""
    after_first = np.logical_or.accumulate(seen, axis=1)
    return after_first & np.logical_or.accumulate(seen[:, ::-1], axis=1)[:, ::-1]


def has_weekdays(grid: TimeGrid) -> bool:
    """Whether the steps are days or parts of them."""
    return grid.scale == "microsecond" or (grid.scale in ("day", "business-day") and grid.step == 1)


def _slots(grid: TimeGrid) -> Iterator[Array]:
    """Each time's place in the week, and in the day, numbered from 0."""
    if has_weekdays(grid):
        local = ticks_of(grid.values().tz_localize(None), "microsecond")
        for cycle in (7 * DAY, DAY):
            yield np.unique(local % cycle, return_inverse=True)[1]
