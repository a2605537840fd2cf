"""What a column of counts, and the exposure beside it, must be."""

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.data.phrases import count, first_cell, quoted
from bayes_rded.errors import InputError

_LARGEST = 1e12  # a count comes back whole from its logarithm up to here


def check_counts(values: Array, name: str, units: tuple[str, ...], grid: TimeGrid) -> None:
    """Refuse what cannot be a number of events."""
    amount = 'read it with --response-kind amount (response_kind="amount")'
    for bad, fault, remedy in (
        (values < 0, "negative", "If it is a correction, leave the cell empty; or"),
        (values % 1 > 0, "fractional", "For a rate, give its count and --exposure (exposure=); or"),
        (values > _LARGEST, "so large", "Correct it, or"),
    ):
        if bad.any():
            raise InputError(
                f"{name!r} is {first_cell(values, bad, units, grid)}, and a count cannot be "
                f"{fault}. {remedy} {amount}."
            )


def filled_exposure(
    values: Array, counts: Array, name: str, units: tuple[str, ...], grid: TimeGrid
) -> tuple[Array, list[str]]:
    """The exposure at every time, and a note if some count had none of its own."""
    counted = np.isfinite(counts)
    if (bad := (values <= 0) & counted).any():
        raise InputError(
            f"The exposure {name!r} is {first_cell(values, bad, units, grid)}, but must be above "
            "zero. Correct it, or leave the count there empty."
        )
    values = np.where(values > 0, values, np.nan)
    if (lacking := np.isnan(values).all(axis=1) & counted.any(axis=1)).any():
        raise InputError(
            f"The exposure {name!r} has no value for {quoted(np.array(units)[lacking])}. Give "
            "each unit one, in any of its rows."
        )
    filled = pd.DataFrame(values.T).ffill().bfill().fillna(1.0).to_numpy().T
    gaps = int(np.sum(np.isnan(values) & counted))
    note = f"Took the unit's last known {name!r}, or else its first, for {count(gaps, 'count')}."
    return filled, [note] if gaps else []
