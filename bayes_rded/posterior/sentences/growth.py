"""What a growth study asks: how arms compare, and how growth bends with size."""

import pandas as pd

from bayes_rded.model.terms import Bend, Term
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.sentences.sizes import goes_with
from bayes_rded.posterior.sentences.words import Words, number
from bayes_rded.posterior.summaries import tables

COMPARED = "It rests on comparing units, and so on how they were assigned."
_BAND = ["mean", "lower", "upper"]


def arms(fit: Posterior, term: Term, row: pd.Series) -> list[str]:
    """A column that is constant within units, given its `row` of the drivers' table."""
    words, name = Words.of(fit), term.name
    alike = f"At the same {words.plain or words.name}, " * bool(fit.equation.family.carry)
    if name not in fit.panel.levels:
        subject = f"{alike}{'a' if alike else 'A'} unit with {fit.panel.label(name)} higher by 1"
        return [f"{subject} {goes_with(words, *row[_BAND])}", COMPARED]
    rows = tables.shapes(fit).query("term == @name").set_index("value")[_BAND]
    origin = rows.abs().sum(axis=1).idxmin()
    opening = f"{alike}{'and beside' if alike else 'Beside'} {origin!r}:"
    each = [f"{arm!r} {goes_with(words, *band)}" for arm, band in rows.drop(origin).iterrows()]
    return [" ".join([opening, *each]), COMPARED]


def bend(fit: Posterior) -> list[str]:
    """A nonlinear response, at its lowest and highest values."""
    if not fit.equation.of_kind(Bend):
        return []
    words, name = Words.of(fit), fit.panel.response_name
    rows = tables.shapes(fit).query("term == @name").set_index("value")[_BAND]
    origin = number(float(rows.abs().sum(axis=1).idxmin()))
    ends = [
        f"One of {number(rows.index[end])} {goes_with(words, *rows.iloc[end])}" for end in (0, -1)
    ]
    return [
        f"Beside a latest {name} of {origin}, the median: o{' '.join(ends)[1:]} This compares "
        "units at the same time, so what all share with age is not counted."
    ]
