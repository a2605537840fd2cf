"""Years as offices write them: FY92, 2000-2001, 2000/01."""

import re
from collections.abc import Sequence

import numpy as np

YEAR = r"(?:1[6-9]|2[0-2])\d\d"
FORMAT = "year"
"""The `time_format` of all these spellings."""
NAMED = re.compile(r"year|jahr|ann[eé]e|(?<![a-z])(?:[acfs]y|yr|a[nñ]o)(?![a-z])", re.IGNORECASE)
"""Finds the word for a year in a column's name."""

_LABEL = r"(?P<label>[acfs]ye?|yr|(?:[a-z]+ )?year|[a-z])?[ '_-]*"
_ONE = re.compile(rf"{_LABEL}(?P<first>{YEAR}|\d\d?)")
_SPAN = re.compile(rf"{_LABEL}(?P<first>{YEAR}|\d\d(?=\D))(?: ?[-/_] ?| to )?(?P<last>{YEAR}|\d\d)")


def full_year(text: str) -> int:
    """Four digits as they are, and two as a year from 1969 to 2068."""
    if len(text) not in (2, 4):
        raise ValueError(text)
    return int(text) + (0 if len(text) == 4 else 2000 if int(text) < 69 else 1900)


def last_of_run(short: Sequence[int], near: int | None = None) -> int:
    """The last year of the century into which two-digit years are put.

    That is the one around the year `near`, or else the latest run that ends before 2050.
    """
    if near is not None:
        return near + 50
    years = sorted(set(short))
    after = [*years[1:], years[0] + 100]
    last, _ = max(zip(years, after, strict=True), key=lambda pair: pair[1] - pair[0])
    return last + (2000 if last < 50 else 1900)


def read_years(texts: Sequence[str], near: int | None = None) -> list[int | None]:
    """The year that each lower-case text names, or the first of its span; None if it is neither."""
    found = [_ONE.fullmatch(text) or _span(text) for text in texts]
    years = [int(each["first"]) if each else None for each in found]
    if short := [year for year in years if year is not None and year < 100]:
        end = last_of_run(short, near or next((y for y in years if y and y > 99), None))
        years = [y if y is None or y > 99 else end - (end - y) % 100 for y in years]
    return years


def _span(text: str) -> re.Match[str] | None:
    found = _SPAN.fullmatch(text)
    if found is None:
        return None
    first, last = int(found["first"]), int(found["last"])
    return found if (99 < first < last if last > 99 else last == (first + 1) % 100) else None


def are_spans(texts: Sequence[str]) -> bool:
    """Whether each text names two years. 2000-01 alone is as well a month."""
    spans = [_span(text) for text in texts]
    return all(spans) and (len(set(read_years(texts))) > 1 or len(texts[0]) > 7)


def are_short(texts: Sequence[str], name: str) -> bool:
    """Whether the texts are two-digit years, and no count: they say so, or pass from 99 to 00."""
    found = [each for text in texts if (each := _ONE.fullmatch(text))]
    if len(found) < len(texts) or all(len(each["first"]) == 4 for each in found):
        return False
    if all(re.match(r"[acfs]y", text) for text in texts):
        return all(len(each["first"]) > 1 for each in found)
    numbers = np.unique([int(each["first"]) for each in found])
    hole, turn = np.diff(numbers).max(initial=0), numbers[0] + 100 - numbers[-1]
    named = NAMED.search(name) or found[0]["label"]
    return bool(numbers[-1] < 100 and hole > 25 and hole > 3 * turn and (named or turn == 1))


def century_note(name: str, first: int, last: int) -> str:
    return (
        f"Took the two-digit years in {name!r} for {first} to {last}. If that is the wrong "
        "century, write them in full."
    )
