"""All that serves only fits that earlier releases saved: their migration, and their old rules."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.backlogs import Reports, read_reports
from bayes_rded.data.panel import Panel
from bayes_rded.data.phrases import quoted
from bayes_rded.model.effects import Effect
from bayes_rded.model.equation import Equation
from bayes_rded.model.families import Count
from bayes_rded.model.lag_prior import LagPrior
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.priors import CARRIED_ON
from bayes_rded.model.terms import Term

Saved = dict[str, Any]
_MOST_UNSETTLED = 0.05  # of the draws


def migrate(saved: Saved, version: int) -> None:
    """Bring a description of an earlier format up to this one, in place."""
    for step in (_from_format_1, _from_format_2, _from_format_3)[version - 1 :]:
        step(saved)


def _from_format_1(saved: Saved) -> None:
    """Units were identical, delays single, and every response a level: an accumulated one too."""
    switches = "baseline wander rhythm factors group_shocks unit_effects reading_error"
    for holder in (saved["model"], saved["equation"]):
        holder["drift"] |= dict.fromkeys(switches.split(), False)
    saved["model"] |= {"spread": False, "nonlinear": [], "shared": []}
    saved["panel"] |= {"response_kind": "level", "cumulative": False, "logged": [], "levels": {}}
    saved["panel"] |= {"group_name": None, "groups": []}
    saved["equation"] |= {"response": "level", "parts": [], "groups": []}
    saved["checks"] = None
    kinds = {"intercept": "cycle", "periodic": "cycle", "own": "own past", "driver": "driver"}
    for term in saved["equation"]["terms"]:
        term |= {"kind": kinds[term["role"]], "spreads": [], "centre": [term["centre"]]}


def _from_format_2(saved: Saved) -> None:
    """Every curve moved, no delay had a rebound, and every fit came from a sampler."""
    equation = saved["equation"]
    saved |= {"doubts": [], "detectable": {}, "variants": None, "remarks": []}
    saved["model"] |= dict.fromkeys(("rebound", "steady", "quiet_centre", "second_delay"), False)
    saved["model"] |= {"modifier": [], "neighbours": None}
    equation["terms"] = [term | {"usual_share": 0.0} for term in equation["terms"]]
    shapes = len(equation["basis"]["shapes"])
    equation["basis"] |= {"movements": [1.0] * shapes, "shape_prior": [1 / shapes] * shapes}
    # Early files of this format lack these.
    lacking: Saved = {"exposure_name": None, "keep_backlogs": False, "conventions": {}}
    saved["panel"] = lacking | saved["panel"]
    equation["parts"] = [{"fades": False, "opening": False} | part for part in equation["parts"]]
    saved["equation"] = {
        "run_in": 0,
        "idle": [],
        "hasty": equation["response"] == "count",
    } | equation


def _from_format_3(saved: Saved) -> None:
    """Shapes were fixed and alike in all units, and a logged amount's noise read its logarithm."""
    saved["model"] |= {"free_surface": False, "clustered": False, "automatic": [], "between": []}
    saved["model"] |= {"positive": [], "negative": [], "prior": {}}
    panel = saved["panel"]
    panel["between"] = []
    panel["drop_backlogs"] = panel["response_kind"] == "count" and not panel["keep_backlogs"]
    saved["equation"] |= {"older": True, "attendance": [], "units": [], "logged": False}
    for term in saved["equation"]["terms"]:
        term |= {"delay_prior": term["lag_prior"], "roots": [], "covariances": [], "further": 0}
        term |= {"gains": [[1.0]], "growth_prior": [1.0], "still": [], "between": False}
        term["carried_on"] = CARRIED_ON


class HastyCount(Count):
    """Format 2 took every leap for a backlog, before later counts had fallen back."""

    def reports(self, panel: Panel) -> Reports:
        return read_reports(panel, hasty=True)


def as_read_today(equation: Equation) -> Equation:
    hasty = isinstance(equation.family, HastyCount)
    return replace(equation, family=Count()) if hasty else equation


def outdated(equation: Equation, panel: Panel) -> list[str]:
    """What is known to be wrong with the fit."""
    known = panel.until(equation.window[-1])
    if isinstance(equation.family, HastyCount) and (leaps := read_reports(known).leaps).any():
        units = np.array(panel.units)[leaps.any(axis=1)]
        return [
            "This fit was made by an earlier release, which took a count for a backlog before "
            f"later ones had fallen back. It left out such a count for {quoted(units)}. Forecasts "
            "now start from it; fit again to learn from it too."
        ]
    if not panel.accumulated or equation.family.kind != "level":
        return []
    return [
        "This fit was made by an earlier release, which paired each driver with the next step's "
        "amount of an accumulated response. Its lags are one short, and it could not find an "
        "effect in the same step. Fit again to correct that."
    ]


class Rebounding(LagPrior):
    """In format 3, a shape could take some of its effect back. That is no part of its size."""

    def total(self, taps: Array, options: Array) -> Array:
        first = taps[np.arange(len(taps)), :, self.peaks[options]]
        return np.where(_rebounds(self)[options, None], first, taps.sum(axis=2))


def _rebounds(delay: LagPrior) -> Array:
    return delay.profiles.min(axis=1) < 0


def has_rebound(term: Term, chances: Array) -> bool:
    """Whether that is likelier than not, at these chances of its options."""
    return bool(chances @ _rebounds(term.delay) > 0.5)


def mean_delays(term: Term, delays: Array, peaks: Array) -> Array:
    """That of a shape with a rebound is its peak."""
    rebounding = isinstance(term.delay, Rebounding)
    return np.where(_rebounds(term.delay), peaks, delays) if rebounding else delays


def long_run(
    effect: Effect, draws: Parameters, push: Array, lasting: Array, ends: list[float]
) -> Array:
    """A rebound could all but cancel an own past that never settles. Where most draws settle, the
    others count as endless, so that a band may have an open end.
    """
    lost = np.isnan(lasting)
    if lost.mean() <= _MOST_UNSETTLED:
        return np.quantile(lasting[~lost], ends)
    if lost.mean() >= 0.5 or not _rebounds(effect.term.delay).any():
        return np.full(len(ends), np.nan)
    sign = np.sign(np.where(push == 0, effect.average(draws), push)).astype(int)
    return np.quantile(
        np.where(lost, np.choose(sign + 1, (-np.inf, 0.0, np.inf)), lasting), ends, method="nearest"
    )


def long_run_doubts(effect: Effect, lasting: Array, quantiles: Array) -> list[str]:
    if not np.isnan(quantiles[0]):
        return []
    return [
        f"The own past does not settle after a change in {np.isnan(lasting).mean():.0%} of the "
        f"draws, so there is no long-run effect to report for {effect.term.name!r}."
    ]
