"""Slice sampling of one number, by stepping out and shrinking (Neal 2003)."""

from collections.abc import Callable

import numpy as np

from bayes_rded.model import priors
from bayes_rded.model.distributions import LOG_SD_BOUND, HalfCauchy

_MOST_STEPS = 50


def slice_step(
    log_density: Callable[[float], float],
    value: float,
    width: float,
    rng: np.random.Generator,
    bound: float = np.inf,
) -> float:
    """A new value that leaves the density, cut to (-bound, bound), invariant."""
    height = log_density(value) - rng.exponential()
    if not np.isfinite(height):
        raise FloatingPointError("the sampler reached a state of zero density")

    def inside(point: float) -> bool:
        return abs(point) < bound and log_density(point) >= height

    left = value - width * rng.random()
    right = left + width
    leftward = int(rng.integers(_MOST_STEPS))
    for _ in range(leftward):
        if not inside(left):
            break
        left -= width
    for _ in range(_MOST_STEPS - 1 - leftward):
        if not inside(right):
            break
        right += width
    while not inside(proposal := rng.uniform(left, right)):
        left, right = (proposal, right) if proposal < value else (left, proposal)
    return proposal


def slice_sd(
    log_likelihood: Callable[[float], float],
    sd: float,
    rng: np.random.Generator,
    prior: HalfCauchy = priors.PART_SPREAD,
) -> float:
    """A new value for a sd with this prior."""

    def log_density(x: float) -> float:
        return log_likelihood(np.exp(x)) + prior.log_density(np.exp(x))[0]

    return np.exp(slice_step(log_density, np.log(sd), 1.5, rng, LOG_SD_BOUND))


def slice_quantile(
    log_likelihood: Callable[[float], float], sd: float, rng: np.random.Generator
) -> float:
    """A new value for an effect_spread, by shrinking over the quantiles of its prior."""
    height = log_likelihood(sd) - rng.exponential()
    quantile, left, right = priors.EFFECT_SPREAD.quantile(sd, rng), 0.0, 1.0
    while right - left > 1e-12:
        proposal = rng.uniform(left, right)
        if log_likelihood(priors.EFFECT_SPREAD.at(proposal)) >= height:
            return priors.EFFECT_SPREAD.at(proposal)
        left, right = (proposal, right) if proposal < quantile else (left, proposal)
    return sd
