"""Weekdays and numbered weeks, on whose first day and number ISO, the CDC and Stata differ."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise

from bayes_rded.data.calendars.years import full_year

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
SYSTEMS = {
    "iso-week": "ISO weeks, which begin on Monday",
    "cdc-week": "CDC (MMWR) weeks, which begin on Sunday",
    "stata-week": "Stata's weeks, 52 to a year",
}
NAMED = re.compile(r"week|woche|semaine|semana|mmwr|(?<![a-z])(?:wk|kw)(?![a-z])", re.IGNORECASE)
"""Finds the word for a week in a column's name."""

_OWN = re.compile(r"own-weeks((?:-\d{4})+)")  # a firm's calendar, by its years of 53 weeks
_BY_CDC = re.compile(r"mmwr|(?<![a-z])cdc|epi(?:dem|[ _.]?(?:w|y))|(?<![a-z])epi(?![a-z])")
_BY_ISO = re.compile(r"ecdc|(?<![a-z])iso(?![a-vxz])")
_WORD = "(?:w|wk|week|kw|ew)"
_SPELLINGS = (
    re.compile(rf"(?P<year>\d{{4}})[-/., _]*{_WORD}?[ .]?(?P<week>\d\d?)"),
    re.compile(rf"fy ?(?P<year>\d\d|\d{{4}})[-/., _]*{_WORD}[ .]?(?P<week>\d\d?)"),
    re.compile(rf"{_WORD}?[ .]?(?P<week>\d\d?)[-/., _]+(?P<year>\d{{4}})"),
)


def weekday(word: str) -> int | None:
    """The day that "sun", "Sunday" or "Sundays" names, with Monday as 0."""
    word = word.strip().lower()
    days = (at for at, day in enumerate(WEEKDAYS) if f"{day.lower()}s".startswith(word))
    return next(days, None) if len(word) >= 3 else None


def year_and_week(text: str) -> tuple[int, int] | None:
    """The numbers in lower-case 202014, 2020-w14, 2020w14, fy20 w14 or week 14 2020."""
    for spelling in _SPELLINGS:
        if found := spelling.fullmatch(text):
            return full_year(found["year"]), int(found["week"])
    return None


def is_week(text: str) -> bool:
    """Whether the text itself says that it is a week of some year."""
    return "w" in text and year_and_week(text) is not None


def is_system(time_format: str) -> bool:
    """Whether the format is a way to number weeks."""
    return time_format in SYSTEMS or bool(_OWN.fullmatch(time_format))


def first_day(year: int, week: int, system: str) -> datetime | None:
    """None if the year has no such week."""
    if not 1 < year < 9999 or not 1 <= week <= _weeks_in(year, system):
        return None
    return _opening(year, system) + timedelta(weeks=week - 1)


def _opening(year: int, system: str) -> datetime:
    """For ISO and the CDC, week 1 is the one that holds 4 January."""
    if system == "stata-week":
        return datetime(year, 1, 1)
    if own := _OWN.fullmatch(system):
        long = [int(each) for each in own[1].split("-")[1:]]
        steps = 52 * (year - long[0]) + sum(each < year for each in long)
        return _opening(long[0], "iso-week") + timedelta(weeks=steps)
    fourth = datetime(year, 1, 4)
    return fourth - timedelta(days=(fourth.weekday() + (system == "cdc-week")) % 7)


def _weeks_in(year: int, system: str) -> int:
    return (_opening(year + 1, system) - _opening(year, system)).days // 7


def guess_system(texts: Sequence[str], name: str) -> tuple[str, str | None]:
    """The numbering that has all these weeks and skips the fewest, and a note if it is a guess."""
    weeks = {week for text in texts if (week := year_and_week(text))}
    turns = [year for year, week in weeks if week == 52 and (year + 1, 1) in weeks]
    standard = all(re.fullmatch(r"\d{4}-w\d\d", text) for text in texts)
    systems = ["iso-week", "cdc-week"]
    if not standard:
        systems.insert(1 if re.fullmatch(r"\d{4}w\d\d?", texts[0]) else 2, "stata-week")
    if _BY_CDC.search(name.lower()) and not _BY_ISO.search(name.lower()):
        systems.sort(key=lambda system: system != "cdc-week")

    def faults(system: str) -> tuple[int, int]:
        absent = sum(first_day(*week, system) is None for week in weeks)
        return absent, sum(_weeks_in(y, system) == 53 and (y, 53) not in weeks for y in turns)

    best = min(systems, key=faults)
    long = sorted(year for year, week in weeks if week == 53)
    own = "own-weeks" + "".join(f"-{year}" for year in long)
    fiscal = re.search("fisc|fy|retail", f"{name.lower()} {texts[0]}")
    unfit = faults(best)[0] or (faults(best)[1] and fiscal)
    rare = all(later - year >= 5 for year, later in pairwise(long))
    if unfit and long and rare and all((year, 52) in weeks for year in long) and not faults(own)[0]:
        return own, (
            f"Week 53 of {', '.join(map(str, long))} in {name!r} fits neither ISO's nor the CDC's "
            "weeks. They were taken for a fiscal calendar's, and counted in a row; their dates "
            "only number them."
        )
    if standard and best == "iso-week":
        return best, None
    why = ", since ISO's do not fit the turn of the year" * (faults(best) < faults("iso-week"))
    others = " or ".join(system for system in SYSTEMS if system != best)
    return best, (
        f"Took the times in {name!r} for {SYSTEMS[best]}{why}. If they are not, give "
        f"--time-format (time_format=) as {others}."
    )
