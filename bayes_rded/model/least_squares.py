"""Weighted least squares with unit and time effects, in levels or in first differences.

Columns are any x time x unit.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import pinvh

from bayes_rded.arrays import Array


class Within:
    """Takes weighted means over times (axis -2), over units (-1), or both at once, off columns.

    For both, the effects along the longer axis are eliminated, and the others solved for.
    """

    def __init__(self, weights: Array, axes: tuple[int, ...] = (-2, -1)) -> None:
        self._weights, self._both = weights, len(axes) > 1
        self._axis = min(axes, key=lambda axis: weights.shape[axis])
        self._shares = weights / weights.sum(self._axis, keepdims=True).clip(1e-300)
        if self._both:
            ours, shares = (np.moveaxis(each, self._axis, 0) for each in (weights, self._shares))
            roots = np.sqrt(ours.sum(axis=1)).clip(1e-150)
            sizes = np.outer(roots, roots)
            normal = np.eye(len(roots)) - ours @ shares.T / sizes
            self._solver = pinvh(normal, atol=1e-11, rtol=0) / sizes

    def __call__(self, columns: Array) -> Array:
        left = self._less_means(columns)
        if not self._both:
            return left
        other = -3 - self._axis
        effects = np.sum(left * self._weights, other) @ self._solver
        return left - self._less_means(np.expand_dims(effects, other))

    def _less_means(self, columns: Array) -> Array:
        return columns - np.sum(columns * self._shares, self._axis, keepdims=True)


def less_own_slopes(columns: Array, weights: Array, functions: Array) -> Array:
    """Columns less each unit's own regression on these functions (time x function)."""
    weighed = weights.T[:, None] * functions.T
    slopes = np.linalg.pinv(weighed @ functions, hermitian=True) @ weighed @ columns.T
    return columns - (functions @ slopes).T


def less_groups(columns: Array, weights: Array, group_of: Array) -> Array:
    """Columns less each group's weighted mean at each time."""
    members = 1.0 * (group_of[:, None] == np.arange(group_of.max() + 1))
    means = (columns * weights) @ members / (weights @ members).clip(1e-300)
    return columns - means[..., group_of]


@dataclass(frozen=True, eq=False)
class LeastSquares:
    """Errors are clustered (Arellano 1987) by the units' `clusters`.

    Without time effects units share their errors, and the clusters are stretches of time instead.
    """

    weights: Array  # time x unit
    clusters: Array  # unit
    time_effects: bool = True
    differences: bool = False
    unit_effects: bool = True

    def together(self, outcome: Array, columns: Array) -> tuple[Array, Array]:
        """The slopes on all the columns at once, and their covariance.

        Both are NaN for a column of which the effects and the other columns leave nothing.
        """
        sizes = np.sqrt(np.sum(columns**2 * self.weights, axis=(1, 2))).clip(1e-150)[:, None]
        [outcome], columns = self._prepared(outcome[None]), self._prepared(columns) / sizes
        products = columns @ columns.T
        inverse = pinvh(products, atol=1e-14, rtol=1e-12)
        solver = inverse @ columns
        residuals = outcome - solver @ outcome @ columns
        solver[np.abs(np.sum(inverse * products, axis=1) - 1) > 1e-3] = np.nan
        scores = self._by_cluster(solver / sizes * residuals)
        return solver / sizes @ outcome, scores @ scores.T

    def span(self, controls: Array) -> Array:
        """Orthonormal rows that span the controls, for `left`."""
        rows = self._prepared(controls)
        rows /= np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-300)
        values, vectors = np.linalg.eigh(rows @ rows.T)
        kept = values > 1e-10
        return (vectors[:, kept] / np.sqrt(values[kept])).T @ rows

    def left(self, columns: Array, span: Array) -> Array:
        """What the effects and the controls leave of each column: column x row."""
        rows = self._prepared(columns)
        return rows - rows @ span.T @ span

    def singly(self, outcome: Array, columns: Array, controls: int) -> tuple[Array, Array, Array]:
        """Each column's slope on its own, from what is `left` beside so many controls.

        Also returns its standard error by clusters, and that with every row on its own.
        """
        sizes = np.sum(columns**2, axis=1)
        sizes = np.where(sizes > 1e-12 * self._weights.sum(), sizes, np.inf)
        slopes = columns @ outcome / sizes
        scores = columns * (outcome - slopes[:, None] * columns) / sizes[:, None]
        rows = int(np.count_nonzero(self._weights))
        used = controls + 1 + sum(self._weights.shape[-1 - axis] for axis in self._axes)
        inflation = np.sqrt(rows / max(rows - used, 1e-9))
        by_cluster, by_row = (np.linalg.norm(s, axis=1) for s in (self._by_cluster(scores), scores))
        return slopes, by_cluster, inflation * by_row

    @cached_property
    def freedom(self) -> int:
        """Of the clustered errors."""
        return max(len(np.unique(self._labels[self._weights.ravel() > 0])) - 1, 1)

    @cached_property
    def _weights(self) -> Array:
        if not self.differences:
            return self.weights
        now, before = self.weights[1:], self.weights[:-1]
        return now * before / (now + before).clip(1e-300)

    @cached_property
    def _axes(self) -> tuple[int, ...]:
        if not self.time_effects:
            return (-2,)
        return (-1,) if self.differences or not self.unit_effects else (-2, -1)

    @cached_property
    def _within(self) -> Within:
        return Within(self._weights, self._axes)

    @cached_property
    def _labels(self) -> Array:
        times, units = self._weights.shape
        if self.time_effects:
            return np.tile(self.clusters, times)
        return np.repeat(np.arange(times) // int(np.ceil(times ** (1 / 3))), units)

    def _prepared(self, columns: Array) -> Array:
        columns = np.diff(columns, axis=1) if self.differences else columns
        centred = self._within(columns) * np.sqrt(self._weights)
        return centred.reshape(len(columns), self._weights.size)

    def _by_cluster(self, scores: Array) -> Array:
        sums = np.array([np.bincount(self._labels, row) for row in scores])
        return sums * np.sqrt(1 + 1 / self.freedom)
