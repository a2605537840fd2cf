"""Where a driver's response to a lasting rise ends.

All coefficients are averaged over time. An effect that the own past does not carry on ends at its
sum over the lags. Otherwise, if an outcome carries over the share c_s of the outcome s steps
earlier, a push b builds up to b / (1 - sum c_s).

A count carries over less than its own past's weights: see `Damping`. A level's weights also pull
on the level itself, by their sum. Where that is not negligible the level runs away, or it
settles b / -(sum g_s) higher and its growth returns to what it was.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model.effects import Effect, effects_of
from bayes_rded.model.families.damping import Damping
from bayes_rded.model.lasting_rise import limit
from bayes_rded.model.parameters import Parameters
from bayes_rded.posterior import older_fits
from bayes_rded.posterior.result import Posterior

_NEGLIGIBLE = 0.25  # what the pull on the level adds to the growth, or takes, within one history
_HALF_LIVES = 4  # a weaker pull counts too, if the window holds this many
_MOST_UNSETTLED = 0.05  # of the draws
_WIDEST = 2.0  # a settled band, over the largest of the sizes that it is judged by


@dataclass(frozen=True, eq=False)
class LongRun:
    quantiles: Array  # (median, lower, upper) x driver
    draws: Array  # draw x driver; NaN where one does not settle
    change_in: str  # "level" where that reverts, or else the outcome
    doubts: tuple[str, ...]


def long_run(
    fit: Posterior, draws: Parameters, names: Sequence[str], level: float, rise: float = 1.0
) -> LongRun:
    """For the drivers with these `names`. Only a count's is not proportional to the `rise`."""
    equation, effects = fit.equation, effects_of(fit.equation)
    carried, change_in = equation.carried_over(draws), equation.family.outcome_name
    weights = equation.own_weights(draws)
    pulls = equation.family.carry and weights.size
    if pulls and _pulls_on_level(fit, weights.sum(axis=1), carried.sum(axis=1)):
        carried, change_in = weights + np.eye(weights.shape[1])[0], "level"
    damping, ends = fit.design.damping(), [0.5, (1 - level) / 2, (1 + level) / 2]
    quantiles, doubts = np.full((3, len(names)), np.nan), []
    values = np.empty((len(names), len(draws)))
    for column, lasting, name in zip(quantiles.T, values, names, strict=True):
        effect = effects[name]
        push = rise * effect.by_lag(draws, undoing=True).sum(axis=1)
        lasting[:] = limit(carried, push, damping)
        if equation.older:
            column[:] = older_fits.long_run(effect, draws, push, lasting, ends)
            doubts += older_fits.long_run_doubts(effect, lasting, column)
            continue
        ended = effect.term.delay.undone[draws.option[:, effect.indices[0]]]
        ended = (ended & (change_in != "level")) | (push == 0)
        lasting[ended] = rise * effect.by_lag(draws[ended]).sum(axis=1)
        if _is_settled(effect, draws, lasting / rise, damping, level=change_in == "level"):
            column[:] = np.nanquantile(lasting, ends)
        elif effect.included(draws).mean() >= 0.5:
            doubts.append(_doubt(fit, effect, draws, damping))
    return LongRun(quantiles, values.T, change_in, tuple(doubts))


def _is_settled(
    effect: Effect, draws: Parameters, lasting: Array, damping: Damping | None, *, level: bool
) -> bool:
    """Whether few draws run away, and the band says something."""
    lost, included = np.isnan(lasting), effect.included(draws)
    if lost.mean() > _MOST_UNSETTLED:
        return False
    if included.mean() < 0.5:
        return True
    early = effect.response(draws[included], effect.term.longest, damping)
    early = early.cumsum(axis=1) if level else early
    return bool(_telling(lasting[included & ~lost], early))


def _telling(values: Array, early: Array) -> Array:
    """Whether the 90% band of each column of draws is narrow enough to be worth giving.

    That is judged beside its median, and beside the `early` response (draw x step) and its band.
    """
    lower, middle, upper = np.quantile(values, [0.05, 0.5, 0.95], axis=0)
    usual = max(np.ptp(np.quantile(early[:, -1], [0.05, 0.95])), np.abs(early.mean(axis=0)).max())
    return upper - lower <= _WIDEST * np.maximum(np.abs(middle), usual)


def _doubt(fit: Posterior, effect: Effect, draws: Parameters, damping: Damping | None) -> str:
    """With the last step that is settled. The data cannot speak of more steps than they have."""
    longest = effect.term.longest
    horizon = max(longest, len(fit.equation.window) // 2)
    with np.errstate(all="ignore"):
        curves = effect.response(draws[effect.included(draws)], horizon, damping)
        telling = _telling(curves[:, longest + 1 :], curves[:, : longest + 1])
    last = longest + np.append(telling, 0).argmin()
    lower, upper = np.quantile(curves[:, last], [0.05, 0.95])
    return (
        f"The data do not settle a long run for {effect.term.name!r}. The last step that they "
        f"settle is step {last}, where its response is {curves[:, last].mean():.3g} (90% range: "
        f"{lower:.3g} to {upper:.3g})."
    )


def _pulls_on_level(fit: Posterior, pull: Array, growth_carried: Array) -> bool:
    """Whether the `pull` is sure and strong, or else brings the level to rest within the window."""
    low, middle, high = np.quantile(pull, [0.05, 0.5, 0.95])
    strong = abs(middle) * (fit.equation.history + 1) > _NEGLIGIBLE
    slowest = _HALF_LIVES * np.log(2) / len(fit.equation.window)
    rests = -middle > slowest * max(1 - np.median(growth_carried), 0)
    return bool(low * high > 0 and (strong or rests))
