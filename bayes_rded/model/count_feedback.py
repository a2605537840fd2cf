"""How much of a change in a count's mean its own past passes on.

The own past reads log(count + 1/2). If a mean count m is multiplied by exp(d), that moves by

    log(1 + share * (exp(d) - 1)),    share = m / (m + 1/2),

which is d for large counts, and far less for sparse ones. The mean stands in for the counts here.
That is exact for an own weight of 0 or 1. In between it is within about 5% of simulated paths, or
15% where the gamma noise is as large as the mean.
"""

import numpy as np
from scipy.special import expit, logit

from bayes_rded.arrays import Array
from bayes_rded.model.design import Design
from bayes_rded.model.response import HALF

_MOST_UNITS = 12
_MOST_STEPS, _TOLERANCE = 100, 1e-9


def event_shares(design: Design, times: slice = slice(None)) -> Array:
    """The `share` of a few units that stand for all, at their mean counts over these times."""
    counts, rows = design.counts[times].sum(axis=0), design.observed[times].sum(axis=0)
    if not rows.any():
        return event_shares(design)
    means = counts[rows > 0] / rows[rows > 0]
    kept = min(len(means), _MOST_UNITS)
    means = np.quantile(means, (np.arange(kept) + 0.5) / kept, method="inverted_cdf")
    return means / (means + HALF)


def as_read(change: Array, shares: Array) -> Array:
    """A `change` in the log mean (... x unit), as the own past reads it."""
    with np.errstate(divide="ignore"):
        moved = np.logaddexp(np.log(shares) + change, np.log1p(-shares))
    return np.where(change == 0, 0, moved)


def settled_change(push: Array, weight: Array, shares: Array) -> Array:
    """The d (draw x unit) with d = push + weight * as_read(d), by Newton's method from zero.

    `push` and `weight` have a value for each draw. The result is NaN where the count runs away.
    """
    change, push, weight = np.zeros((len(push), len(shares))), push[:, None], weight[:, None]
    for _ in range(_MOST_STEPS):
        slack = 1 - weight * expit(logit(shares) + change)
        with np.errstate(invalid="ignore"):
            step = push + weight * as_read(change, shares) - change
        step /= np.where(slack > 0, slack, np.nan)
        change += step
        if not (np.abs(step) > _TOLERANCE * np.abs(change)).any():
            break
    return change
