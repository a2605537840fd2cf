"""Read the distinct values of a time column, as numbers or as dates."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_rded.data.calendars import fiscal, weeks, years
from bayes_rded.data.calendars.written_dates import (
    NAMES_MONTH,
    ORDERS,
    is_month,
    read_date,
    settle_century,
)
from bayes_rded.data.calendars.years import YEAR
from bayes_rded.data.names import plain
from bayes_rded.errors import InputError

_NUMBER = r"[+-]?(?:\d+[.,]?\d*|\.\d+)(?:e[+-]?\d+)?"
_LABELLED = re.compile(rf"([^\W\d_]*)[ _-]??({_NUMBER})( ?[^\W\d_]*)")
_MONTH, _DAY = "(?:0[1-9]|1[0-2])", "(?:0[1-9]|[12][0-9]|3[01])"
_PACKED = {
    f"{YEAR}{_MONTH}": "%Y%m",
    f"{YEAR}{_MONTH}{_DAY}": "%Y%m%d",
    rf"{YEAR}{_MONTH}{_DAY}[0-2]\d": "%Y%m%d%H",
    rf"{YEAR}{_MONTH}{_DAY}[0-2]\d[0-5]\d": "%Y%m%d%H%M",
    rf"{YEAR}{_MONTH}{_DAY}[0-2]\d[0-5]\d[0-5]\d": "%Y%m%d%H%M%S",
}
_DECIMAL_MONTHS = "year.month"
"""The format of a column in which 2018.1 is October."""
SERIAL_DATES = 'For a spreadsheet\'s serial dates, add --time-format excel (time_format="excel").'
_SPELL_OUT = 'Correct it, or give the spelling, such as --time-format "%d.%m.%Y" (time_format=).'


class Times(NamedTuple):
    """One way to read the cells, with the options that read another cell the same way."""

    values: pd.Index
    date_order: str | None = None
    time_format: str | None = None
    notes: tuple[str, ...] = ()


def parse_times(
    cells: Iterable[Any],
    *,
    name: str = "time",
    dated: bool | None = None,
    date_order: str | None = None,
    time_format: str | None = None,
    near: int | None = None,
) -> list[Times]:
    """Every valid reading of the cells: more than one only where they look like 04/05/2020.

    `dated` says whether they are known to be dates or numbers. `time_format` is a `strptime`
    pattern, "excel" for a spreadsheet's serial numbers, a system of `weeks`, a `fiscal` year,
    "year" or "number".
    Two-digit years are put in the century around the year `near`.
    """
    if date_order not in (None, *ORDERS):
        raise InputError(f"--date-order (date_order=) is dmy, mdy or ymd, not {date_order!r}.")
    index = cells if isinstance(cells, pd.Index) else pd.Index(list(cells), dtype=object)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return [Times(index.as_unit("us"))]
    texts = [as_text(cell) for cell in index]
    restored, note = _with_lost_zeros(texts), None
    if time_format is None and dated is None:
        time_format, note = _guess_format(restored, name)
        if restored != texts and time_format in ("%Y.%m", "%Y,%m"):
            time_format = _DECIMAL_MONTHS
    elif time_format is None and not dated:
        time_format = "number"
    if time_format == "number":
        note = f"Read the durations in {name!r} as days." if index.dtype.kind == "m" else note
        return [Times(_numbers(texts, name), notes=(note,) if note else ())]
    if time_format == years.FORMAT:
        return [_years(texts, name, near)]
    texts = restored
    if time_format is not None:
        dates = [_by_format(text, time_format) for text in texts]
        note = f"Read {name!r} as a spreadsheet's serial dates." if time_format == "excel" else note
        short = "%y" in time_format and not any(re.match(r"\d{4}-", text) for text in texts)
        reading = Times(index, None, time_format, (note,) if note else ())
        return [_assemble(dates, texts, name, reading, short, near)]
    orders = [date_order] if date_order else list(ORDERS)
    if all(re.match(r"\d{4}\D", text) for text in texts):
        orders = orders[:1]
    short = not any(re.search(r"(?<![\d:+])(?<!:\d\d[-.,])\d{4}", text) for text in texts)
    readings = {order: [read_date(text, order) for text in texts] for order in orders}
    valid = [order for order in orders if all(readings[order])]
    if len(valid) == len(orders) and all(readings[o] == readings[valid[0]] for o in valid):
        return [_assemble(readings[valid[0]], texts, name, Times(index, date_order), short, near)]
    valid = valid or [min(orders, key=lambda order: readings[order].count(None))]
    return [_assemble(readings[o], texts, name, Times(index, o), short, near) for o in valid]


def as_text(cell: Any) -> str:
    """The cell in plain lower case, as the readers of times take it."""
    if isinstance(cell, pd.Period):
        cell = cell.start_time
    if isinstance(cell, timedelta):
        cell = cell / timedelta(days=1)
    return re.sub(r"^(-?\d+)\.0$", r"\1", " ".join(plain(str(cell)).lower().split()))


def _with_lost_zeros(texts: list[str]) -> list[str]:
    """Stored as numbers, 2018.10 (October) and 3.2020 (March) lose their last zero."""
    if all(re.fullmatch(rf"{YEAR}[.,]\d\d?", text) for text in texts):
        parts = {text[5:] for text in texts}
        if any(part[0] == "0" for part in parts) or ("11" in parts and "10" not in parts):
            return [text.ljust(7, "0") for text in texts]
    months = all(re.fullmatch(r"(?:[1-9]|1[0-2])\.(?:19|20)\d\d?", text) for text in texts)
    if months and any(text[-5] == "." for text in texts):
        return [text if text[-5] == "." else f"{text}0" for text in texts]
    return texts


def _guess_format(texts: Sequence[str], name: str) -> tuple[str | None, str | None]:
    """Tell counters from dates packed into digits, with a note if that was a guess.

    The format is None for dates that are written out.
    """

    def share(pattern: str) -> float:
        return sum(bool(re.fullmatch(pattern, text)) for text in texts) / len(texts)

    if years.are_spans(texts) or years.are_short(texts, name):
        return years.FORMAT, None
    if all(map(weeks.is_week, texts)):
        return weeks.guess_system(texts, name)
    several = len({text[:4] for text in texts}) > 1
    mark = "[-/.]?" if re.search("quart|qtr", name.lower()) else r"\.?"
    if share(rf"{YEAR}:[1-4]") == 1 or (several and share(rf"{YEAR}(?::0|{mark})[1-4]") == 1):
        return "%Y%q", None
    if share(rf"{YEAR}\W+(?:i{{1,3}}|iv)") == 1:
        return None, None
    unpadded = share(rf"{YEAR}[-/][1-4]") == 1 and len({text[5] for text in texts}) == 4
    if several and unpadded and not (NAMES_MONTH.search(name) or weeks.NAMED.search(name)):
        return "%Y%q", (
            f"Took times like {texts[0]} in {name!r} for quarters. If they are months, give "
            f"--time-format (time_format=) as %Y{texts[0][4]}%m."
        )
    numbered = share(rf"{YEAR}(?:\d\d|[-/.,]\d\d?)") == 1
    if numbered and (guess := _guess_period(texts, name)):
        return guess
    for pattern, time_format in _PACKED.items():
        if share(pattern) > 0.9:
            return time_format, None
    if share(r"[2-6]\d{4}(\.\d+)?") > 0.5 and (
        re.search("date|datum|fecha", name.lower()) or _are_serial_months(texts)
    ):
        return "excel", None
    if share(rf"(?:0?[1-9]|1[0-2])\.{YEAR}") == 1:
        return None, None
    if share(rf"(?:[0-4]?\d|5[0-3])[-/.]{YEAR}") == 1 and share(r"(?:0?\d|1[0-2])\D.*") < 1:
        return weeks.guess_system(texts, name)
    labels = [
        found[1] or found[3].strip() for text in texts if (found := _LABELLED.fullmatch(text))
    ]
    if labels and all(map(is_month, labels)):
        if len(set(labels)) < len(labels) and len(set(labels)) == 1 and not share(r".*\d{4}"):
            raise InputError(f"Times like {texts[0]!r} in {name!r} have no clear year. Add it.")
        return None, None
    return "number" if len(labels) > len(texts) / 2 else None, None


def _guess_period(texts: Sequence[str], name: str) -> tuple[str | None, str | None] | None:
    """What a year and a small number stand for: a month, a week, a season or a plain number."""
    named = np.array([int(text[:4]) for text in texts])
    parts = np.array([int(text[4:].lstrip("-/.,")) for text in texts])
    mark, one_year = texts[0][4].strip("0123456789"), np.ptp(named) == 0
    dotted = mark in (".", ",")
    if parts.min() < 1 or parts.max() > 53 or (dotted and max(map(len, texts)) < 7):
        return None
    if weeks.NAMED.search(name):
        return weeks.guess_system(texts, name)
    flag = "--time-format (time_format=)"
    if parts.max() <= 12:
        turns = np.isin(named[parts == 12] + 1, named[parts == 1]).any()
        doubt = f"If they are weeks, give {flag} as iso-week or cdc-week."
        if dotted:
            doubt = f"If they are plain numbers or weeks, give {flag} as number or iso-week."
        elif turns or NAMES_MONTH.search(name):
            doubt = ""
        note = f"Took times like {texts[0]} in {name!r} for months. {doubt}" if doubt else None
        return f"%Y{mark}%m" if dotted or not mark else None, note
    if parts.max() >= 52 or mark in ("-", "/"):
        return weeks.guess_system(texts, name)
    if one_year:
        return "number", None
    raise InputError(
        f"Times like {texts[0]} in {name!r} may be dates, weeks or a count. Say which: give "
        f"{flag} as %y%m%d, iso-week, cdc-week or number."
    )


def _are_serial_months(texts: Sequence[str]) -> bool:
    """Whether the numbers are uneven, but as serial dates all fall on one day of the month."""
    if not all(re.fullmatch(r"\d{5}", text) for text in texts):
        return False
    serials = np.unique([int(text) for text in texts])
    dates = pd.Timestamp("1899-12-30") + pd.to_timedelta(serials, unit="D")
    monthly = dates.is_month_end.all() or dates.day.nunique() == 1
    return bool(monthly) and len(serials) > 3 and len(set(np.diff(serials))) > 1


def _years(texts: Sequence[str], name: str, near: int | None) -> Times:
    found, notes = years.read_years(texts, near), []
    if None in found:
        raise _unreadable(texts[found.index(None)], name)
    values = pd.Index(found, dtype=np.int64)
    if not any(re.search(YEAR, text) for text in texts):
        notes.append(years.century_note(name, values.min(), values.max()))
    elif texts[0].isdigit() and len(texts[0]) > 4:
        notes.append(f"Took times like {texts[0]} in {name!r} for spans of two years.")
    return Times(values, None, years.FORMAT, tuple(notes))


def _numbers(texts: Sequence[str], name: str) -> pd.Index:
    """Plain numbers, or numbers under one label: week 1, week 2."""
    numbers, labels = [], set()
    for text in texts:
        if re.fullmatch(rf"{YEAR}[-/]\d\d", text) and (int(text[:4]) + 1) % 100 == int(text[5:]):
            text = text[:4]
        if found := _LABELLED.fullmatch(text):
            labels.add((found[1], found[3].strip().removesuffix("s")))
        if not found or len(labels) > 1:
            raise _unreadable(text, name)
        digits = found[2].replace(",", "" if re.fullmatch(r"[1-9]\d*,\d{3}", found[2]) else ".")
        numbers.append(int(digits) if re.fullmatch(r"[+-]?\d+", digits) else float(digits))
        if not abs(numbers[-1]) < 2**62:
            raise _unreadable(text, name)
    values = np.array(numbers)
    return pd.Index(values.astype(np.int64) if (values == values.round()).all() else values)


def _by_format(text: str, time_format: str) -> datetime | None:
    if time_format.startswith(fiscal.PREFIX):
        return fiscal.first_day(text, time_format)
    try:
        if time_format == "excel":
            seconds = round(float(text.replace(",", ".")) * 86400)
            return datetime(1899, 12, 30) + timedelta(seconds=seconds)
        if time_format == _DECIMAL_MONTHS:
            return datetime.strptime(text.replace(",", ".").ljust(7, "0"), "%Y.%m")
        if weeks.is_system(time_format) and (week := weeks.year_and_week(text)):
            return weeks.first_day(*week, time_format)
        if time_format in ("%G%V", "%Y%q") and re.fullmatch(r"\d{4}[-/.:]?\d\d?", text):
            letter = "w" if time_format == "%G%V" else "q"
            return read_date(f"{text[:4]}{letter}{text[4:].lstrip('-/.:')}", "ymd")
        if re.search("%[UWV]", time_format) and not re.search("%[aAuwd]", time_format):
            weekday = 0 if "%U" in time_format else 1  # without one, strptime ignores the week
            return datetime.strptime(f"{text.upper()} {weekday}", f"{time_format} %w")
        return datetime.strptime(text.upper(), time_format)
    except (ValueError, OverflowError, re.error):
        return read_date(text, "ymd") if re.match(r"\d{4}-", text) else None


def _unreadable(text: str, name: str) -> InputError:
    return InputError(f"Cannot read {text!r} in {name!r} like the other times. {_SPELL_OUT}")


def _assemble(
    parsed: Sequence[datetime | None],
    texts: Sequence[str],
    name: str,
    reading: Times,
    short_years: bool,
    near: int | None,
) -> Times:
    """Put dates into one index. Under changing offsets, a fixed local hour is a calendar."""
    if None in parsed:
        raise _unreadable(texts[parsed.index(None)], name)
    dates = [date for date in parsed if date]
    if short_years:
        dates = settle_century(dates, near)
        first, last = min(date.year for date in dates), max(date.year for date in dates)
        if first < 1969 or last > 2029:
            note = years.century_note(name, first, last)
            reading = reading._replace(notes=(*reading.notes, note))
    offsets = [date.utcoffset() for date in dates]
    if len(set(offsets)) > 1:
        if len({date.time() for date in dates}) == 1:
            dates = [date.replace(tzinfo=None) for date in dates]
        elif None in offsets:
            raise InputError(
                f"{texts[offsets.index(None)]!r} in {name!r} has no time zone, but other times "
                "do. Give all of them an offset, or none."
            )
        else:
            note = f"The times in {name!r} have several offsets and were put on one clock."
            utc = pd.to_datetime(dates, utc=True).as_unit("us")
            return reading._replace(values=utc, notes=(*reading.notes, note))
    local = pd.DatetimeIndex(np.array([date.replace(tzinfo=None) for date in dates], "M8[us]"))
    return reading._replace(values=local.tz_localize(dates[0].tzinfo))
