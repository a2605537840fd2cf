"""Read the distinct values of a time column, as numbers or as dates."""

import re
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_rded.data.dates import ORDERS, is_month, read_date
from bayes_rded.data.numerals import plain
from bayes_rded.errors import InputError

_NUMBER = r"[+-]?(?:\d+[.,]?\d*|\.\d+)(?:e[+-]?\d+)?"
_LABELLED = re.compile(rf"([^\W\d_]*)[ _-]??({_NUMBER})( ?[^\W\d_]*)")
_YEAR = r"(?:1[6-9]|2[0-2])\d\d"
_MONTH, _DAY = "(?:0[1-9]|1[0-2])", "(?:0[1-9]|[12][0-9]|3[01])"
_PACKED = {
    f"{_YEAR}{_MONTH}": "%Y%m",
    f"{_YEAR}{_MONTH}{_DAY}": "%Y%m%d",
    rf"{_YEAR}{_MONTH}{_DAY}[0-2]\d": "%Y%m%d%H",
    rf"{_YEAR}{_MONTH}{_DAY}[0-2]\d[0-5]\d": "%Y%m%d%H%M",
    rf"{_YEAR}{_MONTH}{_DAY}[0-2]\d[0-5]\d[0-5]\d": "%Y%m%d%H%M%S",
}
_SPELL_OUT = 'Correct it, or give the spelling, such as --time-format "%d.%m.%Y" (time_format=).'


class Times(NamedTuple):
    """One way to read the cells, with the options that read another cell the same way."""

    values: pd.Index
    date_order: str | None = None
    time_format: str | None = None
    note: str | None = None


def parse_times(
    cells: Iterable[Any],
    *,
    name: str = "time",
    dated: bool | None = None,
    date_order: str | None = None,
    time_format: str | None = None,
) -> list[Times]:
    """Every valid reading of the cells: more than one only where they look like 04/05/2020.

    `dated` says whether they are known to be dates or numbers. `time_format` is a `strptime`
    pattern, "excel" for a spreadsheet's serial numbers, or "number".
    """
    if date_order not in (None, *ORDERS):
        raise InputError(f"--date-order (date_order=) is dmy, mdy or ymd, not {date_order!r}.")
    index = cells if isinstance(cells, pd.Index) else pd.Index(list(cells), dtype=object)
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        return [Times(index.as_unit("us"))]
    texts = [_as_text(cell) for cell in index]
    if time_format is None:
        time_format = _guess_format(texts, name) if dated is None else None if dated else "number"
    if time_format == "number":
        note = f"Read the durations in {name!r} as days." if index.dtype.kind == "m" else None
        return [Times(_numbers(texts, name), note=note)]
    if time_format is not None:
        dates = [_by_format(text, time_format) for text in texts]
        note = f"Read {name!r} as a spreadsheet's serial dates." if time_format == "excel" else None
        return [_assemble(dates, texts, name, Times(index, None, time_format, note))]
    orders = [date_order] if date_order else list(ORDERS)
    if all(re.match(r"\d{4}\D", text) for text in texts):
        orders = orders[:1]
    readings = {order: [read_date(text, order) for text in texts] for order in orders}
    valid = [order for order in orders if all(readings[order])]
    if len(valid) == len(orders) and all(readings[o] == readings[valid[0]] for o in valid):
        return [_assemble(readings[valid[0]], texts, name, Times(index, date_order))]
    valid = valid or [min(orders, key=lambda order: readings[order].count(None))]
    return [_assemble(readings[order], texts, name, Times(index, order)) for order in valid]


def _as_text(cell: Any) -> str:
    if isinstance(cell, pd.Period):
        cell = cell.start_time
    if isinstance(cell, timedelta):
        cell = cell / timedelta(days=1)
    return re.sub(r"^(-?\d+)\.0$", r"\1", " ".join(plain(str(cell)).lower().split()))


def _guess_format(texts: Sequence[str], name: str) -> str | None:
    """Tell counters from dates packed into digits; None for dates that are written out."""

    def share(pattern: str) -> float:
        return sum(bool(re.fullmatch(pattern, text)) for text in texts) / len(texts)

    if share(rf"{_YEAR}[-/]?\d\d") == 1:
        years, parts = (np.array([int(t[s]) for t in texts]) for s in (np.s_[:4], np.s_[-2:]))
        one_year = np.ptp(years) == 0
        if not one_year and not texts[0].isdigit() and (parts == (years + 1) % 100).all():
            return "number"  # seasons: 2019-20
        if parts.min() >= 1 and 12 < parts.max() <= 53:
            if parts.max() >= 52 or "-" in texts[0]:
                return "%G%V"
            if not one_year:
                raise InputError(
                    f"Times like {texts[0]} in {name!r} may be dates, weeks or a count. Say which: "
                    "--time-format %y%m%d, %G%V or number (time_format=)."
                )
            return "number"
    for pattern, time_format in _PACKED.items():
        if share(pattern) > 0.9:
            return time_format
    if share(rf"{_YEAR}\.?[1-4]") == 1 and len({text[:4] for text in texts}) > 1:
        return "%Y%q"
    if share(r"[2-6]\d{4}(\.\d+)?") > 0.5 and re.search("date|datum|fecha", name.lower()):
        return "excel"
    if share(rf"\d\d\.{_YEAR}") == 1:
        return None
    labels = [found[1] for text in texts if (found := _LABELLED.fullmatch(text))]
    if labels and all(map(is_month, labels)):
        if len(set(labels)) < len(labels) and len(set(labels)) == 1 and not share(r".*\d{4}"):
            raise InputError(f"Times like {texts[0]!r} in {name!r} have no clear year. Add it.")
        return None
    return "number" if len(labels) > len(texts) / 2 else None


def _numbers(texts: Sequence[str], name: str) -> pd.Index:
    """Plain numbers, or numbers under one label: week 1, week 2."""
    numbers, labels = [], set()
    for text in texts:
        if re.fullmatch(rf"{_YEAR}[-/]\d\d", text) and (int(text[:4]) + 1) % 100 == int(text[5:]):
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
    try:
        if time_format == "excel":
            seconds = round(float(text.replace(",", ".")) * 86400)
            return datetime(1899, 12, 30) + timedelta(seconds=seconds)
        if time_format in ("%G%V", "%Y%q") and re.fullmatch(r"\d{4}[-.]?\d\d?", text):
            letter = "w" if time_format == "%G%V" else "q"
            return read_date(f"{text[:4]}{letter}{text[4:].lstrip('-.')}", "ymd")
        return datetime.strptime(text.upper(), time_format)
    except (ValueError, OverflowError, re.error):
        return read_date(text, "ymd") if re.match(r"\d{4}-", text) else None


def _unreadable(text: str, name: str) -> InputError:
    return InputError(f"Cannot read {text!r} in {name!r} like the other times. {_SPELL_OUT}")


def _assemble(
    parsed: Sequence[datetime | None], texts: Sequence[str], name: str, reading: Times
) -> Times:
    """Put dates into one index. Under changing offsets, a fixed local hour is a calendar."""
    if None in parsed:
        raise _unreadable(texts[parsed.index(None)], name)
    dates = [date for date in parsed if date]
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
            note = f"The times in {name!r} have several offsets and were converted to UTC."
            utc = pd.to_datetime(dates, utc=True).as_unit("us")
            return reading._replace(values=utc, note=note)
    local = pd.DatetimeIndex(np.array([date.replace(tzinfo=None) for date in dates], "M8[us]"))
    return reading._replace(values=local.tz_localize(dates[0].tzinfo))
