"""Read one written date, in a given order of day, month and year."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone

from bayes_rded.data.calendars.years import full_year, last_of_run

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
NAMES_MONTH = re.compile(r"month|monat|mois|(?<![a-z])(?:mes|ym|yyyymm)(?![a-z])", re.IGNORECASE)
"""Finds the word for a month in a column's name."""

_MONTHS = {
    spelling: number
    for number, names in enumerate(
        (
            "january januar janvier enero ene",
            "february februar f\xe9vrier febrero",
            "march m\xe4rz mrz mars marzo",
            "april avril abril",
            "may mai mayo",
            "june juni juin junio",
            "july juli juillet julio",
            "august ao\xfbt agosto",
            "september septembre septiembre",
            "october oktober octobre octubre",
            "november novembre noviembre",
            "december dezember d\xe9cembre diciembre",
        ),
        start=1,
    )
    for name in names.split()
    for spelling in (name, name[:3], name[:4])
    if spelling != "jui"
}
_HOURS_EAST = {"z": 0, "utc": 0, "gmt": 0, "cet": 1, "cest": 2, "est": -5, "edt": -4}
_HOURS_EAST |= {"mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = re.compile(
    r"(?:t|,? +|(?:(?<=\d{4})|(?<=[a-z]{3}\d\d)):)"  # SAS puts a colon after the year
    r"(?P<hour>\d\d?)(?::(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?|(?= ?[ap]m))"
    rf" ?(?P<half>[ap]m)? ?(?P<zone>{'|'.join(_HOURS_EAST)})?"
    r" ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?$"
)
_FILLER = re.compile(
    r"\b(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b"
    r"|(?<![a-z])[cf]y(?![a-z])"
    r"|(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|de)\b|[\u5e74\u6708\u65e5\ub144\uc6d4\uc77c]"
)
_MONTHS_IN = {"h": 6, "s": 6, "m": 1} | dict.fromkeys(
    ("q", "qtr", "quarter", "quartal", "k", "t", "trim", "trimestre"), 3
)
_ROMAN = {"i": "q1", "ii": "q2", "iii": "q3", "iv": "q4"}


def is_month(word: str) -> bool:
    """Whether a lower-case word names a month."""
    return word in _MONTHS


def month_number(text: str) -> int | None:
    """The month that a lower-case word or a number names."""
    return int(text) if text.isdecimal() and 1 <= int(text) <= 12 else _MONTHS.get(text)


def read_date(text: str, order: str) -> datetime | None:
    """The time that lower-case `text` names, or None. A month or a week is its first day.

    `order` decides only what the text leaves open: 2020-04-05 and 5 apr 2020 ignore it.
    """
    clock = _CLOCK.search(text)
    try:
        date = _calendar_date(text[: clock.start()] if clock else text, order)
        return _at_clock(date, clock) if clock else date
    except (ValueError, KeyError, OverflowError):
        return None


def _calendar_date(text: str, order: str) -> datetime:
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    text = re.sub(r"^(\d{4}):(?=\w\w?\w?$)", r"\1 ", text)
    text = re.sub(r"^(\d{4})\W+(i{1,3}|iv)$", lambda found: found[1] + _ROMAN[found[2]], text)
    fields = re.findall(r"\d+|[^\W\d_]+|[^\s/.,'_-]", _FILLER.sub(" ", text))
    pattern = "".join("a" if not f.isdigit() else "Y" if len(f) == 4 else "n" for f in fields)
    if pattern in ("Yan", "Yann", "anY", "naY", "ann", "nan") and not any(map(is_month, fields)):
        return _period(fields, pattern)
    if pattern == "Y":
        return datetime(int(fields[0]), 1, 1)
    layouts = {
        **dict.fromkeys(("Ynn", "Yan"), "ymd"),
        **dict.fromkeys(("anY", "ann"), "mdy"),
        **dict.fromkeys(("Yn", "Ya"), "ym"),
        **dict.fromkeys(("nY", "aY", "an"), "my"),
        "naY": "dmy",
        "nan": "ymd" if order == "ymd" else "dmy",
        "nnY": "" if order == "ymd" else order,
        "nnn": order,
    }
    part = dict(zip(layouts[pattern], fields, strict=True))
    month = int(part["m"]) if part["m"].isdigit() else _MONTHS[part["m"]]
    return datetime(full_year(part["y"]), month, int(part.get("d", 1)))


def settle_century(dates: Sequence[datetime], near: int | None) -> list[datetime]:
    """Move dates whose years had two digits into one run of years, as `last_of_run` says."""
    end = last_of_run([date.year % 100 for date in dates], near)
    moved = [end - (end - date.year) % 100 for date in dates]
    return [
        date if (date.month, date.day, year) == (2, 29, 1900) else date.replace(year=year)
        for date, year in zip(dates, moved, strict=True)
    ]


def _period(fields: list[str], pattern: str) -> datetime:
    """2020q1, q1 2020, 1q20, 20q1, 2020m03, 2020h2, 2020-w14 and 2020-w14-3."""
    letter = fields[pattern.index("a")]
    numbers = [field for field in fields if field != letter]
    year_first = pattern[0] == "Y" or (pattern == "nan" and len(numbers[0]) == 2)
    year = full_year(numbers.pop(0 if year_first else -1))
    if letter in ("w", "wk", "week", "kw"):
        week, weekday = [*numbers, "1"][:2]
        return datetime.fromisocalendar(year, int(week), int(weekday))
    (number,) = numbers
    return datetime(year, (int(number) - 1) * _MONTHS_IN[letter] + 1, 1)


def _at_clock(date: datetime, clock: re.Match[str]) -> datetime:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if hour > (12 if clock["half"] else 24) or minute > 59 or second >= 60:
        raise ValueError(clock[0])
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "pm" else 0)
    moment = date + timedelta(hours=hour, minutes=minute, seconds=second)
    if clock["sign"]:
        east = timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
        return moment.replace(tzinfo=timezone(east if clock["sign"] == "+" else -east))
    if clock["zone"]:
        return moment.replace(tzinfo=timezone(timedelta(hours=_HOURS_EAST[clock["zone"]])))
    return moment
