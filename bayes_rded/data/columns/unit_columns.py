"""Columns that describe the units, such as a treatment arm."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.phrases import quoted
from bayes_rded.data.screening import is_fixed
from bayes_rded.errors import InputError

FIXED = "constant within each unit (to compare units by it, name it in --between, or between=)"


def of_each_unit(values: Array, name: str, units: tuple[str, ...], *, new: bool) -> Array:
    """The column (unit x time) with each unit's one value at all times. One row may give it.

    `new` rows, which continue a panel, may lack it.
    """
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    if np.isnan(low).any() and not new:
        raise InputError(
            f"{name!r} has no value for {quoted(np.array(units)[np.isnan(low)])}. Give each unit "
            "one, or leave those out with --drop-units (drop_units=)."
        )
    if not is_fixed(values):
        raise InputError(
            f"{name!r} changes within {units[np.nanargmax(high - low)]!r}, but --between "
            "(between=) is for what is constant within each unit. Correct it, or make it an "
            "ordinary driver."
        )
    if low.min() == low.max() and not new:
        raise InputError(
            f"{name!r} is the same in all units, so there is nothing to compare. Take it out of "
            "--between (between=)."
        )
    return np.repeat(low[:, None], values.shape[1], axis=1)


def coded(values: Array, name: str) -> list[str]:
    """A note if numbers look like the codes of a few arms."""
    codes = np.unique(values)
    if not (2 < len(codes) < 10 and codes[0] in (0, 1) and (np.diff(codes) == 1).all()):
        return []
    return [
        f"{name!r} is read as a number, with one slope. If {codes[0]:g} to {codes[-1]:g} only name "
        "the arms, write them as words, such as 'arm 1'."
    ]
