"""Damped autoregressions with resampled errors, from which covariates' futures are made.

    v(t) - m = sum_k a_k * (v(t - k) - m) + error(t)

Several series share the a_k, and each has its own mean m. Where they show no pull towards it, the
a_k sum to 1, so that a series goes on from where it is.

A future step takes its errors, with a random sign, from one past time for all units and
covariates, which keeps their correlations. Errors are measured in their series' size at the time,
both to estimate the a_k and to be drawn again at its latest size (filtered historical simulation:
Barone-Adesi et al. 1999). Otherwise one wild stretch would set the course of all that follows.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayes_rded.arrays import Array

_HIGHEST_ORDER = 15  # one more than two weeks, for daily series and their weekly averages
_ROWS_PER_ORDER = 6
_LARGEST_ROOT, _LASTING_CHANGE = 0.995, 0.95  # of the values, and of their changes
_SIZE_STEPS, _TREND_STEPS = 10, 20  # half-lives: of an error's size, and of a wanderer's habits
_OWN_FLOOR, _FLOOR = 0.3, 0.01  # the least size: of a series' mean error, and of all


@dataclass(frozen=True, eq=False)
class Resampling:
    """Where each future step takes its errors from. Both arrays are draw x step."""

    place: Array  # between 0 and 1: the earliest and the latest time
    sign: Array

    @classmethod
    def draw(cls, draws: int, steps: int, rng: np.random.Generator) -> "Resampling":
        return cls(rng.random((draws, steps)), rng.choice([-1.0, 1.0], (draws, steps)))

    def __getitem__(self, draws: Array) -> "Resampling":
        return Resampling(self.place[draws], self.sign[draws])


@dataclass(frozen=True, eq=False)
class Autoregression:
    weights: Array  # order, the oldest lag first
    mean: Array  # series
    recent: Array  # order x series, less the mean
    errors: Array  # time x series

    @classmethod
    def estimate(cls, values: Array, measured: Array, rng: np.random.Generator) -> "Autoregression":
        """Least squares on the measured `values` (series x time), with the order chosen by BIC."""
        mean = values.mean(axis=1, where=measured | ~measured.any(axis=1, keepdims=True))
        centred = values - mean[:, None]
        times = int(measured.any(axis=0).sum())
        for most in range(int(np.clip(times // _ROWS_PER_ORDER, 1, _HIGHEST_ORDER)), 0, -1):
            whole = np.asarray(sliding_window_view(measured, most + 1, axis=1).all(axis=2))
            if whole.sum() >= _ROWS_PER_ORDER * most:
                break
        else:  # too few consecutive values: use the filled series
            whole = np.ones_like(whole)
        runs = sliding_window_view(centred, most + 1, axis=1)
        sizes = np.ones(whole.shape)
        for _ in range(3):
            weights = _weights(runs / sizes[..., None], whole)
            errors = runs[..., -1] - runs[..., -1 - len(weights) : -1] @ weights
            sizes = _local_sizes(errors, whole, itself=True)
        sizes = _local_sizes(errors, whole, itself=False)  # or the errors would lose their tails
        errors *= sizes[:, -1:] / sizes
        for series, own in zip(errors, whole, strict=True):
            if not own.all():  # a filled value has no error of its own, so it borrows one
                pool = series[own] if own.sum() >= _ROWS_PER_ORDER else errors[whole]
                series[~own] = rng.choice(pool, (~own).sum())
        return cls(weights, mean, centred[:, -len(weights) :].T, errors.T)

    def simulate(self, resampling: Resampling, series: Array) -> Array:
        """The next values of some series: draw x step x series."""
        order, (draws, steps) = len(self.weights), resampling.sign.shape
        errors = self.errors[:, series][(resampling.place.T * len(self.errors)).astype(int)]
        path = np.empty((order + steps, draws, len(series)))
        path[:order] = self.recent[:, None, series]
        path[order:] = errors * resampling.sign.T[..., None]
        for step in range(steps):
            path[order + step] += np.tensordot(self.weights, path[step : order + step], 1)
        return path[order:].swapaxes(0, 1) + self.mean[series]


def _weights(runs: Array, whole: Array) -> Array:
    """From the `whole` runs. A series that wanders has no usual state, so late rows count most."""
    weights = _damped(_least_squares(runs[whole]))
    if not _wanders(weights, whole):
        return weights
    age = np.broadcast_to(np.arange(whole.shape[1])[::-1], whole.shape)[whole]
    return _of_changes(runs[whole], 0.5 ** (age / _TREND_STEPS))


def _local_sizes(errors: Array, whole: Array, *, itself: bool) -> Array:
    """The mean absolute error near each time, with or without that time `itself`: series x time."""
    times, sizes = np.arange(whole.shape[1]), np.abs(errors) * whole
    if not sizes.any():
        return np.ones(whole.shape)
    near = 0.5 ** (np.abs(times[:, None] - times) / _SIZE_STEPS) - np.eye(len(times)) * (not itself)
    own = sizes.sum(axis=1, keepdims=True) / whole.sum(axis=1, keepdims=True).clip(1)
    least = np.maximum(_OWN_FLOOR * own, _FLOOR * own.mean())
    return np.maximum(sizes @ near / (whole @ near).clip(1e-300), least)


def _wanders(weights: Array, whole: Array) -> bool:
    """Whether series show no more pull to their means than random walks would by chance.

    This is Dickey and Fuller's (1979) coefficient test at about 5%, pooled over the series.
    """
    series = max(whole.any(axis=1).sum(), 1)
    mean_lag = weights @ np.arange(len(weights), 0, -1)
    pull = (1 - weights.sum()) * whole.sum() / series
    return bool(mean_lag > 0 and pull < (3 + 11 / np.sqrt(series)) * mean_lag)


def _of_changes(runs: Array, counts: Array) -> Array:
    """The weights of an autoregression of the changes, as weights of the values."""
    changes = np.diff(runs)
    if changes.shape[1] < 2 or len(runs) < _ROWS_PER_ORDER or not changes.any():
        return np.ones(1)
    weights = _damped(_least_squares(changes, counts), _LASTING_CHANGE)
    return -np.diff(np.concatenate([[0], weights, [-1]]))


def _least_squares(runs: Array, counts: Array | None = None) -> Array:
    """The weights of the best order for `runs` (row x consecutive values, the target last).

    `counts` says how much each row counts.
    """
    rows, most = len(runs), runs.shape[1] - 1
    if rows < _ROWS_PER_ORDER or not runs.any():
        return np.ones(1)
    if counts is not None:
        runs, rows = runs * np.sqrt(counts)[:, None], counts.sum() ** 2 / (counts @ counts)
    triangle = np.asarray(np.linalg.qr(runs / np.abs(runs).max(), mode="r"))
    fits = []
    for order in range(1, most + 1):
        lagged, target = triangle[:, most - order : most], triangle[:, most]
        weights = np.linalg.lstsq(lagged, target, rcond=1e-8)[0]
        error = np.sum((target - lagged @ weights) ** 2) + 1e-20
        fits.append((rows * np.log(error) + order * np.log(rows), weights))
    return min(fits, key=lambda fit: fit[0])[1]


def _damped(weights: Array, most: float = _LARGEST_ROOT) -> Array:
    """Shrink all characteristic roots alike until none would let the series run away."""
    largest = np.abs(np.roots([1, *-weights[::-1]])).max(initial=most)
    return weights * (most / largest) ** np.arange(len(weights), 0, -1)
