"""The ways in which a delay may be spread over several lags or rebound, and their prior."""

import numpy as np

from bayes_rded.arrays import Array

_WIDTHS = (0.9, 1.5, 2.4, 3.9, 6.3, 10.0, 16.0)  # of bells: standard deviations, in steps
# Of decays: the share left after each step.
_CARRIED = (0.08, 0.16, 0.25, 0.35, 0.47, 0.6, 0.72, 0.82, 0.9)
_SINGLE, _BELL, _DECAY = 0.6, 0.3, 0.1  # prior probabilities
# The shares that a rebound takes back, and their prior weights. Those are nearly even over the
# range: the grid is finer near 1, and equal weights would draw every long run towards zero.
_TAKEN_BACK = (0.3, 0.5, 0.65, 0.77, 0.86, 0.92, 0.96, 0.985, 1.0)
_TAKEN_WEIGHTS = (0.17, 0.2, 0.18, 0.15, 0.12, 0.08, 0.05, 0.03, 0.02)
_REBOUND, _PASSING = 0.2, 0.05  # prior probabilities


def spread_options(lag_prior: Array) -> tuple[Array, Array]:
    """The spreads (spread x lag, each summing to 1), and the prior of the lags and then of those.

    A bell has any centre, on a grid that coarsens with its width, and is cut off at the ends of
    the lags. A decay starts at the first lag. Neither is wider than a third of the lags.
    """
    lags, span = np.arange(len(lag_prior)), len(lag_prior)
    widths = [width for width in _WIDTHS if width <= span / 3] or [_WIDTHS[0]]
    profiles, prior = [], []
    for width in widths:
        centres = lags[:: int(np.ceil(width / 1.6))]
        profiles += [np.exp(-0.5 * ((lags - centre) / width) ** 2) for centre in centres]
        prior += [_BELL / len(widths) / len(centres)] * len(centres)
    decays = [share for share in _CARRIED if share / (1 - share) <= span / 3]
    profiles += [share**lags for share in decays]
    prior += [_DECAY / len(decays)] * len(decays)
    return profiles / np.sum(profiles, axis=1, keepdims=True), np.append(_SINGLE * lag_prior, prior)


def with_rebounds(spreads: Array, lag_prior: Array, span: int) -> tuple[Array, Array]:
    """The same options, and after them each single lag followed by a rebound.

    A rebound takes a share of the effect back at the next lag. Beside an own past of about that
    weight, it is an effect that comes at once and is not carried on: an autoregressive distributed
    lag model with a common factor. The shares 1, -2, 1 take it back twice, so that a persistent
    response feels a lasting rise for one step only.
    """
    single = np.eye(span)
    rebounds = np.vstack([single[:-1] - share * single[1:] for share in _TAKEN_BACK])
    passing = np.diff(single, 2, axis=0)
    added = np.append(
        np.repeat(_TAKEN_WEIGHTS, span - 1) * _REBOUND / (span - 1),
        np.full(len(passing), _PASSING / max(len(passing), 1)),
    )
    prior = np.append((1 - added.sum()) * lag_prior, added)
    return np.vstack([spreads.reshape(-1, span), rebounds, passing]), prior
