"""Gaps in the response, bridged so that the rows after them keep their history."""

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array

_LONGEST = 3  # gap that is bridged without a guess


def bridge(values: Array, guess: Array | None, *, level: bool = False) -> Array:
    """The values (unit x time) with inner gaps filled, given a `guess` at every outcome.

    An amount takes its guess. A `level` follows the guessed growth, and joins up at both ends. No
    gap is bridged in which a guess is NaN. Without one, an amount is held and a level is straight.
    """
    missing = np.isnan(values)
    if not missing.any():
        return values
    position, length = np.arange(values.shape[1]), values.shape[1]
    before = np.maximum.accumulate(np.where(missing, -length, position), axis=1)
    after = np.minimum.accumulate(np.where(missing, 2 * length, position)[:, ::-1], axis=1)[:, ::-1]
    inner = missing & (before >= 0) & (after < length)
    if guess is None:
        table = pd.DataFrame(values.T)
        fills = (table.interpolate() if level else table.ffill()).to_numpy().T
        return np.where(inner & (after - before <= _LONGEST + 1), fills, values)
    guess = np.pad(guess, ((0, 0), (length - guess.shape[1], 0)))
    unknown = np.isnan(guess).cumsum(axis=1)
    first, last = (np.take_along_axis(unknown, at.clip(0, length - 1), 1) for at in (before, after))
    if level:
        course = np.nancumsum(guess, axis=1)
        guess = course + pd.DataFrame((values - course).T).interpolate().to_numpy().T
    return np.where(inner & (first == last), guess, values)


def held_back(values: Array) -> Array:
    """The values (position x series), with the next one that is known for each that is not."""
    return pd.DataFrame(values).bfill().to_numpy() if np.isnan(values).any() else values
