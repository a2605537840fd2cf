"""Whether the date of a weekly or monthly value opens the period that it sums, or closes it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars import weeks
from bayes_rded.data.calendars.grid import TimeGrid, ticks_of
from bayes_rded.errors import InputError, suggest

MARKS = {"start": "opens", "end": "closes"}
_HEADINGS = {
    "opens": re.compile(r"start|begin|commenc|\b(?:from|w ?[bc])\b"),
    "closes": re.compile(r"\b(?:week|month|quarter|period)?end(?:ing|ed|s|date)?\b|\bw ?e\b"),
}


@dataclass(frozen=True)
class Dating:
    """What the user says of the periods, the time column's `heading`, and the drivers' grids."""

    week_start: str | None
    date_marks: str | None
    heading: str
    drivers: Sequence[TimeGrid]

    def __post_init__(self) -> None:
        if self.week_start is not None and weeks.weekday(str(self.week_start)) is None:
            raise InputError(
                f"--week-start (week_start=) takes a day of the week, not {self.week_start!r}. "
                + suggest(str(self.week_start), weeks.WEEKDAYS)
            )
        if self.date_marks not in (None, *MARKS):
            raise InputError(
                f"--date-marks (date_marks=) is start or end, not {self.date_marks!r}."
            )

    @property
    def first_weekday(self) -> int:
        """The day that opens a week, with Monday as 0."""
        return weeks.weekday(self.week_start or "Monday") or 0


def period_of(times: pd.Index, grid: TimeGrid, covers: str | None = None) -> Array:
    """The position on `grid` of the period that holds each time, or of the "nearest" time."""
    covers = covers or grid.covers
    if isinstance(times, pd.DatetimeIndex):
        times = grid.in_zone(times) if grid.dated else times.year
    ticks = ticks_of(times, grid.scale) if grid.dated else times.to_numpy()
    low, high = (int((end - grid.first) // grid.step) for end in (ticks.min(), ticks.max()))
    points = grid.values(range(low - 1, high + 3))
    if grid.dated and covers == "closes" and grid.scale != "microsecond" and not grid.clock:
        times = times.normalize()  # a date that closes a period is in it to its end
    if covers == "nearest":
        return low - 1 + points.get_indexer(times, method="nearest")
    if covers == "closes":
        return low - 1 + points.searchsorted(times, side="left")
    return low - 2 + points.searchsorted(times, side="right")


def settle(
    grid: TimeGrid, fine: TimeGrid, dates: pd.Index, meaning: str, dating: Dating
) -> tuple[str, str]:
    """Whether a response's `dates`, one in each step of `grid`, open or close their periods.

    The second text says why, where the user has not said it and it makes a difference.
    """
    if stated := _stated(grid, meaning, dating):
        return stated, ""
    if meaning == "level" or grid.scale in ("year", "stata-week") or _numbers_weeks(fine):
        return "opens", ""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", dating.heading).lower()
    signs = {
        covers: f"as the name {dating.heading!r} says"
        for covers, pattern in _HEADINGS.items()
        if pattern.search(words)
    }
    finer = [each for each in dating.drivers if _moves(each.values(), grid)]
    for covers in MARKS.values() if meaning == "amount" else ():
        if any(_spans(each, dates, grid, covers) for each in finer):
            signs.setdefault(covers, "since the drivers' rows then cover just those periods")
    if not signs and (usual := "closes" if meaning == "total" else _custom(grid)):
        signs[usual] = "as is usual for such dates"
    if not finer:
        return next(iter(signs), "opens"), ""
    if len(signs) == 1:
        return next(iter(signs.items()))
    day = f"{dates[0].day_name()} " if is_weekly(grid) else ""
    raise InputError(
        f"The times in {dating.heading!r}, such as {day}{str(dates[0]).removesuffix(' 00:00:00')}, "
        f"may be the start or the end of their {grid.step_name}, and the answer moves every lag by "
        'one. Say which: --date-marks start (date_marks="start") or --date-marks end '
        '(date_marks="end").'
    )


def is_weekly(grid: TimeGrid) -> bool:
    return grid.scale == "day" and grid.step == 7


def refuse_other_weeks(name: str, times: pd.Index, grid: TimeGrid, *, movable: bool) -> None:
    """A driver that has values at these `times` may have weeks of its own, unlike `grid`'s.

    The grid's weeks are `movable` unless they are the response's own.
    """
    if not is_weekly(grid) or len(times) < 3 or times.normalize().nunique() < len(times):
        return
    days, own = times.day_of_week.unique(), grid.values([0])[0].day_of_week
    if len(days) > 1 or days[0] == own:
        return

    def flag(day: int) -> str:
        word = weeks.WEEKDAYS[day % 7].lower()
        return f'--week-start {word} (week_start="{word}")'

    remedy = f"Say when weeks start: {flag(days[0])} or {flag(days[0] + 1)}."
    if not movable:
        remedy = (
            f"If each value belongs to the response's week that holds its date, add "
            f"{flag(own + (grid.covers == 'closes'))}. Otherwise give it the response's dates."
        )
    raise InputError(
        f"{name!r} comes once a week, on {weeks.WEEKDAYS[days[0]]}s, which may be the start or the "
        f"end of its weeks, and the answer moves its lag. {remedy}"
    )


def _stated(grid: TimeGrid, meaning: str, dating: Dating) -> str | None:
    """What --date-marks says, or what follows from --week-start and the dates' own weekday."""
    marked = MARKS.get(dating.date_marks or "")
    if dating.week_start is None:
        return marked
    day, first = grid.values([0])[0].day_of_week, dating.first_weekday
    follows = {0: "opens", 6: None if meaning == "level" else "closes"}.get((day - first) % 7)
    if follows is None or marked not in (None, follows):
        role = {"opens": "start", "closes": "end"}.get(marked or "", "start or end")
        raise InputError(
            f"The response's dates fall on {weeks.WEEKDAYS[day]}s, so they cannot "
            f"{'start' if meaning == 'level' else role} weeks that begin on "
            f"{weeks.WEEKDAYS[first]}. Correct --week-start (week_start=), or leave it out."
        )
    return follows


def _numbers_weeks(grid: TimeGrid) -> bool:
    """Numbered weeks are dated by their first day."""
    spelling = grid.time_format or ""
    return weeks.is_system(spelling) or (is_weekly(grid) and bool(re.search("%[UWV]", spelling)))


def _moves(times: pd.Index, grid: TimeGrid) -> bool:
    """Whether the answer changes the period of any of these times."""
    return bool((period_of(times, grid, "opens") != period_of(times, grid, "closes")).any())


def _spans(rows: TimeGrid, dates: pd.Index, grid: TimeGrid, covers: str) -> bool:
    """Whether finer `rows` run from the start of the first date's period to the last one's end."""
    ends = rows.values([-1, 0, 1, len(rows) - 2, len(rows) - 1, len(rows)])
    first, last = period_of(dates, grid, "nearest")[[0, -1]]
    whole = [first - 1, first, first, last, last, last + 1]
    return np.array_equal(period_of(ends, grid, covers), whole)


def _custom(grid: TimeGrid) -> str | None:
    """Midnight, a Monday and a period's first day open it, and a month's last day closes it."""
    if grid.scale == "month":
        opens = grid.day == 1 and grid.first % grid.step == 0
        return "opens" if opens else "closes" if grid.day == 31 else None
    monday = is_weekly(grid) and grid.values([0])[0].day_of_week == 0
    return "opens" if monday or (grid.scale, grid.step, grid.clock) == ("day", 1, 0) else None
