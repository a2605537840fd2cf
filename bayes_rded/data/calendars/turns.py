"""Week numbers whose year does not turn when they do."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars import weeks
from bayes_rded.data.phrases import some
from bayes_rded.errors import InputError

_AS_WRITTEN = 'To take them as written, add --time-format iso-week (time_format="iso-week").'


def successive(codes: Array, units: Array) -> tuple[Array, Array]:
    """The time codes of each row and of its unit's next one in the table, where they differ."""
    order = np.argsort(units, kind="stable")
    codes, units = codes[order], units[order]
    pairs = (units[1:] == units[:-1]) & (codes[1:] != codes[:-1])
    return codes[:-1][pairs], codes[1:][pairs]


def mend_new_years(
    texts: Sequence[str], codes: Array, units: Array, name: str, *, ask: bool
) -> tuple[Array, list[str], list[str]] | None:
    """New codes and texts, and a note, if a week at New Year has the calendar's year.

    Week 1 may begin in December, and week 52 or 53 end in January. Where the rows cannot be put
    right, that is refused if we may `ask`.
    """
    parts = [part for text in texts if (part := weeks.year_and_week(text))]
    if len(parts) < len(texts) or max(week for _, week in parts) not in (52, 53):
        return None
    if texts[0].startswith("fy"):  # such a year turns with its weeks
        return None
    order = np.argsort(units, kind="stable")
    year, week = np.array(parts)[codes[order]].T
    linked = np.append(False, units[order][1:] == units[order][:-1])  # to the row before
    if (np.diff(week) == -1).sum() > (np.diff(week) == 1).sum():  # the newest first
        order, year, week, linked = order[::-1], year[::-1], week[::-1], np.roll(linked[::-1], 1)
    ordered = (linked & (week == np.roll(week, 1) + 1)).sum() > 0.7 * linked.sum()
    same = linked & (year == np.roll(year, 1))
    wraps = same & (week == 1) & (np.roll(week, 1) >= 52) & ordered
    runs_in, runs_on = np.roll(same, 1), np.roll(same, -1)
    if ask and (wraps & runs_in & runs_on).any():
        raise InputError(
            f"In {name!r}, week 1 follows week 52 within the same year, so the years seem to be "
            "seasons, and sorting would put later rows first. Give each week its calendar year. "
            + _AS_WRITTEN
        )
    shift = (wraps & runs_in & ~runs_on).astype(int) - np.roll(wraps & ~runs_in & runs_on, -1)
    if not shift.any():
        for stray, by in _strays(set(parts), name, ask=ask).items():
            shift[(year == stray[0]) & (week == stray[1])] = by
    if not shift.any():
        return None
    spelled, mended, moves = list(texts), codes.copy(), []
    for code, by in np.unique([codes[order], shift], axis=1).T.tolist():
        if by:
            old, number = parts[code]
            spelled.append(texts[code].replace(str(old), str(old + by), 1))
            mended[order[(codes[order] == code) & (shift == by)]] = len(spelled) - 1
            moves.append(f"week {number} of {old} to {old + by}")
    mended, distinct = pd.factorize(np.array(spelled, dtype=object)[mended])
    note = (
        f"The year in {name!r} is the calendar's, which differs from the week's own at New Year. "
        f"Moved {some(moves, 3)}, where the weeks around it leave its place."
    )
    return mended, list(distinct), [note]


def _strays(present: set[tuple[int, int]], name: str, *, ask: bool) -> dict[tuple[int, int], int]:
    """The lone weeks that lie a year from their neighbours, and the years by which to move them."""
    strays = {}
    for year, week in present:
        if week == 1:
            by, near, far = 1, [(year, 2), (year, 3), (year - 1, 52)], [(year, 51), (year, 52)]
        elif week >= 52:
            by, near, far = -1, [(year, 50), (year, 51), (year + 1, 1)], [(year, 1), (year, 2)]
        else:
            continue
        if present.isdisjoint(near) and present.issuperset(far):
            if (year + by, week) not in present:
                strays[year, week] = by
            elif ask:
                raise InputError(
                    f"Week {week} of {year} in {name!r} stands alone, a year from its neighbours: "
                    "the year seems to be the calendar's, which splits or moves the week at New "
                    f"Year. Use the week's own (ISO) year, or dates. {_AS_WRITTEN}"
                )
    return strays
