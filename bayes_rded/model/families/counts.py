"""Counts: Poisson, at a rate that is multiplied by gamma noise.

The outcome is log((count + 1/2) / exposure). The noise has mean 1, and its scale is its standard
deviation, `variation`. So the usual dispersion is variation^-2:

    variance = mean + (variation * mean)^2
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betainc, digamma, expit, gammaincinv, gammaln, logit, ndtri, pdtr

from bayes_rded.arrays import Array
from bayes_rded.data import backlogs
from bayes_rded.data.panel import Panel
from bayes_rded.model.curves import lag_means
from bayes_rded.model.families.damping import Damping, typical_means
from bayes_rded.model.families.discrete import NUMPY, Discrete, Form, Logistic
from bayes_rded.model.families.likelihood import NormalRows, Observations
from bayes_rded.model.parts.noise import NoiseUnknowns

HALF = 0.5  # added to a count, so that zero has a logarithm
_MOST = 1e12  # the highest mean that is drawn from
_NORMAL = 1e4  # the mean from which a corrected normal quantile is as good as exact


@dataclass(frozen=True)
class Count(Discrete):
    kind, scale = "count", 0.25
    lag_functions = staticmethod(lag_means)
    pools = compounds = dispersed = True
    headroom, least_step = np.log(10), 10.0
    outcome_name, row_name, ratio_name = "log rate", "count", "rate"
    rescaling = "Try a shorter window with --start (start=)"

    logged: bool = True

    def reports(self, panel: Panel) -> backlogs.Reports:
        return backlogs.read_reports(panel)

    def values(self, panel: Panel) -> Array:
        return self._log_rates(panel, self.reports(panel).history)

    def outcomes(self, panel: Panel) -> Array:
        return self._log_rates(panel, self.seen(panel))

    def seen(self, panel: Panel) -> Array:
        return self.reports(panel).counts

    def set_aside(self, panel: Panel, window: range) -> tuple[Array, list[str]]:
        return backlogs.in_window(panel, window)

    def origin_notes(self, past: Panel, since: Array) -> list[str]:
        return backlogs.near_origin(past, since)

    def form(self, events: Array, exposure: Array, variation: Any, maths: Any = NUMPY) -> Form:
        return Form(variation**-2.0, np.log(events + HALF) + 2 * maths.log(variation))

    def ways(self, events: Array, failures: Any, maths: Any = NUMPY) -> Any:
        return maths.gammaln(events + failures) - maths.gammaln(failures) - gammaln(events + 1)

    def likelihood(
        self, rows: Observations, residual: Array, scale: Array, draw: NoiseUnknowns
    ) -> "NegativeBinomial":
        return NegativeBinomial(self, rows, residual, scale)

    def opening_rows(self, rows: Observations) -> NormalRows:
        weight = 1 / (1 + rows.growth_scale**-2 / (rows.seen + HALF))
        return NormalRows(weight, np.zeros_like(weight))

    def distribution(
        self, predictor: Any, scale: Any, exposure: Array, degrees: float, maths: Any
    ) -> tuple[str, dict[str, Any]]:
        return "NegativeBinomial", {"mu": exposure * maths.exp(predictor), "alpha": scale**-2}

    def damping(self, rows: Observations, times: slice) -> Damping:
        means = typical_means(rows.seen, rows.observed, times)
        return CountDamping(means / (means + HALF))

    def observe(
        self,
        predictor: Array,
        scale: Array,
        noise: Array,
        exposure: Array,
        rng: np.random.Generator,
    ) -> Array:
        return draw_counts(predictor + np.log(exposure), scale, rng)

    def observe_at(self, predictor: Array, scale: Array, exposure: Array, shares: Array) -> Array:
        return counts_at(predictor + np.log(exposure), scale, shares)

    def expected(self, predictor: Array, exposure: Array, doubt: Array | float = 0.0) -> Array:
        return exposure * np.exp(np.clip(predictor + doubt**2 / 2, -600, 600))

    def gap(self, events: Array, expected: Array, exposure: Array) -> Array:
        return np.log((events + HALF) / expected)

    def variance(self, expected: Array, exposure: Array) -> Array:
        return expected + HALF

    def as_observed(self, outcomes: Array, exposure: Array) -> Array:
        return np.abs(np.rint(np.exp(outcomes) * exposure - HALF))

    def as_outcomes(self, seen: Array, exposure: Array) -> Array:
        return np.log((seen + HALF) / exposure)

    def notation(self, panel: Panel, name: str) -> tuple[str, str]:
        rate = f"{name} / {panel.exposure_name}" if panel.exposure_name else name
        return f"log expected({rate})(t)", f"log recent({rate})"

    def _log_rates(self, panel: Panel, counts: Array) -> Array:
        return self.as_outcomes(counts, panel.exposures(range(counts.shape[1])))


class NegativeBinomial(Logistic):
    """`failures` is the gamma noise's shape, and `share` its share of the variance."""

    def cumulative(self) -> Array:
        return betainc(self.failures, self.events + 1, 1 - self.share)

    def slope_in_log_scale(self) -> Array:
        ways = digamma(self.events + self.failures) - digamma(self.failures)
        return 2 * (self.slope() - self.failures * (ways - self.softplus)) * self.observed

    def telling_share(self) -> Array:
        """From Pearson's statistic, since a mass matrix may not depend on the scales themselves."""
        log_mean = np.log(self.events + HALF) - self._size * self.innovation
        mean, rows = np.exp(log_mean.clip(-3, 40)), self.observed.sum(axis=0).clip(1)
        squares = np.sum((self.events - mean) ** 2 / mean * self.observed, axis=0)
        pooled = max(1 - rows.sum() / squares.sum(), 2 / rows.sum() ** 0.5)
        own = 1 - rows / squares.clip(1e-9) - np.sqrt(2 / rows)
        return np.maximum(own, (pooled + np.median(own).clip(0)) / 2).clip(max=1) * self.observed


class CountDamping(Damping):
    """The own past reads log(count + 1/2), so `gains` is mean / (mean + 1/2).

    The mean stands in for the counts. That is exact for an own weight of 0 or 1. In between it is
    within about 5% of simulated paths, or 15% where the gamma noise is as large as the mean.
    """

    def read(self, change: Array) -> Array:
        with np.errstate(divide="ignore"):
            moved = np.logaddexp(np.log(self.gains) + change, np.log1p(-self.gains))
        return np.where(change == 0, 0, moved)

    def slope(self, change: Array) -> Array:
        return expit(logit(self.gains) + change)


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
