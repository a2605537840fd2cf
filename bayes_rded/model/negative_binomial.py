"""The observation model of counts: Poisson, at a rate that is multiplied by gamma noise.

The noise has mean 1, and the drift's scale is its standard deviation, `variation`:

    variance = mean + (variation * mean)^2

so that the usual dispersion, `shape`, is variation^-2.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betainc, digamma, gammaincinv, gammaln, ndtri, pdtr

from bayes_rded.arrays import Array
from bayes_rded.model.design import Design
from bayes_rded.model.response import HALF

_MOST = 1e12  # the highest mean that is drawn from
_NORMAL = 1e4  # the mean from which a corrected normal quantile is as good as exact


@dataclass(frozen=True, eq=False)
class NegativeBinomial:
    """Slopes are of each count's log probability, in its log mean."""

    counts: Array
    log_mean: Array
    shape: Array

    @classmethod
    def at(cls, design: Design, residual: Array, scale: Array) -> "NegativeBinomial":
        """The design's rows, given the residuals of their growth and the drift's scale."""
        size = design.equation.growth_scale
        log_mean = np.log(design.counts + HALF) - size * residual
        return cls(design.counts, log_mean, (size * scale) ** -2.0)

    @cached_property
    def odds(self) -> Array:
        """The logarithm of mean / shape."""
        return self.log_mean - np.log(self.shape)

    @cached_property
    def share(self) -> Array:
        """The gamma noise's share of the variance."""
        return np.exp(self.odds - self._softplus)

    @cached_property
    def _softplus(self) -> Array:
        """log(1 + exp(odds)), several times as quickly as by `np.logaddexp`."""
        return np.maximum(self.odds, 0) + np.log1p(np.exp(-np.abs(self.odds)))

    def log_probability(self) -> Array:
        total = self.counts + self.shape
        ways = gammaln(total) - gammaln(self.shape) - gammaln(self.counts + 1)
        return ways + self.counts * self.odds - total * self._softplus

    def slope(self) -> Array:
        return self.counts - (self.counts + self.shape) * self.share

    def curvature(self) -> Array:
        """Minus the second derivative."""
        return (self.counts + self.shape) * self.share * (1 - self.share)

    def information(self) -> Array:
        """The expected `curvature`."""
        return self.shape * self.share

    def slope_in_log_variation(self) -> Array:
        ways = digamma(self.counts + self.shape) - digamma(self.shape)
        return 2 * (self.slope() - self.shape * (ways - self._softplus))

    def normal_scores(self, rng: np.random.Generator) -> Array:
        """Randomised quantile residuals (Dunn and Smyth 1996)."""
        upto = betainc(self.shape, self.counts + 1, 1 - self.share)
        below = upto - rng.random(upto.shape) * np.exp(self.log_probability())
        return ndtri(below.clip(1e-12, 1 - 1e-12))


def draw_counts(log_mean: Array, variation: Array, rng: np.random.Generator) -> Array:
    log_mean, shape = np.broadcast_arrays(log_mean, variation**-2.0)
    return 1.0 * rng.poisson(_mean(log_mean, rng.standard_gamma(shape) / shape))


def counts_at(log_mean: Array, variation: Array, shares: Array) -> Array:
    """The counts at two `shares`, of the noise and of the Poisson, so that paths can share them."""
    shape = variation**-2.0
    mean, z = _mean(log_mean, gammaincinv(shape, shares[0]) / shape), ndtri(shares[1])
    counts = np.rint(mean + z * np.sqrt(mean) + (z**2 - 1) / 6).clip(0)
    at = np.nonzero(mean < _NORMAL)
    while len(at[0]):
        guess, wanted = counts[at], shares[1][at]
        step = 1 * (pdtr(guess, mean[at]) < wanted) - (pdtr(guess - 1, mean[at]) >= wanted)
        counts[at] += step
        at = tuple(axis[step != 0] for axis in at)
    return counts


def _mean(log_mean: Array, noise: Array) -> Array:
    return np.minimum(np.exp(np.minimum(log_mean, np.log(_MOST))) * noise, _MOST)
