"""A panel as the procedure's regressions see it."""

from dataclasses import dataclass

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.replication import smoothing

COVARIATE_BANDWIDTH = 1.5


@dataclass(frozen=True)
class Design:
    """`growth` is X'(t) as (time, unit), NaN where it or its history is missing.

    `past` is X(t - s) as (time, unit, s); `covariates` are smoothed, (covariate, unit, position).
    """

    positions: Array
    growth: Array
    past: Array
    covariates: Array

    @classmethod
    def build(cls, filled: Panel, positions: Array, history: int, bandwidth: float) -> "Design":
        past = filled.response[:, positions[:, None] - np.arange(history + 1)].swapaxes(0, 1)
        growth = smoothing.derivative(filled.response, bandwidth)[:, positions].T
        growth[np.isnan(past).any(axis=-1)] = np.nan
        covariates = np.empty(filled.covariates.shape)
        for index, values in enumerate(filled.covariates):
            covariates[index] = smoothing.local_linear(values, "gaussian", COVARIATE_BANDWIDTH)
        return cls(positions, growth, past, covariates)

    def predictors(self, own: Array | None, lags: dict[int, int]) -> Array:
        """(time, unit, predictor): the response's `own` term, then each U_j(t - lag_j)."""
        lagged = [self.covariates[j][:, self.positions - lag].T for j, lag in lags.items()]
        return np.stack(lagged if own is None else [own, *lagged], axis=-1)

    def models(self, index: Array, lags: dict[int, int]) -> dict[str, Array]:
        """The predictors of the delay model and of its two baselines."""
        return {
            "delay": self.predictors(index, lags),
            "no_delay": self.predictors(self.past[..., 0], dict.fromkeys(lags, 0)),
            "history_only": self.predictors(index, {}),
        }
