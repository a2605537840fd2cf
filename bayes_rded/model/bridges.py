"""Short gaps in the response, bridged so that the rows after them keep their history."""

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array

LONGEST_BRIDGE = 3


def bridge(values: Array, *, hold: bool = False) -> Array:
    """The values (unit x time) with short inner gaps interpolated, or else held at the last."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    position, length = np.arange(values.shape[1]), values.shape[1]
    before = np.maximum.accumulate(np.where(missing, -length, position), axis=1)
    after = np.minimum.accumulate(np.where(missing, 2 * length, position)[:, ::-1], axis=1)[:, ::-1]
    short = (after - before <= LONGEST_BRIDGE + 1) & (before >= 0) & (after < length)
    table = pd.DataFrame(values.T)
    return np.where(short, (table.ffill() if hold else table.interpolate()).to_numpy().T, values)


def held_back(values: Array) -> Array:
    """The values (position x series), with the next one that is known for each that is not."""
    return pd.DataFrame(values).bfill().to_numpy() if np.isnan(values).any() else values
