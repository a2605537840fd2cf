"""Rows of the logistic form as normal observations, given two auxiliary indices for each.

The log odds are the difference of two log rates, one of the events and one of the failures. Both
have a log density a x - exp(x), and exp(-exp(x)) is written here as a sum of normal kernels on a
lattice. Given one kernel for each, what they share integrates out and leaves a normal. This is
auxiliary mixture sampling (Fruehwirth-Schnatter, Fruehwirth, Held and Rue 2009), but with kernels
that are local: one lattice serves every count and dispersion, however far into the tails a row is.

Polya-Gamma weights would be exact, where this is so only to about a hundredth of a single
row's standard deviation. But they overstate what a large count says a hundredfold, and a chain
then moves that much more slowly.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from bayes_rded.arrays import Array

_DEPTH = 5.0  # a kernel is cut off where its share of the sum has fallen by about this log factor
_NEAR = np.arange(-6, 5)[:, None]  # the kernels that can matter, from the first above a point


@dataclass(frozen=True, eq=False)
class _Lattice:
    """Each kernel is tangent to the function at its centre, and falls more steeply."""

    centres: Array
    rates: Array  # exp(centres)
    precisions: Array
    reaches: Array  # above the centre. Beyond, the function falls faster than any normal.
    log_heights: Array

    def shares(self, points: Array) -> tuple[Array, Array]:
        """Kernels' numbers, and their values over the function's: kernel x point."""
        near = self.centres.searchsorted(points) + _NEAR
        inside, near = (near >= 0) & (near < len(self.centres)), near.clip(0, len(self.centres) - 1)
        apart = points - self.centres[near]
        values = self.log_heights[near] + np.exp(points) - self.rates[near] * (1 + apart)
        values -= self.precisions[near] * apart**2 / 2
        return near, np.exp(values.clip(max=0)) * (inside & (apart < self.reaches[near]))


@cache
def _lattice() -> _Lattice:
    """Kernels one width apart, each as flat as its reach allows, from exp(-600) to a million."""

    def kernels(reach: Array) -> tuple[Array, Array, Array]:
        rise, depth = np.expm1(reach), _DEPTH + 2 * np.log1p((reach - 2).clip(0))
        rate = depth / (rise * reach / 2 - rise + reach)
        return np.log(rate), rate, rate * rise / reach

    reaches = np.geomspace(600, 0.03, 4000)
    centres, rates, precisions = kernels(reaches)
    widths = np.cumsum(np.sqrt(precisions - rates) * np.gradient(centres))
    reaches = np.interp(np.arange(widths[-1]), widths, reaches)
    lattice = _Lattice(*kernels(reaches), reaches, np.full(len(reaches), -np.log(2 * np.pi) / 2))
    for _ in range(8):
        sums = lattice.shares(lattice.centres)[1].sum(axis=0)
        lattice.log_heights[6:-6] -= np.log(sums[6:-6])
    return lattice


def normal_for(points: Array, powers: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """A mean and a variance for x at these `points`, under the log density powers * x - exp(x)."""
    lattice = _lattice()
    within = points.clip(lattice.centres[0], lattice.centres[-6])
    near, shares = lattice.shares(within)
    below = shares.cumsum(axis=0)
    chosen = np.sum(below < rng.random(len(points)) * below[-1], axis=0), np.arange(len(points))
    slopes = lattice.rates[near] + lattice.precisions[near] * (within - lattice.centres[near])
    # Cutting the kernels off would bias the slope a little. Past the lattice, one normal serves.
    scatter = slopes[chosen] - np.sum(shares * slopes, axis=0) / below[-1]
    rate = np.exp(points)
    precision = np.where(points > within, rate, lattice.precisions[near[chosen]])
    return points + (powers - rate - scatter * (points <= within)) / precision, 1 / precision
