"""Find the rows that offices put among a year's months or quarters: its average, or its total."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.written_dates import NAMES_MONTH, month_number
from bayes_rded.data.calendars.years import YEAR

_LABELLED = re.compile(rf"{YEAR}[-/ .:]*([a-z. ]*\d?\d?)|([a-z. ]+\d?)[-/ ]+{YEAR}")
_SAYS_YEAR = re.compile(r"|m ?13|q ?0?5|(?:ann|year|av[eg]).*")
_MOST_CODES = 2  # further numbers among the months, such as 0 and 13


def summaries(texts: Sequence[str], name: str) -> Array:
    """Which of the distinct lower-case texts stand beside a full set of months or quarters.

    Their label must come year after year, or say that it is a year: one slip is no summary.
    """
    labels = []
    for text in texts:
        if not (found := _LABELLED.fullmatch(text)):
            return np.zeros(len(texts), bool)
        labels.append((found[1] or found[2] or "").strip(". "))
    years = Counter(labels)
    months = {label: month_number(re.sub(r"^m ?(?=\d)", "", label)) for label in years}
    quarters = {label: _quarter(label) for label in years}
    parts = months if len({*months.values(), None}) > 12 else quarters
    others = [label for label in years if parts[label] is None]
    codes = sum(map(str.isdigit, others))
    if len({*parts.values(), None}) <= 4 or codes > _MOST_CODES * bool(NAMES_MONTH.search(name)):
        others = []
    usual = max(2, max(years.values()) / 2)
    return np.isin(
        labels, [each for each in others if years[each] >= usual or _SAYS_YEAR.fullmatch(each)]
    )


def _quarter(label: str) -> int | None:
    found = re.fullmatch(r"q(?:tr|uarter)? ?0?([1-4])", label)
    return int(found[1]) if found else None
