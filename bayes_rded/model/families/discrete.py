"""Whole numbers of events. Their log probability has the logistic form

    ways + events * odds - (events + failures) * log(1 + exp(odds)),

where the log odds move with the linear predictor. A residual is its own innovation.
"""

from abc import abstractmethod
from functools import cached_property
from types import SimpleNamespace
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import gammaln, ndtri

from bayes_rded.arrays import Array
from bayes_rded.model.families.auxiliary_mixture import normal_for
from bayes_rded.model.families.base import Family
from bayes_rded.model.families.likelihood import LEAST_WEIGHT, Likelihood, NormalRows, Observations

NUMPY = SimpleNamespace(log=np.log, gammaln=gammaln)


class Form(NamedTuple):
    failures: Any
    odds: Any  # where the residual is zero


class Discrete(Family):
    additive = False
    lacks: ClassVar[tuple[str, ...]] = ("autocorrelation", "student_t", "reading_error")
    scale: ClassVar[float]  # of the predictor, whose roughness would be mostly that of counting

    def scaling(self, roughness: float, tied: float) -> tuple[float, float]:
        return self.scale, 0.01

    @abstractmethod
    def form(self, events: Array, exposure: Array, variation: Any, maths: Any = NUMPY) -> Form:
        """`variation` is the noise's scale in the predictor's units. `maths` may be PyTensor."""

    @abstractmethod
    def ways(self, events: Array, failures: Any, maths: Any = NUMPY) -> Any: ...

    @abstractmethod
    def observe_at(self, predictor: Array, scale: Array, exposure: Array, shares: Array) -> Array:
        """As `observe`, at two uniform `shares` for each, so that paths can have them in common."""

    @abstractmethod
    def gap(self, events: Array, expected: Array, exposure: Array) -> Array:
        """What a predictor lacks, from sums over some rows."""

    @abstractmethod
    def variance(self, expected: Array, exposure: Array) -> Array:
        """Of such a sum, without any noise in the predictor. It is never zero."""

    def shift(self, seen: Array, predictor: Array, exposure: Array) -> tuple[Array, float]:
        means, total = self.expected(predictor, exposure), exposure.sum()
        gap = self.gap(seen.sum(), means.sum(axis=1), total)
        left = seen - self.expected(predictor + gap[:, None], exposure).mean(axis=0)
        variance = self.variance(seen.sum(), total)
        return gap, float(np.maximum(left @ left, variance) / variance**2)


class Logistic(Likelihood):
    """Slopes are in the log odds."""

    def __init__(self, family: Discrete, rows: Observations, residual: Array, scale: Array) -> None:
        self._family, self._scale, self._size = family, scale, rows.growth_scale
        self.observed, self.innovation, self.events = rows.observed, residual, rows.seen
        self.failures, self._opening = family.form(rows.seen, rows.exposure, self._size * scale)
        self.odds = self._opening - self._size * residual

    @cached_property
    def softplus(self) -> Array:
        """log(1 + exp(odds)), several times as quickly as by `np.logaddexp`."""
        return np.maximum(self.odds, 0) + np.log1p(np.exp(-np.abs(self.odds)))

    @cached_property
    def share(self) -> Array:
        return np.exp(self.odds - self.softplus)

    def slope(self) -> Array:
        return self.events - (self.events + self.failures) * self.share

    def curvature(self) -> Array:
        """Minus the second derivative."""
        return (self.events + self.failures) * self.share * (1 - self.share)

    @abstractmethod
    def cumulative(self) -> Array:
        """The probability of so many events or fewer."""

    def log_standard(self) -> Array:
        ways, total = self._family.ways(self.events, self.failures), self.events + self.failures
        return ways + self.events * self.odds - total * self.softplus

    def log_density(self) -> Array:
        return self.log_standard() * self.observed

    def influence(self) -> Array:
        return self.slope() * self._size * self._scale * self.observed

    def normal_scores(self, rng: np.random.Generator) -> Array:
        """Randomised quantile residuals (Dunn and Smyth 1996)."""
        below = self.cumulative() - rng.random(self.odds.shape) * np.exp(self.log_standard())
        return ndtri(below.clip(1e-12, 1 - 1e-12)) * self.observed

    def matched_rows(self) -> NormalRows:
        weight = (self._size**2 * self.curvature().mean(axis=0)).clip(LEAST_WEIGHT)
        pull = self._size * self.slope().mean(axis=0)
        return NormalRows(weight, self.innovation.mean(axis=0) - pull / weight)

    def drawn_rows(self, rng: np.random.Generator) -> NormalRows:
        """By the `auxiliary_mixture`."""
        given = self.events, self.failures, self.odds, self._opening
        events, failures, odds, opening = (values[self.observed] for values in given)
        total = events + failures
        gamma = np.log(rng.standard_gamma(total + 1)) - rng.exponential(size=len(total)) / total
        log_rate = gamma - np.logaddexp(0, odds)  # of the failures
        first, first_variance = normal_for(log_rate + odds, events, rng)
        second, second_variance = normal_for(log_rate, failures, rng)
        weight, offset = np.ones_like(self.odds), np.zeros_like(self.odds)
        offset[self.observed] = (second - first + opening) / self._size
        weight[self.observed] = self._size**2 / (first_variance + second_variance)
        return NormalRows(weight, offset)
