"""Local polynomial smoothers on a regular grid, and derivatives from them."""

import numpy as np

from bayes_rded.arrays import Array

KERNELS = {
    "gaussian": lambda u: np.exp(-0.5 * u**2),
    "epanechnikov": lambda u: np.clip(1 - u**2, 0, None),
    "tricube": lambda u: np.clip(1 - np.abs(u) ** 3, 0, None) ** 3,
}
HALF_WIDTHS = (4.0, 5.0, 7.0, 10.0, 14.0, 21.0, 28.0)


def _local_fit(
    values: Array, kernel: str, bandwidth: float, degree: int, skip: tuple[int, ...] = ()
) -> Array:
    """The b that minimises sum_k K(d_k / h) (y_k - sum_p b_p d_k^p)^2, with d_k = k - t.

    `values` is (..., time) and the result (..., time, power). Missing values and the offsets in
    `skip` get no weight; b is NaN where too few points remain.
    """
    length = values.shape[-1]
    reach = int(min(length - 1, np.ceil(bandwidth * (12 if kernel == "gaussian" else 1))))
    offsets = np.arange(-reach, reach + 1)
    weights = KERNELS[kernel](offsets / bandwidth) * ~np.isin(offsets, skip)
    scale = float(np.clip(bandwidth, 1, length))
    powers = np.arange(degree + 1)
    taps = weights[:, None] * (offsets[:, None] / scale) ** np.arange(2 * degree + 1)

    def windows(series: Array) -> Array:
        padded = np.pad(series, [(0, 0)] * (series.ndim - 1) + [(reach, reach)])
        return np.lib.stride_tricks.sliding_window_view(padded, len(offsets), axis=-1)

    seen = np.isfinite(values)
    pattern = windows((np.ones(length) if seen.all() else seen).astype(float))
    enough = pattern @ (weights > 1e-12).astype(float) > degree
    moments = (pattern @ taps)[..., powers[:, None] + powers]
    moments[~enough] = np.eye(degree + 1)
    sums = windows(np.where(seen, values, 0.0)) @ taps[:, powers]
    fit = np.einsum("...pq,...q->...p", np.linalg.inv(moments), sums) / scale**powers
    return np.where(enough[..., None], fit, np.nan)


def local_linear(values: Array, kernel: str, bandwidth: float) -> Array:
    """Smooth along the last axis. A value with no neighbour in reach stays as it is."""
    height = _local_fit(values, kernel, bandwidth, 1)[..., 0]
    return np.where(np.isnan(height), values, height)


def derivative(response: Array, half_width: float) -> Array:
    """Slopes of tricube local quadratics, (unit, time); NaN where the response is missing."""
    origin = np.nan_to_num(np.fmin.reduce(response, axis=-1, keepdims=True))
    slope = _local_fit(response - origin, "tricube", half_width, 2)[..., 1]
    return np.where(np.isnan(response), np.nan, slope)


def choose_half_width(response: Array) -> float:
    """The half-width that best predicts each X(t+1) - X(t) from a fit without those two values."""
    fits = (_local_fit(response, "tricube", h, 2, skip=(0, 1))[:, :-1] for h in HALF_WIDTHS)
    misses = np.array([fit[..., 1] + fit[..., 2] - np.diff(response) for fit in fits])
    common = np.isfinite(misses).all(axis=0)
    if not common.any():
        return HALF_WIDTHS[-1]
    return HALF_WIDTHS[np.argmin(np.hypot.reduce(misses[:, common], axis=1))]


def smooth_surface(surface: Array, time_bandwidth: float, lag_bandwidth: float) -> Array:
    """Local linear smoothing of (time, lag) under a Gaussian product kernel.

    With product weights the two slopes are orthogonal, so the fit is L_t M_s + M_t (L_s - M_s),
    where L is the local linear and M the local mean smoother along one axis.
    """

    def mean(values: Array, bandwidth: float) -> Array:
        return _local_fit(values, "gaussian", bandwidth, 0)[..., 0]

    height = mean(surface, lag_bandwidth)
    tilt = local_linear(surface, "gaussian", lag_bandwidth) - height
    smooth = local_linear(height.T, "gaussian", time_bandwidth) + mean(tilt.T, time_bandwidth)
    return smooth.T


def spaced(rows: Array, positions: Array) -> Array:
    """`rows` (time, column) set at their grid positions, from the first on, with NaN between."""
    placed = np.full((positions[-1] - positions[0] + 1, rows.shape[1]), np.nan)
    placed[positions - positions[0]] = rows
    return placed
