"""The lasting change that goes with a lasting rise of 1 in a driver, the own past included.

All coefficients are averaged over the window. If an outcome carries over the share c_s of the
outcome s steps earlier, an effect b builds up to b / (1 - sum c_s).

For an amount, c is the own past's weights. For a level, weights g_s that sum to zero carry over
past growth, with c_s = g_0 + ... + g_(s-1). Their sum acts on the level itself. Where that is
negligible it is taken out of them evenly; otherwise the growth either returns to what it was, or
runs away.
"""

from dataclasses import dataclass

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model.parameters import Parameters
from bayes_rded.posterior.effects import effects_of
from bayes_rded.posterior.result import Posterior

_NEGLIGIBLE = 0.25  # what the pull on the level adds to the growth, or takes, within one history
_MOST_UNSETTLED = 0.05  # of the draws


@dataclass(frozen=True, eq=False)
class LongRun:
    quantiles: Array  # (median, lower, upper) x driver
    doubt: str = ""


def long_run(fit: Posterior, draws: Parameters, effects: Array, level: float) -> LongRun:
    """From the drivers' average `effects`: draw x driver."""
    response, name = fit.equation.response, fit.panel.response_name
    own = effects_of(fit.equation).get(name)
    carried = (
        np.zeros((len(draws), 0)) if own is None else own.by_lag(draws)[:, response.first_lag :]
    )
    if own is not None and response.carry:
        low, middle, high = np.quantile(carried.sum(axis=1), [0.05, 0.5, 0.95])
        if low * high > 0 and abs(middle) * (fit.equation.history + 1) > _NEGLIGIBLE:
            carried[:, 0] += 1
            effects = np.zeros_like(effects)  # if the level settles, its growth is as before
        else:
            carried = np.cumsum(carried - carried.mean(axis=1, keepdims=True), axis=1)[:, :-1]
    settles = _stable(carried)
    if np.mean(~settles) > _MOST_UNSETTLED:
        doubt = (
            f"The own past of {name!r} does not settle after a change in {np.mean(~settles):.0%} "
            "of the draws, so there is no long-run effect to report."
        )
        return LongRun(np.full((3, effects.shape[1]), np.nan), doubt)
    lasting = effects[settles] / (1 - carried[settles].sum(axis=1, keepdims=True))
    return LongRun(np.quantile(lasting, [0.5, (1 - level) / 2, (1 + level) / 2], axis=0))


def _stable(weights: Array) -> Array:
    """Whether each autoregression (draw x lag) dies away, by the Schur-Cohn recursion."""
    stable = np.ones(len(weights), dtype=bool)
    while weights.shape[1]:
        stable &= np.abs(weights[:, -1]) < 1
        last, rest = weights[:, -1:] * stable[:, None], weights[:, :-1]
        weights = (rest + last * rest[:, ::-1]) / (1 - last**2)
    return stable
