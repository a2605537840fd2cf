"""How a driver's effect is shared out over its lags, given that it is included."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.model.effects import Effect
from bayes_rded.model.lag_prior import is_wide
from bayes_rded.model.parameters import Parameters
from bayes_rded.posterior.bands import BAND_DRAWS
from bayes_rded.posterior.older_fits import mean_delays
from bayes_rded.posterior.result import Posterior


@dataclass(frozen=True, eq=False)
class Profile:
    table: pd.DataFrame  # lag, mean, lower, upper
    spread_probability: float
    mean_delay: float
    mean_delay_band: Array


class Shapes(NamedTuple):
    """Those that a delay may have. Shares are wild where their total is near zero, so in a mean of
    shares each counts by the size of its total.
    """

    shares: Array  # shape x lag
    chances: Array
    weights: Array  # in a mean of shares
    peaks: Array
    wide: Array


def option_probabilities(fit: Posterior, effect: Effect) -> Array:
    """Of each of a discrete effect's delays, from the Rao-Blackwellised tables of all its terms."""
    joint = fit.tables[effect.indices, : effect.term.options].sum(axis=0)
    return joint / joint.sum() if joint.sum() > 0 else effect.term.delay.prior


def is_undone(fit: Posterior, effect: Effect) -> bool:
    """Whether the own past more likely does not carry it on than it does, given inclusion."""
    return bool(option_probabilities(fit, effect) @ effect.term.delay.undone > 0.5)


def has_second_delay(fit: Posterior, effect: Effect) -> bool:
    """Whether a nonlinear driver more likely has one than not."""
    return effect.is_driver and bool(fit.tables[effect.indices[1:]].sum() > 0.5)


def shapes_of(effect: Effect, chances: Array, draws: Parameters) -> Shapes:
    """Of a discrete effect whose options have these `chances`, given inclusion.

    The chance of a free shape is shared among the draws that have one, if any does.
    """
    delay, draws = effect.term.delay, draws[effect.included(draws)]
    free = draws[delay.free[draws.option[:, effect.indices[0]]]]
    if not len(free):
        return Shapes(delay.profiles, chances, chances, delay.peaks, delay.wide)
    sizes, fixed = effect.by_lag(free)[:, delay.lags], ~delay.free
    totals, chance = sizes.sum(axis=1), chances @ delay.free
    return Shapes(
        np.vstack([delay.profiles[fixed], sizes / totals[:, None]]),
        np.append(chances[fixed], np.full(len(free), chance / len(free))),
        np.append(chances[fixed], chance * np.abs(totals) / np.abs(totals).sum()),
        np.append(delay.peaks[fixed], delay.lags[np.abs(sizes).argmax(axis=1)]),
        np.append(delay.wide[fixed], is_wide(np.abs(sizes) / np.abs(sizes).sum(axis=1)[:, None])),
    )


def fitted_shapes(fit: Posterior, effect: Effect) -> Shapes:
    if (key := ("shapes", effect.term.name)) not in fit.worked_out:
        draws = fit.reported.pooled(BAND_DRAWS)
        fit.worked_out[key] = shapes_of(effect, option_probabilities(fit, effect), draws)
    return fit.worked_out[key]


def lag_probabilities(fit: Posterior, effect: Effect) -> Array:
    """That each of its lags is the strongest, given inclusion."""
    shapes, lags = fitted_shapes(fit, effect), effect.term.lags
    chances = np.bincount(shapes.peaks - lags[0], shapes.chances, len(lags))
    return chances / chances.sum()  # so that a sure lag has exactly 1


def spread_probability(fit: Posterior, effect: Effect) -> float:
    if effect.term.distributed:
        return float(len(effect.lags) > 1)
    shapes = fitted_shapes(fit, effect)
    return float(shapes.chances @ shapes.wide)


def delay_profile(fit: Posterior, effect: Effect, draws: Parameters, level: float) -> Profile:
    """A distributed term has no shares if no draw includes it."""
    term, ends = effect.term, [(1 - level) / 2, (1 + level) / 2]
    if term.distributed:
        lags, sizes = effect.lags, effect.by_lag(draws[effect.included(draws)])[:, effect.lags]
        totals = sizes.sum(axis=1)
        shares, weights = sizes / totals[:, None], np.abs(totals)
        if not len(shares):
            shares, weights = np.full((1, len(lags)), np.nan), np.ones(1)
        delays = shares @ lags
    else:
        lags, (shares, _, weights, peaks, _) = term.lags, fitted_shapes(fit, effect)
        delays = (shares @ lags).clip(lags[0], lags[-1])
        delays = mean_delays(term, delays, peaks)
    values = np.column_stack([shares, delays])
    mean = np.average(values, axis=0, weights=weights)
    lower, upper = np.quantile(values, ends, axis=0, weights=weights, method="inverted_cdf")
    table = pd.DataFrame({"lag": lags, "mean": mean[:-1], "lower": lower[:-1], "upper": upper[:-1]})
    band = np.array([lower[-1], upper[-1]])
    return Profile(table, spread_probability(fit, effect), float(mean[-1]), band)
