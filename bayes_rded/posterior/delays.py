"""How a driver's effect is shared out over its lags, given that it is included."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.model.parameters import Parameters
from bayes_rded.posterior.effects import Effect
from bayes_rded.posterior.result import Posterior


@dataclass(frozen=True, eq=False)
class Profile:
    table: pd.DataFrame  # lag, mean, lower, upper
    spread_probability: float
    mean_delay: float
    mean_delay_band: Array


def option_probabilities(fit: Posterior, effect: Effect) -> Array:
    """Of each of a discrete effect's delays, from the Rao-Blackwellised tables of all its terms."""
    joint = fit.tables[effect.indices, : effect.term.options].sum(axis=0)
    return joint / joint.sum() if joint.sum() > 0 else effect.term.lag_prior


def has_rebound(fit: Posterior, effect: Effect) -> bool:
    """Whether one is more likely than not, given inclusion."""
    return bool(option_probabilities(fit, effect) @ effect.term.rebounds > 0.5)


def has_second_delay(fit: Posterior, effect: Effect) -> bool:
    """Whether a nonlinear driver more likely has one than not."""
    return effect.is_driver and bool(fit.tables[effect.indices[1:]].sum() > 0.5)


def delay_profile(fit: Posterior, effect: Effect, draws: Parameters, level: float) -> Profile:
    """A distributed term's shares are ratios to its total, which are wild where that is near zero.

    So its draws count by the size of their total. It has none if no draw includes it.
    """
    term, ends = effect.term, [(1 - level) / 2, (1 + level) / 2]
    if term.distributed:
        lags, sizes = effect.lags, effect.by_lag(draws[effect.included(draws)])[:, effect.lags]
        totals = sizes.sum(axis=1)
        shares, weights, spread = sizes / totals[:, None], np.abs(totals), float(len(lags) > 1)
        if not len(shares):
            shares, weights = np.full((1, len(lags)), np.nan), np.ones(1)
    else:
        lags, shares, weights = term.lags, term.profiles, option_probabilities(fit, effect)
        spread = float(weights @ term.wide)
    delays = (
        shares @ lags if term.distributed else np.where(term.rebounds, term.peaks, shares @ lags)
    )
    values = np.column_stack([shares, delays])
    mean = np.average(values, axis=0, weights=weights)
    lower, upper = np.quantile(values, ends, axis=0, weights=weights, method="inverted_cdf")
    table = pd.DataFrame({"lag": lags, "mean": mean[:-1], "lower": lower[:-1], "upper": upper[:-1]})
    return Profile(table, spread, float(mean[-1]), np.array([lower[-1], upper[-1]]))
