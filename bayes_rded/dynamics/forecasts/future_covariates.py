"""The default for covariates after the origin: a damped autoregression with resampled errors.

A covariate is the units' mean plus each unit's departure from it. Each part v follows

    v(t) - m = sum_k a_k * (v(t - k) - m) + error(t)

about its own mean m. The departures share their a_k. A future step takes its errors, with a random
sign, from one past time for all units and covariates, which keeps their sizes and correlations.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel

MEMORY = 150
"""The steps before the origin from which the autoregressions are estimated."""
_HIGHEST_ORDER = 8  # one more than a week, for daily series and their weekly averages
_ROWS_PER_ORDER = 6
_LARGEST_ROOT = 0.995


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
        weights = _damped(_least_squares(runs[whole]))
        errors = runs[..., -1] - runs[..., -1 - len(weights) : -1] @ weights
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


class FutureCovariate:
    """One covariate's default paths, from its filled `values` (unit x time) up to the origin.

    Those of a `logged` one are made, and moved, in logarithms.
    """

    def __init__(
        self,
        values: Array,
        measured: Array,
        resampling: Resampling,
        rng: np.random.Generator,
        *,
        logged: bool = False,
    ) -> None:
        values, measured, self._logged = values[:, -MEMORY:], measured[:, -MEMORY:], logged
        values = np.log(values) if logged else values
        mean = values.mean(axis=0, keepdims=True)
        shared = Autoregression.estimate(mean, np.atleast_2d(measured.any(axis=0)), rng)
        self._shared = shared.simulate(resampling, np.zeros(1, dtype=int))
        self._departures = Autoregression.estimate(values - mean, measured, rng)
        self._resampling = resampling

    def simulate(self, units: Array) -> Array:
        """Draw x step after the origin x unit."""
        paths = self._shared + self._departures.simulate(self._resampling, units)
        return np.exp(paths) if self._logged else paths

    def pin(self, paths: Array, given: Array) -> None:
        if not self._logged:
            return pin(paths, given)
        logarithms = np.log(paths)
        pin(logarithms, np.log(given))
        paths[:] = np.exp(logarithms)


class FutureCategory:
    """A text covariate goes on as a Markov chain, with the transitions of all units so far."""

    def __init__(self, values: Array, resampling: Resampling) -> None:
        codes, self._resampling = values[:, -MEMORY:].astype(int), resampling
        counts = 1e-9 * np.eye(codes.max() + 1)  # a level that was never left is kept
        np.add.at(counts, (codes[:, :-1], codes[:, 1:]), 1)
        self._last, self._below = codes[:, -1], counts.cumsum(axis=1) / counts.sum(axis=1)[:, None]

    def simulate(self, units: Array) -> Array:
        codes, steps = self._last[units], []
        for place in self._resampling.place.T:
            codes = np.sum(self._below[codes][..., :-1] <= place[:, None, None], axis=-1)
            steps.append(codes)
        return np.stack(steps, axis=1).astype(float)

    def pin(self, paths: Array, given: Array) -> None:
        """A given level holds at its own step only."""
        np.copyto(paths, given, where=np.isfinite(given))


Future: TypeAlias = FutureCovariate | FutureCategory


def future_of(
    panel: Panel, name: str, measured: Array, resampling: Resampling, rng: np.random.Generator
) -> Future:
    values = panel.covariates[panel.covariate_names.index(name)]
    if name in panel.levels:
        return FutureCategory(values, resampling)
    return FutureCovariate(values, measured, resampling, rng, logged=name in panel.logged)


def pin(paths: Array, given: Array) -> None:
    """Move `paths` (draw x step x unit) through the `given` values (step x unit, NaN if none).

    After a given value a path goes on from it, with the changes that it would have made anyway.
    """
    known = np.isfinite(given)
    if known.any():
        shift = np.zeros_like(paths[:, 0])
        for step, (values, here) in enumerate(zip(given, known, strict=True)):
            shift = np.where(here, values - paths[:, step], shift)
            paths[:, step] = np.where(here, values, paths[:, step] + shift)


def _least_squares(runs: Array) -> Array:
    """The weights of the best order for `runs` (row x consecutive values, the target last)."""
    rows, most = len(runs), runs.shape[1] - 1
    if rows < _ROWS_PER_ORDER or not runs.any():
        return np.ones(1)
    triangle = np.asarray(np.linalg.qr(runs / np.abs(runs).max(), mode="r"))
    fits = []
    for order in range(1, most + 1):
        lagged, target = triangle[:, most - order : most], triangle[:, most]
        weights = np.linalg.lstsq(lagged, target, rcond=1e-8)[0]
        error = np.sum((target - lagged @ weights) ** 2) + 1e-20
        fits.append((rows * np.log(error) + order * np.log(rows), weights))
    return min(fits, key=lambda fit: fit[0])[1]


def _damped(weights: Array) -> Array:
    """Shrink all characteristic roots alike until none would let the series run away."""
    largest = np.abs(np.roots([1, *-weights[::-1]])).max(initial=_LARGEST_ROOT)
    return weights * (_LARGEST_ROOT / largest) ** np.arange(len(weights), 0, -1)
