"""Each driver's response: how the outcome moves, step by step, around a lasting rise."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.gram import Gram, gram_at
from bayes_rded.inference.given_inclusion import given_inclusion
from bayes_rded.inference.leads import LEADS, Leads
from bayes_rded.inference.workers import Workers
from bayes_rded.model.effects import Effect, effects_of
from bayes_rded.model.lasting_rise import after_rise, respond
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.validation import check_between, check_whole
from bayes_rded.posterior.bands import BAND_DRAWS, summarise
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.summaries.tables import joined

_ENOUGH = 0.2  # the share of the draws that must include a driver, for them to give its band
_DRAWS = 1000
_LONGEST = 10_000


class _Weights(NamedTuple):
    """Draws of a driver's response, given that it is in."""

    by_lag: Array
    own: Array  # the own past's
    before: Array  # the response up to step -1


def response(fit: Posterior, horizon: int | None = None, *, level: float = 0.9) -> pd.DataFrame:
    """The change in the outcome at each step around a lasting rise of 1 in each candidate.

    The outcome is a level's growth, an amount, or a count's log rate. The change is a mean over the
    units, with coefficients averaged over the times at which the driver moves. It is given that the
    candidate is included, however improbable that is: read it beside `inclusion`.

    Step -1 is the reference, and is 0. Steps -3 and -2 show what happened before the rise. They
    come from a side regression that shrinks nothing, and a panel too short for it has none.

    Parameters
    ----------
    horizon
        The last step. By default the longest lag of any driver, or `max_lag` if that is longer.
    level
        The probability that a band holds.

    Returns
    -------
    pandas.DataFrame
        The columns `covariate, step, mean, lower, upper`.

    Examples
    --------
    >>> fit.response(2).query("covariate == 'price'")["step"].tolist()
    [-3, -2, -1, 0, 1, 2]
    """
    return responses_of(fit, _drivers(fit), horizon, level)


def work_out(fit: Posterior, workers: Workers) -> None:
    """Make now the draws behind every driver's response. They are the same for any `workers`."""
    names, count = _drivers(fit), 1 + workers.parallel
    for some in workers.map(_draws_of, [(fit, names[start::count]) for start in range(count)]):
        fit.worked_out.update(some)


def _drivers(fit: Posterior) -> list[str]:
    return [name for name, effect in effects_of(fit.equation).items() if effect.is_driver]


def _draws_of(fit: Posterior, names: list[str]) -> dict[tuple[str, str], _Weights]:
    """Of those that are not yet worked out."""
    effects, worker = effects_of(fit.equation), _Responses(fit)
    names = [name for name in names if ("response", name) not in fit.worked_out]
    return {("response", name): worker.draws_of(effects[name]) for name in names}


def last_step(fit: Posterior) -> int:
    """The longest lag of any driver, or `max_lag` if that is longer."""
    effects = effects_of(fit.equation)
    return max([fit.model.max_lag, *(effects[name].term.longest for name in _drivers(fit))])


def responses_of(
    fit: Posterior, names: list[str], horizon: int | None, level: float
) -> pd.DataFrame:
    """The rows of `response` for some drivers."""
    horizon, parts = last_step(fit) if horizon is None else horizon, []
    check_whole("horizon", horizon, 0, _LONGEST)
    check_between("level", level, 0, 1)
    with threadpool_limits(1):
        fit.worked_out.update(_draws_of(fit, names))
    damping = fit.design.damping()
    for name in names:
        by_lag, own, before = fit.worked_out["response", name]
        with np.errstate(all="ignore"):
            after = after_rise(fit.equation, by_lag, own, horizon, damping)
            bands = pd.concat([pd.DataFrame(summarise(each, level)) for each in (before, after)])
        parts.append(bands.assign(covariate=name, step=range(-before.shape[1], horizon + 1)))
    return joined(fit, parts, ["covariate", "step", "mean", "lower", "upper"])


def at_step(fit: Posterior, name: str, step: int) -> Array:
    """Draws of a driver's response, given that it is in."""
    fit.worked_out.update(_draws_of(fit, [name]))
    by_lag, own, _ = fit.worked_out["response", name]
    return after_rise(fit.equation, by_lag, own, step, fit.design.damping())[:, -1]


def without_belief(fit: Posterior, name: str) -> Array:
    """Draws of a driver's response at the step of its belief, had there been none."""
    if ("without belief", name) not in fit.worked_out:
        design, effect = fit.reported_design, effects_of(fit.equation)[name]
        others = {each: belief for each, belief in fit.equation.beliefs.items() if each != name}
        design = replace(design, equation=replace(design.equation, beliefs=others))
        some = fit.reported.of_units(np.zeros(0, dtype=int)).pooled(_DRAWS)
        gram, rng = gram_at(design, fit.typical), np.random.default_rng(0)
        draws = given_inclusion(gram, fit.typical, fit.tables, effect.indices[0], some, rng)
        step = fit.equation.beliefs[name].step
        fit.worked_out["without belief", name] = effect.response(draws, step, design.damping())[
            :, -1
        ]
    return fit.worked_out["without belief", name]


class _Responses:
    def __init__(self, fit: Posterior) -> None:
        self._fit = fit

    @cached_property
    def _draws(self) -> Parameters:
        return self._fit.reported.of_units(np.zeros(0, dtype=int)).pooled(BAND_DRAWS)

    @cached_property
    def _some(self) -> Parameters:
        return self._draws[np.arange(_DRAWS) * len(self._draws) // _DRAWS]

    @cached_property
    def _own(self) -> Array:
        return self._fit.equation.own_weights(self._some)[:, None]

    @cached_property
    def _gram(self) -> Gram:
        return gram_at(self._fit.reported_design, self._fit.typical)

    @cached_property
    def _leads(self) -> Leads:
        return Leads(self._fit.reported_design, self._fit.inputs, self._fit.typical)

    def draws_of(self, effect: Effect) -> _Weights:
        fit, index, some = self._fit, effect.indices[0], self._some
        rng = np.random.default_rng([fit.sampling.seed or 0, index])
        included = effect.included(self._draws)
        if included.mean() >= _ENOUGH:
            draws = self._draws[included]
        else:
            draws = given_inclusion(self._gram, fit.typical, fit.tables, index, some, rng)
        weights = effect.by_lag(draws, undoing=True), fit.equation.own_weights(draws)
        if (leads := self._leads.pushes(index, clustered=fit.clustered is not None)) is None:
            return _Weights(*weights, np.zeros((_DRAWS, 1)))
        mean, root = leads
        pushes = mean + rng.standard_normal((_DRAWS, len(root))) @ root
        damping = fit.design.damping()
        own = self._own * damping.gains.mean() if damping else self._own
        before = np.pad(respond(fit.equation, own, pushes.cumsum(axis=1)), ((0, 0), (1, 0)))
        return _Weights(*weights, before - before[:, [LEADS]])
