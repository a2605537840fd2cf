"""A quick regression, by which a panel with gaps fills its own past and weighs its rows.

The outcome is its drivers at a few lags, chosen one by one, plus a rest that moves as any column
does in `expected_values`. A missing outcome is predicted from the drivers and from earlier rests
only, so that no row finds its own outcome in its past. Arrays are unit x position.
"""

from functools import cached_property

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.expected_values import Column

_MOST_TERMS = 12
_LEAST_NOISE = 0.1  # of the rest's variance, that is not put down to the fills


class Pilot:
    def __init__(self, outcomes: Array, drivers: list[tuple[Array, Array]], reach: int) -> None:
        """Each of the `drivers` is a filled column, and the variance of its fills' errors."""
        self._explained, self._doubt = np.zeros((2, *outcomes.shape))
        for (number, lag), slope in _chosen(outcomes, [x for x, _ in drivers], reach).items():
            values, doubt = (_earlier(each, lag, outcomes.shape[1]) for each in drivers[number])
            self._explained += slope * values
            self._doubt += slope**2 * doubt
        self._rest = Column(outcomes - self._explained)

    @cached_property
    def predicted(self) -> Array:
        return np.nan_to_num(self._explained + self._rest.predicted())

    def inflations(self) -> tuple[Array, Array]:
        """Factors on each row's variance: for its drivers' fills, and for a gap before it."""
        rest, process = self._rest, self._rest.process
        doubt = self._doubt / np.where(rest.scales > 0, rest.scales**2, np.inf)
        whole, least = max(process.variance, 1e-12), 1 - process.partials[0] ** 2
        noise = max(whole * least - doubt[rest.seen].mean(), _LEAST_NOISE * whole * least)
        return 1 + doubt / noise, process.unknown_share(rest.seen) / least


def _earlier(values: Array, lag: int, length: int) -> Array:
    return values[:, (np.arange(length) - lag).clip(0, values.shape[1] - 1)]


def _chosen(outcomes: Array, drivers: list[Array], reach: int) -> dict[tuple[int, int], float]:
    """Slopes by driver and lag. Each is added while it gains more than its cost by the BIC.

    They are fitted to changes between a unit's successive rows, less the other units' at that time.
    """
    units, times = np.nonzero(np.isfinite(outcomes))
    later = np.flatnonzero(np.diff(units) == 0) + 1
    if not drivers or len(later) < 2 * _MOST_TERMS:
        return {}
    pair = np.unique(times[later] * outcomes.shape[1] + times[later - 1], return_inverse=True)[1]
    sizes = np.bincount(pair)[pair]

    def changes(values: Array, lag: int = 0) -> Array:
        steps = np.diff(values[units, (times - lag).clip(0, values.shape[1] - 1)])[later - 1]
        return steps - (sizes > 2) * np.bincount(pair, steps)[pair] / sizes

    left = changes(outcomes)
    scales = np.bincount(units[later], left**2) / np.bincount(units[later]).clip(1)
    weights = (scales[units[later]] + 0.1 * np.median(scales) + 1e-300) ** -0.5
    keys = [(number, lag) for number in range(len(drivers)) for lag in range(reach + 1)]
    columns = np.array([changes(drivers[number], lag) * weights for number, lag in keys])
    target, used = left * weights, list[int]()
    left, slopes, norms = target, np.zeros(0), np.sum(columns**2, axis=1).clip(1e-300)
    cost = np.log(len(later) * len(keys) ** 2) / len(later)
    while len(used) < _MOST_TERMS:
        trial = [*used, int(np.argmax((columns @ left) ** 2 / norms))]
        better = np.linalg.lstsq(columns[trial].T, target)[0]
        rest = target - better @ columns[trial]
        if rest @ rest >= left @ left * np.exp(-cost):
            break
        used, slopes, left = trial, better, rest
    return {keys[place]: slope for place, slope in zip(used, slopes, strict=True)}
