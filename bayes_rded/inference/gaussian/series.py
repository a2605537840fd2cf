"""The shocks of all units and of groups, integrated out after the units' coefficients.

What a group's rows say of a series that it shares is a banded precision, less U U' for what its
units' own coefficients could hold instead. `_Dense` factorises that as it stands, and suits many
units. `_Banded` takes the band first and U U' by Woodbury's identity, and suits many times.
"""

from typing import Protocol

import numpy as np
from scipy.linalg.lapack import dpbtrf, dtbtrs

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import Tridiagonal, inverse_root, log_diagonal
from bayes_rded.inference.gaussian.whitening import Noise
from bayes_rded.model.parameters import Parameters

_NEGLIGIBLE = 1e-11  # of the diagonal: where a band that reading errors widen is cut off


class Series(Protocol):
    log_constant: float

    def explained(self, scores: Array) -> Array:
        """From the groups' scores (group x time x column) to R (row x column), as for units."""

    def values(self, explained: Array) -> Array:
        """From R to the shocks of all, and then of each group: series x time x column."""


def integrated_series(
    noise: Noise, draw: Parameters, groups: list[Array | slice], taken: list[Array]
) -> Series:
    """`taken` is each group's U. A panel without groups is one, with no shocks of its own."""
    equation, times = noise.design.equation, len(draw.shock)
    of_all = (draw.shock_scale, draw.shock_autocorrelation) if equation.error_model.shocks else None
    of_group = (draw.group_scale, draw.group_autocorrelation) if equation.groups else None
    priors = [pair and Tridiagonal.autoregression(*pair, times) for pair in (of_all, of_group)]
    rank = sum(each.shape[1] for each in taken)
    banded = _long(times, rank, len(equation.groups)) and (of_all or of_group)
    series = (_Banded if banded else _Dense)(_bands(noise, groups), taken, *priors)
    for prior, copies in zip(priors, (1, len(groups)), strict=True):
        series.log_constant += copies * np.log(prior.factor()[0]).sum() / 2 if prior else 0
    return series


def _long(times: int, rank: int, groups: int) -> bool:
    """Whether `_Banded` is the less work, for this many coefficients of all units."""
    dense = times**2 * (rank + times * (1 + 3 * groups))
    return times > 200 and 2 * rank**2 * (times * (1 + groups) + rank) < dense


def _bands(noise: Noise, groups: list[Array | slice]) -> Array:
    """bands[group, d, t] = Q[t + d, t], from Q's products with combs that hit each band once."""
    times, reach = len(noise.design.growth), 8 if noise.reading_scale else 1
    while True:
        reach, steps = min(reach, times - 1), np.arange(times)
        width = min(2 * reach + 1, times)
        combs = np.eye(width)[steps % width, None]
        sums = noise.summed_pull(noise.white(combs), groups)
        later = steps + np.arange(reach + 1)[:, None]
        bands = sums[:, later.clip(max=times - 1), steps % width] * (later < times)
        faded = np.abs(bands[:, -2:]).max() <= _NEGLIGIBLE * bands[:, 0].max()
        if faded or not noise.reading_scale or reach == times - 1:
            return bands
        reach = times if 8 * reach > times else 3 * reach


class _Dense:
    def __init__(
        self,
        bands: Array,
        taken: list[Array],
        of_all: Tridiagonal | None,
        of_group: Tridiagonal | None,
    ) -> None:
        times = bands.shape[2]
        apart, earlier = np.nonzero(np.arange(bands.shape[1])[:, None] + np.arange(times) < times)
        information = np.zeros((len(bands), times, times))
        information[:, earlier + apart, earlier] = bands[:, apart, earlier]
        information[:, earlier, earlier + apart] = bands[:, apart, earlier]
        for matrix, each in zip(information, taken, strict=True):
            matrix -= each @ each.T
        self._groups = np.zeros((0, times, times))
        if of_group:
            prior = of_group.dense()
            self._groups = np.array([inverse_root(matrix + prior) for matrix in information])
        self._through = (self._groups @ information[: len(self._groups)]).reshape(-1, times)
        self._all = np.zeros((0, times))
        if of_all:
            left = information.sum(axis=0) - self._through.T @ self._through
            self._all = inverse_root(left + of_all.dense())
        self.log_constant = log_diagonal(self._groups) + log_diagonal(self._all)

    def explained(self, scores: Array) -> Array:
        own = self._groups @ scores[: len(self._groups)]
        own = own.reshape(len(self._through), scores.shape[2])
        return np.vstack([own, self._all @ (scores.sum(axis=0) - self._through.T @ own)])

    def values(self, explained: Array) -> Array:
        own, shared = np.split(explained, [len(self._through)])
        shock = self._all.T @ shared
        own = (own - self._through @ shock).reshape(len(self._groups), *shock.shape)
        return np.concatenate([shock[None], self._groups.swapaxes(1, 2) @ own])


class _Banded:
    """The series are interleaved, time by time, so that together they are one band."""

    def __init__(
        self,
        bands: Array,
        taken: list[Array],
        of_all: Tridiagonal | None,
        of_group: Tridiagonal | None,
    ) -> None:
        groups, reach, times = bands.shape
        self._used = np.flatnonzero([of_all is not None, *[of_group is not None] * groups])
        self._all_series = 1 + groups * bool(of_group)
        self._feels = np.vstack([np.ones(groups), np.eye(groups)])[self._used]  # series x group
        count, packed = len(self._used), np.zeros((reach * len(self._used), times, len(self._used)))
        for first, second in np.ndindex(count, count):
            entries = np.tensordot(self._feels[first] * self._feels[second], bands, 1)
            if first == second and (prior := of_group if self._used[first] else of_all):
                entries[0] += prior.diagonal
                entries[1, :-1] += prior.beside
            rows = np.arange(reach) * count + second - first
            packed[rows[rows >= 0], :, first] = entries[rows >= 0]
        self._root = dpbtrf(packed.reshape(len(packed), -1), lower=1)[0]
        felt = [f[:, None] * each[:, None] for f, each in zip(self._feels.T, taken, strict=True)]
        self._taken = self._solved(np.concatenate(felt, axis=2).reshape(times * count, -1))
        self._inner = inverse_root(np.eye(self._taken.shape[1]) - self._taken.T @ self._taken)
        self.log_constant = log_diagonal(self._inner) - np.log(self._root[0]).sum()

    def explained(self, scores: Array) -> Array:
        felt = self._feels @ scores.swapaxes(0, 1)
        white = self._solved(felt.reshape(len(self._taken), scores.shape[2]))
        return np.vstack([white, self._inner @ (self._taken.T @ white)])

    def values(self, explained: Array) -> Array:
        white, inner = np.split(explained, [len(self._taken)])
        flat = self._solved(white + self._taken @ (self._inner.T @ inner), "T")
        values = np.zeros((self._all_series, len(flat) // len(self._used), flat.shape[1]))
        values[self._used] = flat.reshape(-1, len(self._used), flat.shape[1]).swapaxes(0, 1)
        return values

    def _solved(self, columns: Array, trans: str = "N") -> Array:
        return dtbtrs(self._root, columns, uplo="L", trans=trans)[0] if columns.size else columns
