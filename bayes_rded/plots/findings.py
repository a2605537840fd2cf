"""A fit in plain sentences, for a reader who is not a statistician."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.phrases import count, some
from bayes_rded.model.design import covariate
from bayes_rded.model.equation import Term
from bayes_rded.plots.drivers import effect_curves
from bayes_rded.plots.style import percent
from bayes_rded.posterior import tables
from bayes_rded.posterior.result import Posterior

MOST_FINDINGS = 8
_SURE, _MOST, _LIKELY, _UNLIKELY = 0.95, 0.9, 0.5, 0.2


@dataclass(frozen=True)
class Finding:
    """What the fit says of one driver."""

    name: str
    certainty: str
    sentences: list[str]


def number(value: float) -> str:
    """Two significant digits, written out unless that would take many zeros."""
    if value and not 1e-5 <= abs(value) < 1e12:
        return f"{value:.1e}"
    rounded = float(f"{value:.2g}") + 0.0
    decimals = max(0, 1 - int(np.floor(np.log10(abs(rounded))))) if rounded else 0
    return f"{rounded:,.{decimals}f}"


def overview(fit: Posterior) -> list[str]:
    """Which drivers go with the growth, which are left open, and how many show no sign of it."""
    drivers, response = tables.drivers(fit), fit.panel.response_name
    if drivers.empty:
        return [f"This model has no drivers, so it describes only the course of {response} itself."]
    kept = {term.name for term in fit.equation.terms if not term.selectable}
    forced, tested = (drivers[drivers["covariate"].isin(kept) == flag] for flag in (True, False))
    probability = tested["probability"]
    likely = tested["covariate"][probability >= _LIKELY]
    undecided = tested[probability.between(_UNLIKELY, _LIKELY, inclusive="left")]
    unlikely = tested["covariate"][probability < _UNLIKELY]
    among = f"Of {count(len(tested), 'candidate driver')}"
    sentences = []
    if len(likely):
        verb = "is" if len(likely) == 1 else "are"
        sentences.append(
            f"{among}, {len(likely)} {verb} more likely than not to be associated with the growth "
            f"of {response}: {some(likely, MOST_FINDINGS)}."
        )
    elif len(tested):
        sentences.append(f"{among}, none is clearly associated with the growth of {response}.")
    if len(forced):
        sentences.append(f"Kept in by the model's settings, untested: {some(forced['covariate'])}.")
    if len(undecided):
        listed = (f"{r.covariate} ({percent(r.probability)})" for r in undecided.itertuples())
        sentences.append(f"Less likely, but not ruled out: {some(listed)}.")
    if len(unlikely):
        sentences.append(
            f"The data give little sign of an association for {some(unlikely)}. "
            "One that is too weak to see is still possible."
        )
    return sentences


def findings(fit: Posterior) -> list[Finding]:
    """The drivers that are more likely than not, most probable first."""
    drivers = tables.drivers(fit)
    likely = drivers[drivers["probability"] >= _LIKELY][:MOST_FINDINGS]
    terms = {term.name: term for term in fit.equation.terms if term.role == "driver"}
    curves, lags = effect_curves(fit, simultaneous=True), tables.lags(fit)
    found = []
    for _, row in likely.iterrows():
        term = terms[row["covariate"]]
        sentences = [
            _direction(fit, term, row),
            *_size(fit, term, row),
            *_delay(fit, term, lags[lags["covariate"] == term.name]),
            *_course(fit, curves[term.name]),
        ]
        found.append(Finding(term.name, _certainty(term, row["probability"]), sentences))
    return found


def _certainty(term: Term, probability: float) -> str:
    if not term.selectable:
        return "Kept in by the settings"
    word = (
        "Very likely" if probability >= _SURE else "Likely" if probability >= 0.75 else "Possible"
    )
    return f"{word}: probability {percent(probability)}"


def _direction(fit: Posterior, term: Term, row: pd.Series) -> str:
    step, response = fit.panel.grid.step_name, fit.panel.response_name
    if term.distributed:
        when = f" over the next {count(term.reach, step)}"
    else:
        when = f"{count(int(row['lag']), step)} later" if row["lag"] else f"in the same {step}"
        when = f" {when}" if row["lag_probability"] >= _MOST else f", perhaps {when}"
    opening = f"Where {term.name} is higher than in other units"
    up, down = row["probability_positive"], row["probability_negative"]
    if row["lower"] <= 0 <= row["upper"] and max(up, down) <= _SURE * (up + down):
        return (
            f"{opening}, the growth of {response} may differ{when}. On average over the period, "
            "the direction is not settled."
        )
    pace = "faster (or fall more slowly)" if up > down else "more slowly (or fall faster)"
    verb = "tends to" if row["probability"] >= _SURE else "may"
    return f"{opening}, {response} {verb} grow {pace}{when}."


def _size(fit: Posterior, term: Term, row: pd.Series) -> list[str]:
    """The time-averaged effect, first for a difference that occurs in the data and then for 1."""
    step, window = fit.panel.grid.step_name, fit.equation.window
    values = covariate(fit.panel, term.name)[:, window.start - term.reach : window.stop]
    spread = pd.DataFrame(values).std().mean()
    held = " throughout those delays" if term.distributed else ""

    def goes_with(difference: float) -> str:
        mean, lower, upper = (difference * row[part] for part in ("mean", "lower", "upper"))
        ends = " to ".join(map(_more_or_less, sorted((lower, upper), reverse=bool(mean < 0))))
        return f"goes with {_more_or_less(mean)} growth per {step} on average (90% range: {ends})."

    sentences = [f"A value higher by 1{held} {goes_with(1)}"]
    if spread > 0 and not 0.5 < spread < 2:
        typical = f"A value higher by {number(spread)}{held}, a typical gap between units,"
        sentences.insert(0, f"{typical} {goes_with(spread)}")
    return sentences


def _more_or_less(value: float) -> str:
    return f"{number(abs(value))} {'more' if value > 0 else 'less'}" if value else "0"


def _delay(fit: Posterior, term: Term, rows: pd.DataFrame) -> list[str]:
    if term.distributed:
        return []
    if len(term.lags) == 1:
        return ["The delay was set in the model, not learnt from the data."]
    lags, shares = rows["lag"].to_numpy(), rows["probability"].to_numpy()
    order = np.argsort(-shares, kind="stable")
    best, needed = order[0], order[: np.searchsorted(np.cumsum(shares[order]), _MOST) + 1]
    if len(needed) == 1:
        sentences = [f"The delay is well determined (probability {percent(shares[best])})."]
    else:
        runs = _runs(np.isin(np.arange(len(lags)), needed))
        runs = runs if len(runs) <= 3 else [(runs[0][0], runs[-1][1])]
        spans = " or ".join(f"{lags[a]}" if a == b else f"{lags[a]} to {lags[b]}" for a, b in runs)
        step = fit.panel.grid.step_name
        sentences = [
            f"The delay is uncertain: it could be {spans} {step}s. The best guess is "
            f"{count(lags[best], step)} (probability {percent(shares[best])})."
        ]
    if best == len(lags) - 1:
        sentences.append("That is the longest delay that was tried, so the true one may be longer.")
    return sentences


def _runs(flags: Array) -> list[tuple[int, int]]:
    """The first and last index of each stretch of true values."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [(start, stop - 1) for start, stop in edges.reshape(-1, 2)]


def _course(fit: Posterior, curve: pd.DataFrame) -> list[str]:
    """When the band for the whole curve excludes zero, which searching over times cannot fake."""
    labels = fit.panel.grid.labels(fit.equation.window)
    parts = []
    for pace, sure in (("faster", curve["lower"] > 0), ("slower", curve["upper"] < 0)):
        if sure.all():
            return ["The direction is the same throughout the period."]
        spans = [
            f"at {labels[first]}" if first == last else f"from {labels[first]} to {labels[last]}"
            for first, last in _runs(sure.to_numpy())
        ]
        if spans:
            parts.append(f"with {pace} growth {some(spans, 3)}")
    if not parts:
        return []
    turn = "The direction changes over time: it" if len(parts) == 2 else "It"
    return [f"{turn} clearly goes {', and '.join(parts)}."]
