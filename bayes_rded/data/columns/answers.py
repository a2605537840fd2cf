"""What a column of yes and no, or of successes out of trials, must be."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.data.phrases import count, first_cell
from bayes_rded.errors import InputError

_LEAST_ROWS = 10  # from which answers that all agree are worth a word


def check_answers(
    values: Array, trials: Array | None, name: str, units: tuple[str, ...], grid: TimeGrid
) -> None:
    """Refuse what cannot be a number of successes."""
    known = np.isfinite(values)
    if trials is None:
        if (bad := known & ~np.isin(values, (0, 1))).any():
            raise InputError(
                f"{name!r} is {first_cell(values, bad, units, grid)}, but a binary response is 0 "
                "or 1, yes or no, or true or false. Recode it, or for successes out of trials name "
                "those with --exposure (exposure=)."
            )
        return
    for bad, fault in (
        (known & np.isnan(trials), "has no number of trials"),
        ((values < 0) | (values % 1 > 0), "is no whole number of successes"),
        (known & (trials % 1 > 0), "has no whole number of trials"),
        (values > trials, "is more than its number of trials"),
    ):
        if bad.any():
            raise InputError(
                f"{name!r} is {first_cell(values, bad, units, grid)}, which {fault} in --exposure "
                "(exposure=). Correct the row, or leave its response empty."
            )


def unchanging(shares: Array, name: str) -> list[str]:
    """A note on the units (the first axis) whose answers are all alike."""
    low, high = np.fmin.reduce(shares, axis=1), np.fmax.reduce(shares, axis=1)
    if not (never := int(np.sum((high == 0) | (low == 1)))):
        return []
    return [
        f"{name!r} never changes in {never:,} of {count(len(shares), 'unit')}. They stay in the "
        "fit, and tell of how units differ more than of any driver."
    ]


def separates(values: Array, shares: Array) -> bool:
    """Whether some value of a driver has no failure on one side and no success on the other.

    Rows at that value itself may have both, as a switch's have while it is off.
    """
    known = np.isfinite(values) & np.isfinite(shares)
    yes, no = values[known & (shares > 0)], values[known & (shares < 1)]
    return any(
        len(high)
        and len(low)
        and low.max() <= high.min()
        and np.sum(high > low.max()) + np.sum(low < high.min()) >= _LEAST_ROWS
        for high, low in ((yes, no), (no, yes))
    )
