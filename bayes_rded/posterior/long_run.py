"""Where a driver's response to a lasting rise ends.

All coefficients are averaged over time. An effect that the own past does not carry on ends at its
sum over the lags. Otherwise, if an outcome carries over the share c_s of the outcome s steps
earlier, a push b builds up to b / (1 - sum c_s).

A count carries over less than its own past's weights: see `count_feedback`. A level's weights also
pull on the level itself, by their sum. Where that is not negligible the level runs away, or it
settles b / -(sum g_s) higher and its growth returns to what it was.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.phrases import quoted
from bayes_rded.model.count_feedback import event_shares
from bayes_rded.model.lasting_rise import limit
from bayes_rded.model.parameters import Parameters
from bayes_rded.posterior.effects import Effect, effects_of
from bayes_rded.posterior.result import Posterior

_NEGLIGIBLE = 0.25  # what the pull on the level adds to the growth, or takes, within one history
_HALF_LIVES = 4  # a weaker pull counts too, if the window holds this many
_MOST_UNSETTLED = 0.05  # of the draws
_WIDEST = 2.0  # a settled band, over the largest of the sizes that it is judged by
_ENDLESS = (-np.inf, 0.0, np.inf)
_OUTCOMES = {"level": "growth", "total": "amount", "amount": "amount", "count": "log rate"}


@dataclass(frozen=True, eq=False)
class LongRun:
    quantiles: Array  # (median, lower, upper) x driver
    change_in: str  # "level" where that reverts, or else the outcome
    doubts: tuple[str, ...]


def long_run(
    fit: Posterior, draws: Parameters, names: Sequence[str], level: float, rise: float = 1.0
) -> LongRun:
    """For the drivers with these `names`. Only a count's is not proportional to the `rise`."""
    equation, effects = fit.equation, effects_of(fit.equation)
    carried, change_in = equation.carried_over(draws), _OUTCOMES[equation.response.kind]
    weights = equation.own_weights(draws)
    pulls = equation.response.carry and weights.size
    if pulls and _pulls_on_level(fit, weights.sum(axis=1), carried.sum(axis=1)):
        carried, change_in = weights + np.eye(weights.shape[1])[0], "level"
    shares = event_shares(fit.design) if equation.response.is_count else None
    ends, unsettled = [0.5, (1 - level) / 2, (1 + level) / 2], dict[str, float]()
    quantiles = np.full((3, len(names)), np.nan)
    for column, name in zip(quantiles.T, names, strict=True):
        effect = effects[name]
        push = rise * effect.by_lag(draws, undoing=True).sum(axis=1)
        lasting = limit(carried, push, shares)
        if equation.older:
            column[:] = _as_in_format_3(effect, draws, push, lasting, ends)
        else:
            ended = effect.term.delay.undone[draws.option[:, effect.indices[0]]]
            ended = (ended & (change_in != "level")) | (push == 0)
            lasting[ended] = rise * effect.by_lag(draws[ended]).sum(axis=1)
            if _is_settled(effect, draws, lasting / rise, shares, level=change_in == "level"):
                column[:] = np.nanquantile(lasting, ends)
        if np.isnan(column[0]):
            unsettled[name] = np.isnan(lasting).mean()
    if equation.older:
        return LongRun(quantiles, change_in, _older_doubts(fit, unsettled, len(names)))
    found = [name for name in unsettled if effects[name].included(draws).mean() >= 0.5]
    doubts = tuple(_doubt(fit, effects[name], draws, shares) for name in found)
    return LongRun(quantiles, change_in, doubts)


def _is_settled(
    effect: Effect, draws: Parameters, lasting: Array, shares: Array | None, *, level: bool
) -> bool:
    """Whether few draws run away, and the band says something."""
    lost, included = np.isnan(lasting), effect.included(draws)
    if lost.mean() > _MOST_UNSETTLED:
        return False
    if included.mean() < 0.5:
        return True
    early = effect.response(draws[included], effect.term.longest, shares)
    early = early.cumsum(axis=1) if level else early
    return bool(_telling(lasting[included & ~lost], early))


def _telling(values: Array, early: Array) -> Array:
    """Whether the 90% band of each column of draws is narrow enough to be worth giving.

    That is judged beside its median, and beside the `early` response (draw x step) and its band.
    """
    lower, middle, upper = np.quantile(values, [0.05, 0.5, 0.95], axis=0)
    usual = max(np.ptp(np.quantile(early[:, -1], [0.05, 0.95])), np.abs(early.mean(axis=0)).max())
    return upper - lower <= _WIDEST * np.maximum(np.abs(middle), usual)


def _doubt(fit: Posterior, effect: Effect, draws: Parameters, shares: Array | None) -> str:
    """With the last step that is settled. The data cannot speak of more steps than they have."""
    longest = effect.term.longest
    horizon = max(longest, len(fit.equation.window) // 2)
    with np.errstate(all="ignore"):
        curves = effect.response(draws[effect.included(draws)], horizon, shares)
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


def _as_in_format_3(
    effect: Effect, draws: Parameters, push: Array, lasting: Array, ends: list[float]
) -> Array:
    """A rebound could all but cancel an own past that never settles. Where most draws settle, the
    others count as endless, so that a band may have an open end.
    """
    lost = np.isnan(lasting)
    if lost.mean() <= _MOST_UNSETTLED:
        return np.quantile(lasting[~lost], ends)
    if lost.mean() >= 0.5 or not effect.term.delay.rebounds.any():
        return np.full(len(ends), np.nan)
    sign = np.sign(np.where(push == 0, effect.average(draws), push)).astype(int)
    return np.quantile(
        np.where(lost, np.choose(sign + 1, _ENDLESS), lasting), ends, method="nearest"
    )


def _older_doubts(fit: Posterior, unsettled: dict[str, float], drivers: int) -> tuple[str, ...]:
    if not unsettled:
        return ()
    which = f" for {quoted(unsettled)}" * (len(unsettled) < drivers)
    return (
        f"The own past of {fit.panel.response_name!r} does not settle after a change in "
        f"{min(unsettled.values()):.0%} of the draws, so there is no long-run effect to "
        f"report{which}.",
    )
