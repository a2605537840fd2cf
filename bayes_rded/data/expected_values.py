"""What a missing value is expected to be, given how its column really moves.

In each unit, a column is its mean plus its own scale times the sum of two series: a course that all
units share, and an autoregression. A fill is the conditional mean under that. What is left of the
true value is then uncorrelated with the fill, so that effects stay unbiased (regression
calibration: Carroll, Ruppert, Stefanski and Crainiceanu 2006). Arrays are unit x time.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import solveh_banded
from scipy.sparse import diags_array

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.closures import within_series

_MOST_LAGS, _ERRORS = 7, 3.0  # a further lag is used if it is so many standard errors from zero
_STRONGEST = 0.999  # a partial autocorrelation
_ROUNDS = 4  # of filling, and of taking the course from what was filled


@dataclass(frozen=True, eq=False)
class Autoregression:
    """Stationary, about zero. It has a predictor of each order, for a series' first values."""

    variance: float
    partials: Array  # autocorrelations

    @classmethod
    def of(cls, values: Array) -> "Autoregression":
        """By Yule and Walker, from the variogram, which gaps disturb less than covariances."""
        variance = float(np.nansum(values**2) / max(np.isfinite(values).sum(), 1))
        lags, halves, pairs = [0], [0.0], [0]
        for lag in range(1, values.shape[1]):
            changes = values[:, lag:] - values[:, :-lag]
            if count := int(np.isfinite(changes).sum()):
                lags, pairs = [*lags, lag], [*pairs, count]
                halves.append(np.nansum(changes**2) / count / 2)
            if lags[-1] >= _MOST_LAGS:
                break
        if not variance or len(lags) == 1:
            return cls(variance, np.zeros(1))
        correlations = 1 - np.interp(np.arange(_MOST_LAGS + 1), lags, halves) / variance
        result = cls(variance, correlations[1:2].clip(-_STRONGEST, _STRONGEST))
        while (order := len(result.partials) + 1) in lags[: _MOST_LAGS + 1] and lags[1] == 1:
            weights, left = result.predictors[-1]
            partial = (correlations[order] - weights @ correlations[order - 1 : 0 : -1]) / left
            if not _ERRORS / np.sqrt(pairs[lags.index(order)]) < abs(partial) < _STRONGEST:
                break
            result = cls(variance, np.append(result.partials, partial))
        return result

    @cached_property
    def predictors(self) -> list[tuple[Array, float]]:
        """From order 0 up: weights on the latest values first, and the share that they leave."""
        each = [(np.zeros(0), 1.0)]
        for partial in self.partials:
            weights, left = each[-1]
            weights = np.append(weights - partial * weights[::-1], partial)
            each.append((weights, left * (1 - partial**2)))
        return each

    def smoothed(self, values: Array) -> Array:
        """With each gap at its mean given all the series' values."""
        missing, times = np.isnan(values), values.shape[1]
        order = min(len(self.partials), times - 1)
        rows = np.array(
            [
                np.pad(np.append(1, -weights), (0, order - len(weights))) / np.sqrt(left)
                for weights, left in self.predictors[: order + 1]
            ]
        )[np.arange(times).clip(max=order)]
        steps = range(order + 1)
        whiten = diags_array([rows[k:, k] for k in steps], offsets=[-k for k in steps])
        precision, known = whiten.T @ whiten, np.nan_to_num(values)
        bands = np.zeros((order + 1, *values.shape))
        for k in steps:
            both = missing[:, k:] & missing[:, : times - k]
            bands[k, :, : times - k] = precision.diagonal(k) * both
        bands[0] += ~missing
        pull = -(precision @ known.T).T * missing
        fills = solveh_banded(bands.reshape(order + 1, -1), pull.ravel(), lower=True)
        return known + fills.reshape(values.shape)

    def predicted(self, values: Array) -> Array:
        """Each value's mean given the earlier ones."""
        complete, means = np.nan_to_num(values), np.zeros_like(values)
        for time in range(1, values.shape[1]):
            weights = self.predictors[min(time, len(self.partials))][0]
            means[:, time] = complete[:, time - len(weights) : time] @ weights[::-1]
            complete[:, time] += means[:, time] * np.isnan(values[:, time])
        return means

    def unknown_share(self, seen: Array) -> Array:
        """Of the variance, at each time, given the nearest earlier value that was `seen`."""
        times = np.arange(seen.shape[1])
        last = np.maximum.accumulate(np.where(seen, times, -np.inf), axis=1)
        since = times - np.pad(last[:, :-1], ((0, 0), (1, 0)), constant_values=-np.inf)
        return 1 - (self.partials[0] ** 2) ** since


class Column:
    """A column with gaps. A unit without any value has none afterwards either."""

    def __init__(self, values: Array) -> None:
        self.seen = seen = np.isfinite(values)
        counts = seen.sum(axis=1, keepdims=True)
        means = np.nansum(values, axis=1, keepdims=True) / np.where(counts, counts, np.nan)
        squares = np.nansum((values - means) ** 2, axis=1, keepdims=True)
        self.scales = np.sqrt(squares / counts.clip(1))
        moving = self.scales > 1e-12 * np.abs(means)
        standard = (values - means) / np.where(moving, self.scales, np.nan)
        course = np.zeros(values.shape[1])
        for _ in range(_ROUNDS):
            process = Autoregression.of(standard - course)
            course = _course(standard, course + process.smoothed(standard - course))
        self._own, self._values = standard - course, values
        self.process = Autoregression.of(self._own)
        self.usual = means + self.scales * course

    @cached_property
    def smoothed(self) -> Array:
        """Complete, and within the range that was seen."""
        fills = self.usual + self.scales * self.process.smoothed(self._own)
        fills = fills.clip(np.fmin.reduce(self._values, None), np.fmax.reduce(self._values, None))
        return np.where(self.seen, self._values, fills)

    @cached_property
    def doubt(self) -> Array:
        """Roughly, the variance of each fill's error; zero where the value was seen."""
        before = self.process.unknown_share(self.seen)
        after = self.process.unknown_share(self.seen[:, ::-1])[:, ::-1]
        share = before * after / (before + after - before * after)
        return self.scales**2 * self.process.variance * share * ~self.seen

    def predicted(self) -> Array:
        """Each value's mean, given the course and the unit's earlier values."""
        return self.usual + self.scales * self.process.predicted(self._own)


def column_of(values: Array) -> Column:
    """Kept by content, since a fit reads the same column through many copies of its panel."""
    return _column(np.asarray(values, float).tobytes(), len(values))


@lru_cache(maxsize=48)
def _column(content: bytes, units: int) -> Column:
    return Column(np.frombuffer(content).reshape(units, -1))


def _course(standard: Array, complete: Array) -> Array:
    """The units' mean, shrunk by as much as its steps are those of single units."""
    inside, telling = within_series(np.isfinite(standard)), np.isfinite(standard).sum(axis=0) > 1
    if not telling.any():
        return np.zeros(len(telling))
    means = np.where(
        telling, np.sum(complete * inside, axis=0) / inside.sum(axis=0).clip(1), np.nan
    )
    steps = np.diff(standard)
    counts, sums = np.isfinite(steps).sum(axis=0), np.nansum(steps, axis=0)
    squares = np.nansum(steps**2, axis=0)
    shared, whole = (
        np.sum(sums**2 - squares),
        np.sum((sums**2)[counts > 0] * (1 - 1 / counts[counts > 0])),
    )
    [means] = Autoregression.of(means[None]).smoothed(means[None])
    return means * (np.clip(shared / whole, 0, 1) if whole else 0.0)
