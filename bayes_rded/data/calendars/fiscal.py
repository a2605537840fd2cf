"""Months and quarters of a year that does not begin in January."""

import calendar
import re
from collections.abc import Sequence
from datetime import datetime
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.turns import successive
from bayes_rded.data.calendars.written_dates import NAMES_MONTH, month_number, read_date
from bayes_rded.data.calendars.years import YEAR, read_years
from bayes_rded.errors import InputError

PREFIX = "fiscal-"
"""Begins the `time_format` of such a year: fiscal-october, fiscal-april-end."""
NAMED = re.compile(
    r"fiscal|financial|school|academic|crop|water|season|(?<![a-z])[afsw]y(?![a-z])", re.IGNORECASE
)
"""Finds the word for such a year in a column's name."""

_FORMAT = re.compile(rf"{PREFIX}(\w+?)(?:-(start|end))?")
_MONTH = r"(?P<month>[^\W\d_]{3,})\.?"
_YEAR = rf"(?P<year>fy ?'?\d\d|(?:fy ?)?{YEAR}(?P<span>[-/]\d\d(?:\d\d)?(?= ))?)"
_SPELLINGS = (
    re.compile(rf"{_YEAR}[-/ ]*{_MONTH}"),
    re.compile(rf"{_MONTH}[-/ ]*{_YEAR}"),
    re.compile(rf"{_YEAR} ?m?(?P<month>\d\d)"),
    re.compile(rf"{_YEAR} (?P<month>\w+)/(?P<day>\d\d?)"),
    re.compile(rf"{_YEAR}[-/ ]*(?:p(?P<period>0?[1-9]|1[0-2])|q(?P<quarter>[1-4]))"),
    re.compile(rf"q(?P<quarter>[1-4])[-/ ]*{_YEAR}"),
    re.compile(rf"(?P<quarter>[1-4])q[-/ ]*{_YEAR}"),
)
_ADVICE = f'--time-format {PREFIX}october (time_format="{PREFIX}october")'


class _Parts(NamedTuple):
    year: int  # as written, or the first of a span
    month: int
    day: int
    span: bool  # the year is written as two, as in 2017-18
    counted: bool  # the month is the year's first, second and so on, as for Q1 and P01


def _parts(text: str) -> _Parts | None:
    found = next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)
    if found is None or not (year := read_years([found["year"]], near=2000)[0]):
        return None
    named = {key: value for key, value in found.groupdict().items() if value}
    if "quarter" in named:
        month: int | None = 3 * int(named["quarter"]) - 2
    else:
        month = month_number(named.get("month") or named["period"])
    day = int(named.get("day", 1))
    return _Parts(year, month, day, "span" in named, "month" not in named) if month else None


def first_day(text: str, time_format: str) -> datetime | None:
    """The day, month or quarter that `text` names. An ISO date is the calendar's, and stays so.

    Unless the format says, a year is named for the calendar year that holds most of it.
    """
    found = _FORMAT.fullmatch(time_format.lower())
    if not found or not (first := month_number(found[1])):
        raise InputError(
            f"--time-format (time_format=) cannot be {time_format!r}. Name the year's first month, "
            "as in fiscal-october, and perhaps the calendar year that names it: fiscal-april-end."
        )
    if not (parts := _parts(text)):
        return read_date(text, "ymd") if re.match(r"\d{4}-", text) else None
    month = (first + parts.month - 2) % 12 + 1 if parts.counted else parts.month
    by_end = not parts.span and first > 1 and (found[2] == "end" if found[2] else first > 6)
    return read_date(f"{parts.year - by_end + (month < first)}-{month}-{parts.day}", "ymd")


def guess_format(
    texts: Sequence[str], codes: Array, units: Array, name: str
) -> tuple[str | None, list[str]]:
    """The format of a year that begins where the order of the rows shows, and notes on it."""
    parts = list(takewhile(bool, map(_parts, texts)))
    if len(parts) < len(texts):
        return None, []
    years, months, _, spans, counted = np.array(parts).T
    says = spans.any() or re.search(r"fy|(?<![a-z])p\d", texts[0])
    first = None if counted.any() else _first_month(years, months, *successive(codes, units))
    if first is not None and first > 1:
        return _shown_by_order(first, years.min(), name, span=spans.any())
    columns = name.split(",")
    named = sum(bool(NAMED.search(column)) for column in columns)
    # Numbers may be weeks, or a fiscal year's own months, which are in order as they stand.
    months_named = not texts[0].isdigit() or (named == 1 and NAMES_MONTH.search(name))
    if not says and not (named and len(columns) > 1 and months_named and not counted.any()):
        return None, []
    if first is None and not counted.any():
        raise InputError(
            f"The years in {name!r} may not be the calendar's, and the order of the rows does not "
            f"show their first month. Name it, as in {_ADVICE}, or {PREFIX}january."
        )
    return f"{PREFIX}january" if says else None, [
        f"Took the years in {name!r} to begin in January. If they do not, name their first month, "
        f"as in {_ADVICE}."
    ]


def _first_month(years: Array, months: Array, before: Array, after: Array) -> int | None:
    """The one under which the rows follow each other, newest first or last; None if none is."""
    moves = (years[before] != years[after]) | (months[before] != months[after])
    pairs, fits = [before[moves], after[moves]], []
    for first in range(1, 13):
        steps = np.diff((12 * years + (months - first) % 12)[pairs], axis=0)
        fits.append(max((steps > 0).sum(), (steps < 0).sum()) + (np.abs(steps) == 1).sum())
    if max(fits) <= 1.5 * moves.sum():
        return None
    best = np.flatnonzero(np.array(fits) == max(fits)) + 1
    return 1 if best[0] == 1 else int(best[-1])  # the first month that has rows


def _shown_by_order(first: int, year: int, name: str, *, span: bool) -> tuple[str, list[str]]:
    month, by_end = calendar.month_name[first], first > 6 and not span
    time_format = PREFIX + month.lower()
    note = (
        f"The order of the rows shows that the years in {name!r} begin in {month}, and {year} was "
        f"taken to begin in {month} {year - by_end}."
    )
    if not span:
        other = f"{time_format}-{'start' if by_end else 'end'}"
        note += f' If that is a year out, add --time-format {other} (time_format="{other}").'
    return time_format, [note]
