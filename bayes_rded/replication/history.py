"""The history surface gamma(s, t), by functional regression at each time."""

import numpy as np

from bayes_rded.arrays import Array

EXPLAINED = 0.9999
BANDWIDTHS = (2.0, 0.3)  # in t and in s


def _trapezoid(points: int) -> Array:
    weights = np.ones(points)
    weights[[0, -1]] = 0.5 if points > 1 else 1.0
    return weights


def pointwise_surface(past: Array, growth: Array) -> Array:
    """(time, s): regress growth (time, unit) on principal components of past (time, unit, s)."""
    surface = np.zeros((len(past), past.shape[-1]))
    for time, seen in enumerate(np.isfinite(growth)):
        curves = past[time, seen] - past[time, seen].mean(axis=0)
        _, singular, components = np.linalg.svd(curves, full_matrices=False)
        if singular[0] <= 1e-12 * np.abs(past[time, seen]).max():
            continue
        most = max(min(20, min(curves.shape) - 2), 2)  # as in R's fdapace, but at least two
        explained = np.cumsum((singular[:most] / singular[0]) ** 2)
        components = components[: np.argmax(explained >= EXPLAINED * explained[-1]) + 1]
        scores = (curves * _trapezoid(curves.shape[1])) @ components.T
        target = growth[time, seen] - growth[time, seen].mean()
        surface[time] = np.linalg.lstsq(scores, target)[0] @ components
    return surface


def history_index(past: Array, surface: Array) -> Array:
    """(time, unit): the integral of gamma(s, t) X(t - s) over s, by the trapezoid rule."""
    return np.einsum("tus,ts->tu", past, surface * _trapezoid(past.shape[-1]))
