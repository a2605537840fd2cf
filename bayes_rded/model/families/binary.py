"""Yes or no, or successes out of trials: binomial, on the scale of log odds.

The outcome is the share of successes, which the own past reads as it is. So its weight is that of a
dynamic logit. No noise is added, and the noise's scale plays no part.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import bdtr, expit, gammaln, logit

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.model.families.damping import Damping, typical_means
from bayes_rded.model.families.discrete import NUMPY, Discrete, Form, Logistic
from bayes_rded.model.families.likelihood import NormalRows, Observations
from bayes_rded.model.parts.noise import NoiseUnknowns

_EDGE = 1e-4  # that a share keeps from 0 and from 1


@dataclass(frozen=True)
class Binary(Discrete):
    kind, scale = "binary", 1.0
    lacks = (*Discrete.lacks, "unit_scale", "time_scale", "level_scale")
    least_step, bounded = 1.0, True
    outcome_name, row_name, ratio_name = "log odds", "answer", "odds"
    rescaling = "Try a shorter window with --start (start=)"

    def values(self, panel: Panel) -> Array:
        return panel.response / panel.exposures(range(len(panel.grid)))

    def seen(self, panel: Panel) -> Array:
        return panel.response

    def usual_lags(self, max_lag: int, history: int, room: int) -> tuple[int, int]:
        """An answer says little, so few are spared to supply lags."""
        return min(max_lag, max(room // 2, 1)), 1

    def centre(self, mean: float) -> float:
        return float(logit(np.clip(mean, _EDGE, 1 - _EDGE)))

    def form(self, events: Array, exposure: Array, variation: Any, maths: Any = NUMPY) -> Form:
        return Form(exposure - events, events / exposure)

    def ways(self, events: Array, failures: Any, maths: Any = NUMPY) -> Any:
        return gammaln(events + failures + 1) - gammaln(failures + 1) - gammaln(events + 1)

    def likelihood(
        self, rows: Observations, residual: Array, scale: Array, draw: NoiseUnknowns
    ) -> "Binomial":
        return Binomial(self, rows, residual, scale)

    def opening_rows(self, rows: Observations) -> NormalRows:
        """One step of Newton's method, from halfway between each row's share and that of all."""
        shares = rows.seen / rows.exposure
        start = (rows.seen + shares[rows.observed].mean().clip(0.02, 0.98)) / (rows.exposure + 1)
        odds = logit(start) + (shares - start) / (start * (1 - start))
        weight = rows.growth_scale**2 * rows.exposure * start * (1 - start)
        return NormalRows(weight, (shares - odds) / rows.growth_scale)

    def distribution(
        self, predictor: Any, scale: Any, exposure: Array, degrees: float, maths: Any
    ) -> tuple[str, dict[str, Any]]:
        return "Binomial", {"n": np.rint(exposure), "logit_p": predictor}

    def damping(self, rows: Observations, times: slice) -> Damping:
        shares = typical_means(rows.seen / rows.exposure, rows.observed, times)
        shares = shares.clip(_EDGE, 1 - _EDGE)
        return ShareDamping(shares * (1 - shares), logit(shares))

    def observe(
        self,
        predictor: Array,
        scale: Array,
        noise: Array,
        exposure: Array,
        rng: np.random.Generator,
    ) -> Array:
        return 1.0 * rng.binomial(np.rint(exposure).astype(np.int64), expit(predictor))

    def observe_at(self, predictor: Array, scale: Array, exposure: Array, shares: Array) -> Array:
        if (exposure == 1).all():
            return 1.0 * (shares[0] > expit(-predictor))
        from scipy.stats import binom

        return binom.ppf(shares[0], np.rint(exposure), expit(predictor)).clip(0)

    def expected(self, predictor: Array, exposure: Array, doubt: Array | float = 0.0) -> Array:
        """By the probit's approximation (MacKay 1992)."""
        return exposure * expit(predictor / np.sqrt(1 + np.pi * doubt**2 / 8))

    def forecast(self, outcomes: Array, predictors: Array, exposure: Array) -> Array:
        return expit(predictors)

    def gap(self, events: Array, expected: Array, exposure: Array) -> Array:
        return logit((events + 0.5) / (exposure + 1)) - logit((expected + 0.5) / (exposure + 1))

    def variance(self, expected: Array, exposure: Array) -> Array:
        return (expected + 0.5) * (exposure - expected + 0.5) / (exposure + 1)

    def as_observed(self, outcomes: Array, exposure: Array) -> Array:
        return np.abs(np.rint(outcomes * exposure))

    def as_outcomes(self, seen: Array, exposure: Array) -> Array:
        return seen / exposure

    def notation(self, panel: Panel, name: str) -> tuple[str, str]:
        return f"log odds({name})(t)", f"share({name})" if panel.exposure_name else name


class Binomial(Logistic):
    def cumulative(self) -> Array:
        return bdtr(self.events, np.rint(self.events + self.failures).astype(int), self.share)

    def slope_in_log_scale(self) -> Array:
        return np.zeros(self.odds.shape)

    def telling_share(self) -> Array:
        return np.zeros(self.odds.shape)


@dataclass(frozen=True, eq=False)
class ShareDamping(Damping):
    """The own past reads the share, which stands at these `odds`, in logarithms."""

    odds: Array

    def read(self, change: Array) -> Array:
        return expit(self.odds + change) - expit(self.odds)

    def slope(self, change: Array) -> Array:
        return expit(self.odds + change) * expit(-self.odds - change)
