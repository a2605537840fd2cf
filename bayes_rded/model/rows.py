"""What the response alone says about each row: whether it can be used, and its recent growth."""

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array

LONGEST_BRIDGE = 3


def bridge(response: Array) -> Array:
    """The response (unit x time) with short inner gaps interpolated, for use as history only.

    A row needs its own X(t), so what it reads of a bridged gap rests on nothing after t.
    """
    missing = np.isnan(response)
    if not missing.any():
        return response
    position, length = np.arange(response.shape[1]), response.shape[1]
    before = np.maximum.accumulate(np.where(missing, -length, position), axis=1)
    after = np.minimum.accumulate(np.where(missing, 2 * length, position)[:, ::-1], axis=1)[:, ::-1]
    short = (after - before <= LONGEST_BRIDGE + 1) & (before >= 0) & (after < length)
    lines = pd.DataFrame(response.T).interpolate().to_numpy().T
    return np.where(short, lines, response)


def usable_rows(response: Array, window: range, history: int) -> Array:
    """Rows (unit x window time) with an observed increment and `history` steps of past."""
    times = np.array(window)
    holes = np.pad(np.cumsum(np.isnan(bridge(response)), axis=1), ((0, 0), (1, 0)))
    whole = holes[:, times + 1] == holes[:, np.maximum(times - history, 0)]
    return whole & np.isfinite(response[:, times + 1] - response[:, times])


def trailing_growth(response: Array, positions: Array, steps: int) -> Array:
    """The mean absolute growth over the `steps` increments that end at or before each position.

    Time is the last axis. Missing increments are skipped; the result is NaN where all are.
    """
    size = np.abs(np.diff(response, axis=-1, prepend=np.nan))
    total, count = np.zeros((2, *response.shape[:-1], len(positions)))
    for back in range(steps):
        recent = size[..., np.maximum(positions - back, 0)]
        seen = ~np.isnan(recent)
        total += np.where(seen, recent, 0)
        count += seen
    return np.divide(total, count, out=np.full_like(total, np.nan), where=count > 0)
