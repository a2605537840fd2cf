"""A single value so far from its neighbours that it is probably a slip."""

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array

_TIMES = 8.0
_MOST = 3  # such cells. More are a pattern, as promotions are.
_LEAST_CELLS = 30


def wild_cells(values: Array) -> Array:
    """Whether each cell (unit x time) is one.

    A cell's spike is by how much it stands above both its neighbours, or below both. A unit's
    largest are judged by its other steps, so rain and outbreaks, which have large ones, pass.
    """
    wild, table = np.zeros(values.shape, dtype=bool), pd.DataFrame(values.T)
    if np.isfinite(values).sum() < _LEAST_CELLS:
        return wild
    rise = values - table.ffill().shift(1).to_numpy().T
    fall = values - table.bfill().shift(-1).to_numpy().T
    spikes = np.nan_to_num(np.fmin(np.abs(rise), np.abs(fall))) * ~(rise * fall < 0)
    units = np.arange(len(values))[:, None]
    largest = np.argsort(-spikes, axis=1)[:, :2]
    spikes = spikes[units, largest]
    spikes[:, 1:] *= spikes[:, 1:] > spikes[:, :1] / _TIMES
    calm = values.copy()
    calm[units, largest] = np.where(spikes > 0, np.nan, calm[units, largest])
    steps = np.abs(calm - pd.DataFrame(calm.T).ffill().shift(1).to_numpy().T)
    usual = np.fmax.reduce(steps, axis=1, initial=0)
    if not usual.any():
        return wild
    ratios = (
        spikes
        / np.where(usual > 0, np.maximum(usual, np.median(usual) / _TIMES), usual.max())[:, None]
    )
    others = np.sort(np.append(ratios, np.zeros(_MOST + 1)))[-_MOST - 1]
    wild[units, largest] = ratios > _TIMES * max(others, 1)
    return wild
