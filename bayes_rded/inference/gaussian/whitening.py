"""Whiten columns under the noise of normal rows, with any reading errors integrated out.

An innovation is now(t) * r(t) - before(t) * r(t-1). Reading errors add to its variance and tie it
to the two before it, and a banded Cholesky factor takes that out again.

Columns are time x unit x column.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dpbtrf, dtbtrs

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import Tridiagonal
from bayes_rded.model.design import Design
from bayes_rded.model.families.likelihood import NormalRows
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.parts.noise import log_jacobian, row_gain

_FEW = 300  # numbers at one time, up to which LAPACK is quicker than a loop over times


class Noise:
    def __init__(self, design: Design, draw: Parameters, rows: NormalRows) -> None:
        self.design, root, rho = design, np.sqrt(rows.weight), draw.autocorrelation
        scale = design.row_scale(draw)
        self._log_jacobian = log_jacobian(design, scale, rho).sum()
        self._now = root * row_gain(design, rho) / scale
        self._before = root * rho * design.linked
        self._before[1:] /= scale[:-1]
        self._offset = root * rows.offset * design.observed
        self.read_with(draw.reading_scale)

    def read_with(self, reading_scale: float) -> None:
        """Set the size of the reading errors."""
        self.reading_scale, self.log_constant = reading_scale, self._log_jacobian
        if not reading_scale:
            return
        new, old = reading_scale * self._now.T, reading_scale * self._before.T
        middle, bands = -new - old, np.zeros((3, *new.shape))
        bands[0] = 1 + new**2 + middle**2 + old**2
        bands[1, :, :-1] = middle[:, 1:] * new[:, :-1] + old[:, 1:] * middle[:, :-1]
        bands[2, :, :-2] = old[:, 2:] * new[:, :-2]
        self._root = dpbtrf(bands.reshape(3, -1), lower=1)[0]
        self.log_constant = self._log_jacobian - np.log(self._root[0]).sum()

    def white(self, columns: Array) -> Array:
        return self._solved(self._innovations(columns))

    def white_curves(self, features: Array, functions: Array) -> Array:
        """`white` of each feature times each of some `functions`: time x function."""
        pairs = np.zeros((len(features), 2, *features.shape[1:]))
        np.multiply(self._now[..., None], features, out=pairs[:, 0])
        np.multiply(self._before[1:, :, None], features[:-1], out=pairs[1:, 1])
        both = np.stack([functions, -np.roll(functions, 1, axis=0)], axis=1)
        products = pairs.reshape(len(pairs), 2, -1).swapaxes(1, 2) @ both
        return self._solved(products.reshape(*features.shape[:2], -1))

    def white_residual(self, residuals: Array) -> Array:
        """`white` for the growth or what is left of it, whose innovations have the offsets."""
        return self._solved(self._innovations(residuals) - self._offset[..., None])

    def log_density(self, residual: Array) -> float:
        return self.log_constant - np.sum(self.white_residual(residual[..., None]) ** 2) / 2

    def pull(self, white: Array) -> Array:
        """The transpose of `white`."""
        return self._transposed(self._solved(white, back=True))

    def summed_pull(self, white: Array, groups: list[Array | slice]) -> Array:
        """`pull` summed over each group's units: group x time x column."""
        white, sums = self._solved(white, back=True), []
        for units in groups:
            both = self._gains[..., units] @ white[:, units]
            both[:-1, 0] -= both[1:, 1]
            sums.append(both[:, 0])
        return np.array(sums)

    def reading_errors(self, residuals: Array, rng: np.random.Generator) -> Array:
        """A draw (time + 1 x unit x column) given the residuals that hold them."""
        times, *rest = residuals.shape
        errors = rng.normal(0, self.reading_scale, (times + 1, *rest))
        left = self._innovations(residuals - np.diff(errors, axis=0)) - self._offset[..., None]
        left += rng.standard_normal(left.shape)
        shift = self.reading_scale**2 * self.pull(self._solved(left))
        return errors - np.diff(shift, axis=0, prepend=0, append=0)

    @cached_property
    def bands(self) -> Array:
        """The precision Q without reading errors: bands[t, d, unit] = Q[t + d - 1, t]."""
        bands = np.zeros((len(self._now), 3, self._now.shape[1]))
        bands[:, 1] = self._now**2
        bands[:-1, 1] += self._before[1:] ** 2
        bands[1:, 0] = bands[:-1, 2] = -self._now[1:] * self._before[1:]
        return bands

    @cached_property
    def precision(self) -> Tridiagonal:
        """Q with the units end to end, and ones for the rows that are not observed."""
        diagonal = self.bands[:, 1] + ~self.design.observed
        return Tridiagonal(diagonal.T.ravel(), self.bands[:, 2].T.ravel()[:-1])

    def slope(self, residual: Array) -> Array:
        """Of the log density in the fitted values, at a residual without reading errors."""
        left = self._innovations(residual[..., None]) - self._offset[..., None]
        return self._transposed(left)[..., 0]

    @cached_property
    def _gains(self) -> Array:
        return np.stack([self._now, self._before], axis=1)

    def _innovations(self, columns: Array) -> Array:
        values = self._now[..., None] * columns
        values[1:] -= self._before[1:, :, None] * columns[:-1]
        return values

    def _transposed(self, innovations: Array) -> Array:
        values = self._now[..., None] * innovations
        values[:-1] -= self._before[1:, :, None] * innovations[1:]
        return values

    def _solved(self, columns: Array, *, back: bool = False) -> Array:
        """By the reading errors' factor or, going `back`, by its transpose."""
        if not self.reading_scale or not columns.size:
            return columns
        times, units, count = columns.shape
        if units * count <= _FEW:
            flat = columns.T.reshape(count, -1).T
            flat = dtbtrs(self._root, flat, uplo="L", trans="T" if back else "N")[0]
            return np.ascontiguousarray(flat.T.reshape(count, units, times).T)
        pivot, first, second = self._root.reshape(3, units, times).swapaxes(1, 2)
        if not back:
            first, second = np.roll(first, 1, axis=0), np.roll(second, 2, axis=0)
        result = np.zeros((times + 4, units, count))
        np.divide(columns, pivot[..., None], out=result[2:-2])
        first, second, step = (first / pivot)[..., None], (second / pivot)[..., None], 2 * back - 1
        for time in range(times)[::-step]:
            row = result[time + 2]
            row -= first[time] * result[time + 2 + step]
            row -= second[time] * result[time + 2 + 2 * step]
        return result[2:-2]
