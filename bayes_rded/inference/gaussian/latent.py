"""Integrate out all that a draw has beside its terms: units, then shocks, then Mundlak terms.

Each step is exact. For whitened columns X, what is left is the Gram matrix X'X - R'R, where R is
what the three steps explain. Columns are time x unit x column.
"""

from typing import NamedTuple

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import inverse_root, log_diagonal
from bayes_rded.inference.gaussian.series import integrated_series
from bayes_rded.inference.gaussian.unit_block import UnitBlock
from bayes_rded.inference.gaussian.whitening import Noise
from bayes_rded.model.parameters import Parameters


class Values(NamedTuple):
    """Of the latent blocks. The last axis has one for each column."""

    mundlak: Array  # Mundlak term
    series: Array  # the shocks of all, and then of each group x time
    units: Array  # unit x (function, then effect that varies)
    total: Array  # time x unit: what they add to the growth


def own_block(
    noise: Noise, draw: Parameters, functions: Array, features: Array
) -> tuple[Array, UnitBlock]:
    """Each unit's coefficients on its parts' `functions` and on `features`, and those whitened."""
    white = noise.white(functions[:, None])
    if features.size:
        white = np.concatenate([white, noise.white(features)], axis=2)
    sds = draw.part_spread[noise.design.equation.part_of_function]
    return white, UnitBlock(white, np.append(sds, draw.effect_spread[draw.effect_spread > 0]))


class Latent:
    def __init__(self, noise: Noise, draw: Parameters) -> None:
        self.noise, self.design = noise, (design := noise.design)
        equation, times = design.equation, len(design.growth)
        self._functions = equation.functions(draw)
        self._features = design.varied_features(draw).transpose(1, 2, 0)
        count = self._functions.shape[1]
        white, self.units = own_block(noise, draw, self._functions, self._features)

        self._groups: list[Array | slice] = [
            np.flatnonzero(design.group_of == group) for group in range(len(equation.groups))
        ] or [slice(None)]
        pulled = noise.pull(np.ascontiguousarray(self.units.axes.transpose(2, 0, 1)))
        self._taken = [pulled[:, members].reshape(times, -1) for members in self._groups]
        self._series = integrated_series(noise, draw, self._groups, self._taken)

        coupling = self.units.coupling(design.mundlak)
        through = _rows(self.units.explained(white[..., :count]) @ design.mundlak)
        shared = self._series.explained(self._taken_up(coupling))
        self._explained_mundlak = np.vstack([through, shared])
        self._coupling = np.vstack(
            [_rows(coupling), -shared]
        )  # from R to the Mundlak terms' scores
        self.mundlak_gram = self._coupling.T @ self._explained_mundlak
        self.set_mundlak_sds(draw.mundlak_spread[equation.part_of_mundlak])

    def set_mundlak_sds(self, sds: Array) -> None:
        """Set the Mundlak terms' prior standard deviations."""
        self._mundlak = inverse_root(self.mundlak_gram + np.diag(sds**-2.0))
        self.log_constant = log_diagonal(self._mundlak) - np.log(sds).sum()
        for step in (self.noise, self.units, self._series):
            self.log_constant += step.log_constant

    def mundlak_rows(self, explained: Array) -> tuple[Array, Array]:
        """From R, the scores that go with `mundlak_gram`, and those terms' rows at their sds."""
        scores = self._coupling.T @ explained[: len(self._coupling)]
        return scores, self._mundlak @ scores

    def explained(self, white: Array) -> Array:
        """R: row x column."""
        before = self._before_mundlak(white)
        return np.vstack([before, self.mundlak_rows(before)[1]])

    def values(self, explained: Array) -> Values:
        """The blocks' means given R; or a draw, if standard normals are added to R."""
        design, (units, count, _) = self.design, self.units.axes.shape
        before, last = np.split(explained, [len(self._explained_mundlak)])
        mundlak = self._mundlak.T @ last
        own, shared = np.split(before - self._explained_mundlak @ mundlak, [units * count])
        series, own = self._series.values(shared), own.reshape(units, count, mundlak.shape[1])
        felt = series[:1] + series[1:] if design.equation.groups else series
        total = np.empty((*design.growth.shape, mundlak.shape[1]))
        for members, taken, values in zip(self._groups, self._taken, felt, strict=True):
            own[members] -= (taken.T @ values).reshape(own[members].shape)
            total[:, members] = values[:, None]
        own = self.units.coefficients(own)
        parts, effects = np.split(own, [self._functions.shape[1]], axis=1)
        parts += design.mundlak @ mundlak
        total += np.tensordot(self._functions, parts, (1, 1))
        if effects.size:
            total += (self._features.swapaxes(0, 1) @ effects).swapaxes(0, 1)
        return Values(mundlak, series, own, total)

    def shared(self, explained: Array) -> Array:
        """As the `total` of `values`, but only the shocks and what the Mundlak terms give."""
        design, values = self.design, self.values(explained)
        total = np.tensordot(self._functions, design.mundlak @ values.mundlak, (1, 1))
        total += values.series[0][:, None]
        if design.equation.groups:
            total += values.series[1:][design.group_of].swapaxes(0, 1)
        return total

    def _before_mundlak(self, white: Array) -> Array:
        own = self.units.explained(white)
        scores = self.noise.summed_pull(white, self._groups) - self._taken_up(own)
        return np.vstack([_rows(own), self._series.explained(scores)])

    def _taken_up(self, own: Array) -> Array:
        """U times the units' rows of R: group x time x column."""
        pairs = zip(self._groups, self._taken, strict=True)
        return np.array([taken @ _rows(own[members]) for members, taken in pairs])


class Widened(Latent):
    """A latent model with further whitened `columns`, whose coefficients are standard normal.

    They blur what the data say along those columns, and are no part of any draw.
    """

    def __init__(self, latent: Latent, columns: Array) -> None:
        vars(self).update(vars(latent))
        self._columns, self.before = columns, latent.explained(columns)
        gram = products(columns, columns) - self.before.T @ self.before
        self.root = inverse_root(gram + np.eye(len(gram)))
        self.log_constant += log_diagonal(self.root)

    def explained(self, white: Array) -> Array:
        before = super().explained(white)
        scores = products(self._columns, white) - self.before.T @ before
        return np.vstack([before, self.root @ scores])

    def values(self, explained: Array) -> Values:
        return super().values(explained[: len(self.before)])


def _rows(columns: Array) -> Array:
    return columns.reshape(columns.shape[0] * columns.shape[1], columns.shape[2])


def products(left: Array, right: Array) -> Array:
    """The inner products of two sets of columns."""
    return _rows(left).T @ _rows(right)
