"""The model, and all its priors.

For unit i at time t, with the outcome centred and divided by its usual change from step to step,

    outcome_i(t) = intercept(t) + own past_i(t) + sum over drivers of driver_i(t)
                   + shock(t) + group's shock(t) + unit parts_i(t) + unit slopes_i(t)
                   + noise_i(t) + reading error_i(t + 1) - reading error_i(t)

The first line is the terms, and the rest is the paper's Z, in `parts/`. A family in `families/`
says what the outcome is. If it is discrete, the sum without the noise is its linear predictor.
"""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model.distributions import Gamma, HalfCauchy, Normal, Uniform, ZeroOrHalfCauchy

# Every term is curve(t) * feature_i(t), summed over its features, whose total mean square is 1.
#     curve ~ N(0, amplitude^2 * kernel), with the amplitude uniform on a grid.
# `variation` is the outcome's standard deviation, or 1 if that is more.


def _grid(least: float, most: float, ratio: float) -> Array:
    steps = int(np.ceil(np.log(most / least) / np.log(ratio)))
    return np.geomspace(least, most, min(12, 1 + steps))


def wide_amplitudes(variation: float) -> Array:
    """Of the intercept, the cycles and the own past."""
    return _grid(0.01, 4 * variation, 3.0)


# An amount's weight on its last value has these sizes instead. Among the wide amplitudes it would
# seldom be so large, and persistence would be put down to the noise.
LAST_AMOUNT = (0.3, 0.8)

# A kernel is any of six that move, from rough to smooth, or one that is constant or nearly so.
STEADY_KERNELS = {0.5: 0.18, 0.22: 0.2, 0.0: 0.32}  # how much it moves: its probability

# driver_i(t) = included * gain_i * sum over lags l of weight(l, t) * (x_i - centre)(t - l)


def slab_amplitudes(variation: float) -> Array:
    """Of a driver that is included. `sparsity.py` has the spike, and the horseshoe."""
    return _grid(0.1, 2 * variation, 2.0)


ANY_SIZE = 100.0  # amplitudes: the sd of its level, where the analyst has a prior on its response


def expected_share(candidates: int) -> float:
    """Of the candidates, that are included."""
    return 1 / (max(candidates, 1) + 1)


# Its weights over the lags have a shape, as `lag_prior.py` builds them.
SINGLE_LAG, BELL, DECAY, FREE_SHAPE = 0.45, 0.14, 0.06, 0.35  # probabilities
BELL_WIDTHS = (0.9, 1.5, 2.4, 3.9, 6.3, 10.0, 16.0)  # standard deviations, in steps
DECAY_SHARES = (0.15, 0.3, 0.45, 0.6, 0.72, 0.82, 0.9)  # left after each step
CARRIED_ON = 0.5  # the probability that the own past carries its effect on
SECOND_DELAY = 0.2  # the probability that a nonlinear driver has a further shape at another delay
# The gain is a power of the size of the unit's moves over a power of its driver's. Taking the
# units' mean off those moves passes the large units' on to the small, so one gain leaves it in.
GAINS = {  # (the two powers, whether the mean is left in): its probability
    (0, 0, False): 0.5,
    (0.5, 0, False): 0.12,
    (1, 0, False): 0.13,
    (1.6, 0, False): 0.07,
    (-0.4, 0, False): 0.04,
    (1, 0.7, False): 0.08,
    (1, 0, True): 0.06,
}

# shock(t), each group's shock(t) and each latent factor are stationary AR(1) series.
SHOCK_SCALE, GROUP_SCALE = HalfCauchy(1.0), HalfCauchy(0.25)
SERIES_AUTOCORRELATION = Uniform(0.95)

# unit parts_i(t) = functions(t) @ N(Mundlak terms_i @ N(0, mundlak_spread^2), part_spread^2)
PART_SPREAD = HalfCauchy(0.25)  # of both

# unit slopes_i(t) = sum over the included drivers of N(0, effect_spread^2) * feature_i(t)
EFFECT_SPREAD = ZeroOrHalfCauchy(0.25, presence=0.5)

# noise_i(t) = scale_i(t) * an AR(1) series with Student-t innovations, where
# scale_i(t) = floor + exp(log_scale + N(0, unit_spread^2) + curve(t) + level_power / 2 * recent)
LOG_SCALE, LEVEL_POWER = Normal(1.5), Normal(1.0)
# A row that reads fills, or spans a short time, has a further factor from `Inputs.doubts`.
DOUBT_POWER = Normal(0.5)  # the power of that, less 1
SCALE_PRECISION = Gamma(2.0, 0.05)  # of unit_spread^-2, and of the curve's time_spread^-2
TIME_SCALE_KERNEL = 1  # the curve's
AUTOCORRELATION = Uniform(0.999)
LEAST_DEGREES, EXCESS_DEGREES = 2.0, Gamma(2.0, 0.1)  # their sum is the degrees of freedom

# reading error_i(t) ~ N(0, reading_scale^2), for a level only
READING_SCALE = ZeroOrHalfCauchy(0.25, presence=0.5)
