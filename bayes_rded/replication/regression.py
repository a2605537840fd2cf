"""Least squares across units at each time, with leave-one-unit-out residuals."""

from dataclasses import dataclass

import numpy as np

from bayes_rded.arrays import Array


def standardise(values: Array, seen: Array) -> tuple[Array, Array, Array]:
    """Centre and scale (..., unit, column) over the `seen` units; give the mean and scale too.

    Unseen rows, and columns that are constant up to rounding, become zero.
    """
    seen = seen[..., None]
    count = seen.sum(axis=-2, keepdims=True)
    mean = np.where(seen, values, 0).sum(axis=-2, keepdims=True) / count
    centred = np.where(seen, values - mean, 0)
    peak = np.abs(centred).max(axis=-2, keepdims=True)
    varies = peak > 1e-12 * np.abs(mean)
    centred = centred * varies / np.where(varies, peak, 1)  # so that squares cannot overflow
    sd = np.where(varies, np.sqrt((centred**2).sum(axis=-2, keepdims=True) / count), 1)
    return centred / sd, mean, np.where(varies, peak * sd, 1)


@dataclass(frozen=True)
class Regression:
    """`coefficients` is (time, term), intercept first; `loo_residuals` is (time, unit)."""

    coefficients: Array
    loo_residuals: Array

    @property
    def loo_error(self) -> float:
        return float(np.nanmean(self.loo_residuals**2))

    def predict(self, predictors: Array, times: Array) -> Array:
        """(time, unit) from (time, unit, predictor), at these indices of the fitted times."""
        rows = self.coefficients[times]
        return rows[:, :1] + np.einsum("tup,tp->tu", predictors, rows[:, 1:])


def regress(predictors: Array, growth: Array) -> Regression:
    """Fit growth (time, unit) on predictors (time, unit, predictor) and an intercept.

    A unit's residual from the fit without it is e_i / (1 - h_ii), h being the hat matrix.
    """
    seen = np.isfinite(growth)
    columns, mean, scale = standardise(predictors, seen)
    average = np.nanmean(growth, axis=1, keepdims=True)
    target = np.where(seen, growth - average, 0)
    inverse = np.linalg.pinv(columns, rcond=1e-10)
    slopes = np.einsum("tpu,tu->tp", inverse, target)
    slack = 1 - 1 / seen.sum(axis=1, keepdims=True) - np.einsum("tup,tpu->tu", columns, inverse)
    residuals = (target - np.einsum("tup,tp->tu", columns, slopes)) / np.maximum(slack, 1e-8)
    for time, unit in np.argwhere(slack < 1e-8):  # the unit alone fixes a slope: refit without it
        others = seen[time] & (np.arange(seen.shape[1]) != unit)
        x = columns[time] - columns[time, others].mean(axis=0)
        x[:, np.abs(x[others]).max(axis=0) < 1e-10] = 0
        y = target[time] - target[time, others].mean()
        residuals[time, unit] = y[unit] - x[unit] @ np.linalg.lstsq(x[others], y[others], 1e-10)[0]
    slopes = slopes / scale[:, 0]
    intercept = average - (slopes * mean[:, 0]).sum(axis=1, keepdims=True)
    return Regression(np.hstack([intercept, slopes]), np.where(seen, residuals, np.nan))
