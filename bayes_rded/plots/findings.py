"""A fit in plain sentences, for a reader who is not a statistician."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.phrases import count, some
from bayes_rded.model.equation import Term
from bayes_rded.plots.drivers import effect_curves
from bayes_rded.plots.style import percent

if TYPE_CHECKING:
    from bayes_rded.posterior.fit import Fit

MOST_FINDINGS = 8
_LIKELY, _UNLIKELY = 0.5, 0.2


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


def overview(fit: Fit) -> list[str]:
    """Which drivers go with the growth, which are left open, and how many show no sign of it."""
    drivers, response = fit.drivers(), fit.panel.response_name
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


def findings(fit: Fit) -> list[Finding]:
    """The drivers that are more likely than not, most probable first."""
    drivers = fit.drivers()
    likely = drivers[drivers["probability"] >= _LIKELY][:MOST_FINDINGS]
    terms = {term.name: term for term in fit.equation.terms if term.role == "driver"}
    curves, lags = effect_curves(fit, simultaneous=True), fit.lags()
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
    word = "Very likely" if probability >= 0.95 else "Likely" if probability >= 0.75 else "Possible"
    return f"{word}: probability {percent(probability)}"


def _direction(fit: Fit, term: Term, row: pd.Series) -> str:
    step, response = fit.panel.grid.step_name, fit.panel.response_name
    if term.distributed:
        when = f"over the next {count(term.reach, step)}"
    else:
        when = f"{count(int(row['lag']), step)} later" if row["lag"] else f"in the same {step}"
    opening = f"Where {term.name} is higher than in other units"
    if row["lower"] <= 0 <= row["upper"]:
        return (
            f"{opening}, the growth of {response} may differ {when}, but on average over the "
            "period the direction is not settled."
        )
    pace = "faster (or fall more slowly)" if row["lower"] > 0 else "more slowly (or fall faster)"
    return f"{opening}, {response} tends to grow {pace} {when}."


def _size(fit: Fit, term: Term, row: pd.Series) -> list[str]:
    step, mean = fit.panel.grid.step_name, row["mean"]
    change = "more" if mean >= 0 else "less"
    ends = sorted((row["lower"], row["upper"]), reverse=mean < 0)
    low, high = (
        f"{number(abs(end))} {'more' if end > 0 else 'less'}" if end else "0" for end in ends
    )
    held = " at all of those lags" if term.distributed else ""
    sentences = [
        f"On average, a value higher by 1{held} goes with {number(abs(mean))} {change} growth per "
        f"{step} (90% range: {low} to {high})."
    ]
    values = fit.panel.covariates[fit.panel.covariate_names.index(term.name)]
    window = fit.equation.window
    spread = pd.DataFrame(values[:, window.start - term.reach : window.stop]).std().mean()
    if spread > 0:
        sentences.append(
            f"A unit typically differs from the average by {number(spread)}, which goes with "
            f"{number(abs(mean) * spread)} per {step}."
        )
    return sentences


def _delay(fit: Fit, term: Term, rows: pd.DataFrame) -> list[str]:
    if term.distributed:
        return []
    if len(term.lags) == 1:
        return ["The delay was set in the model, not learnt from the data."]
    step, lags, shares = fit.panel.grid.step_name, rows["lag"].to_numpy(), rows["probability"]
    best = int(shares.argmax())
    first, last = _shortest_range(shares.to_numpy(), best, 0.9)
    if first == last:
        sentences = [f"The delay is well determined (probability {percent(shares.iloc[best])})."]
    else:
        sentences = [
            f"The delay is uncertain: {lags[best]} is the best guess (probability "
            f"{percent(shares.iloc[best])}), but it could be {lags[first]} to "
            f"{count(lags[last], step)}."
        ]
    if best == len(lags) - 1:
        sentences.append("That is the longest delay that was tried, so the true one may be longer.")
    return sentences


def _shortest_range(shares: Array, around: int, level: float) -> tuple[int, int]:
    """The ends of the shortest run of `shares` that holds index `around` and reaches `level`."""
    total = np.concatenate([[0], np.cumsum(shares)])
    runs = (
        (last - first, total[first] - total[last + 1], first, last)
        for first in range(around + 1)
        for last in range(around, len(shares))
    )
    return min(run for run in runs if -run[1] >= level)[2:]


def _course(fit: Fit, curve: pd.DataFrame) -> list[str]:
    """When the band for the whole curve excludes zero, which searching over times cannot fake."""
    labels = fit.panel.grid.labels(fit.equation.window)
    parts = []
    for pace, sure in (("faster", curve["lower"] > 0), ("slower", curve["upper"] < 0)):
        if sure.all():
            return ["The direction is the same throughout the period."]
        edges = np.flatnonzero(np.diff(sure.to_numpy(), prepend=False, append=False))
        spans = [
            f"at {labels[start]}"
            if stop - start == 1
            else f"from {labels[start]} to {labels[stop - 1]}"
            for start, stop in edges.reshape(-1, 2)
        ]
        if spans:
            parts.append(f"with {pace} growth {some(spans, 3)}")
    if not parts:
        return []
    turn = "The direction changes over time: it" if len(parts) == 2 else "It"
    return [f"{turn} clearly goes {', and '.join(parts)}."]
