"""The lasting change that goes with a lasting rise in a driver, the own past included.

All coefficients are averaged over the window. If an outcome carries over the share c_s of the
outcome s steps earlier, a push b builds up to b / (1 - sum c_s).

For an amount, c is the own past's weights. A count carries over less: see `count_feedback`. For a
level, weights g_s that sum to zero carry over past growth, with c_s = g_0 + ... + g_(s-1). Their
sum pulls on the level itself. Where that is negligible it is taken out of them evenly. Otherwise
the level runs away, or it settles b / -(sum g_s) higher and its growth returns to what it was.

A rebound can all but cancel an own past that never settles, and the data then leave open whether it
does. Where most draws settle, the others count as endless, so that a band may have an open end.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.phrases import quoted
from bayes_rded.model.parameters import Parameters
from bayes_rded.posterior.count_feedback import event_shares, settled_change
from bayes_rded.posterior.effects import effects_of
from bayes_rded.posterior.result import Posterior

_NEGLIGIBLE = 0.25  # what the pull on the level adds to the growth, or takes, within one history
_HALF_LIVES = 4  # a weaker pull counts too, if the window holds this many
_MOST_UNSETTLED = 0.05  # of the draws
_ENDLESS = (-np.inf, 0.0, np.inf)
_OUTCOMES = {"level": "growth", "total": "amount", "amount": "amount", "count": "log rate"}


@dataclass(frozen=True, eq=False)
class LongRun:
    quantiles: Array  # (median, lower, upper) x driver
    change_in: str  # "level" where that reverts, or else the outcome
    doubt: str


def long_run(
    fit: Posterior, draws: Parameters, names: Sequence[str], level: float, rise: float = 1.0
) -> LongRun:
    """For the drivers with these `names`. Only a count's is not proportional to the `rise`."""
    response, effects = fit.equation.response, effects_of(fit.equation)
    own, change_in = effects.get(fit.panel.response_name), _OUTCOMES[response.kind]
    carried = (
        np.zeros((len(draws), 0)) if own is None else own.by_lag(draws)[:, response.first_lag :]
    )
    if own is not None and response.carry:
        growth = np.cumsum(carried - carried.mean(axis=1, keepdims=True), axis=1)[:, :-1]
        if _pulls_on_level(fit, carried.sum(axis=1), growth.sum(axis=1)):
            carried[:, 0] += 1
            change_in = "level"
        else:
            carried = growth
    shares = event_shares(fit.design) if response.is_count else np.ones(1)
    stable, weight = _stable(carried * shares.max()), carried.sum(axis=1)
    quantiles, unsettled = np.full((3, len(names)), np.nan), dict[str, float]()
    for column, name in zip(quantiles.T, names, strict=True):
        effect = effects[name]
        push = rise * effect.by_lag(draws).sum(axis=1)
        lasting = np.where(stable, push, np.nan)
        at = stable & (lasting != 0)
        if response.is_count:
            lasting[at] = settled_change(lasting[at], weight[at], shares).mean(axis=1)
        else:
            lasting[at] /= 1 - weight[at]
        lost, method = np.isnan(lasting), "linear"
        if _MOST_UNSETTLED < lost.mean() < 0.5 and effect.term.rebounds.any():
            sign = np.sign(np.where(push == 0, effect.average(draws), push))
            lasting[lost], method = np.choose(sign[lost].astype(int) + 1, _ENDLESS), "nearest"
        elif lost.mean() > _MOST_UNSETTLED:
            unsettled[name] = lost.mean()
            continue
        ends = [0.5, (1 - level) / 2, (1 + level) / 2]
        column[:] = np.quantile(lasting[~np.isnan(lasting)], ends, method=method)  # type: ignore[call-overload]
    return LongRun(quantiles, change_in, _doubt(fit, unsettled, len(names)))


def _pulls_on_level(fit: Posterior, pull: Array, growth_carried: Array) -> bool:
    """Whether the `pull` is sure and strong, or else brings the level to rest within the window."""
    low, middle, high = np.quantile(pull, [0.05, 0.5, 0.95])
    strong = abs(middle) * (fit.equation.history + 1) > _NEGLIGIBLE
    slowest = _HALF_LIVES * np.log(2) / len(fit.equation.window)
    rests = -middle > slowest * max(1 - np.median(growth_carried), 0)
    return bool(low * high > 0 and (strong or rests))


def _doubt(fit: Posterior, unsettled: dict[str, float], drivers: int) -> str:
    if not unsettled:
        return ""
    which = f" for {quoted(unsettled)}" * (len(unsettled) < drivers)
    return (
        f"The own past of {fit.panel.response_name!r} does not settle after a change in "
        f"{min(unsettled.values()):.0%} of the draws, so there is no long-run effect to "
        f"report{which}."
    )


def _stable(weights: Array) -> Array:
    """Whether each autoregression (draw x lag) dies away, by the Schur-Cohn recursion."""
    stable = np.ones(len(weights), dtype=bool)
    while weights.shape[1]:
        stable &= np.abs(weights[:, -1]) < 1
        last, rest = weights[:, -1:] * stable[:, None], weights[:, :-1]
        weights = (rest + last * rest[:, ::-1]) / (1 - last**2)
    return stable
