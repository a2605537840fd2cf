"""The default for covariates after the origin, which keeps to the values that each can take.

A covariate is the units' mean plus each unit's departure from it, and both are autoregressions.
Text, switches and what is mostly one value go on as `lumpy_covariates` instead.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.dynamics.forecasts.autoregression import Autoregression, Resampling
from bayes_rded.dynamics.forecasts.lumpy_covariates import LumpyCovariate, is_lumpy

MEMORY = 150
"""The steps before the origin from which a covariate's course is learnt."""
_TOUCHES = 5  # how often a series must come up against a value for that to be its limit
_NEARLY_ALL = 95  # percent


@dataclass(frozen=True)
class Limits:
    """What a covariate's past shows of the values that it can take."""

    low: float
    high: float
    whole: bool

    @classmethod
    def of(cls, values: Array, measured: Array, *, logged: bool) -> "Limits":
        """It keeps its sign, stays a share or a percentage, and passes no floor or cap."""
        seen = values[measured] if measured.any() else values
        least, most, whole = seen.min(), seen.max(), not (seen % 1).any()
        low, high = 0 if least >= 0 else -np.inf, 0 if most <= 0 else np.inf
        if least >= 0 and 0 < most <= 1:
            high = 1
        elif least >= 0 and most <= 100 and (values > _NEARLY_ALL).any(axis=0).sum() >= _TOUCHES:
            high = 100
        low = least if _turns_back(values == least) else 1 if logged and whole else low
        return cls(low, most if _turns_back(values == most) else high, whole)

    def applied(self, values: Array) -> Array:
        return np.clip(np.rint(values) if self.whole else values, self.low, self.high)


def _turns_back(there: Array) -> bool:
    """Whether series (unit x time) often arrive at a value, and often leave it."""
    moves = np.diff(there.astype(int))
    return bool(min((moves > 0).sum(), (moves < 0).sum()) >= _TOUCHES)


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
        self._limits, self._last = Limits.of(values, measured, logged=logged), values[:, -1]
        values, measured, self._logged = values[:, -MEMORY:], measured[:, -MEMORY:], logged
        values = np.log(values) if logged else values
        mean = values.mean(axis=0, keepdims=True)
        shared = Autoregression.estimate(mean, np.atleast_2d(measured.any(axis=0)), rng)
        self._shared = shared.simulate(resampling, np.zeros(1, dtype=int))
        self._departures = Autoregression.estimate(values - mean, measured, rng)
        self._resampling = resampling

    def simulate(self, units: Array, given: Sequence[Array] = ()) -> Array:
        """Draw x step after the origin x unit, through each table of `given` values in turn.

        Those are step from the origin x unit. One outside the limits lifts them for its unit.
        """
        paths = self._shared + self._departures.simulate(self._resampling, units)
        scaled = np.log if self._logged else np.asarray
        last = np.broadcast_to(scaled(self._last[units]), (len(paths), 1, len(units)))
        paths, free = np.concatenate([last, paths], axis=1), np.zeros(len(units), dtype=bool)
        for values in given:
            pin(paths, scaled(values))
            free |= (np.isfinite(values) & (self._limits.applied(values) != values)).any(axis=0)
        paths = np.exp(paths[:, 1:]) if self._logged else paths[:, 1:]
        return np.where(free, paths, self._limits.applied(paths))


Future: TypeAlias = FutureCovariate | LumpyCovariate


def future_of(
    panel: Panel, name: str, measured: Array, resampling: Resampling, rng: np.random.Generator
) -> Future:
    values, text = panel.covariates[panel.covariate_names.index(name)], name in panel.levels
    recent = values[:, -MEMORY:], measured[:, -MEMORY:]
    if text or is_lumpy(*recent):
        return LumpyCovariate(*recent, resampling, rng, text=text)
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
