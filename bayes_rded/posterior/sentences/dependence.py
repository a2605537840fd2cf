"""Sentences on an effect that depends on another column, and on a delay that depends on a value."""

import numpy as np
import pandas as pd

from bayes_rded.model.derived_terms import Modifier
from bayes_rded.model.effects import effects_of
from bayes_rded.model.inputs import Inputs
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.sentences.words import Words, modifier_label, number
from bayes_rded.posterior.summaries.delays import has_second_delay
from bayes_rded.posterior.summaries.modifiers import modifiers

_SIDES = {"high": 0.99, "low": 0.01}  # quantiles of the driver
_MOST = 0.8  # of the effect


def modified_sizes(fit: Posterior, term: Modifier) -> list[str]:
    rows, by = modifiers(fit).query("term == @term.name"), modifier_label(fit, term)

    def at(row: pd.Series) -> str:
        value = repr(row["value"]) if term.labels else number(row["value"])
        band = f"{number(row['lower'])} to {number(row['upper'])}"
        return f"Where that is {value}, the effect is {number(row['mean'])} (90% range: {band})."

    ends = rows.loc[[rows["mean"].idxmin(), rows["mean"].idxmax()]]
    driver, size = fit.panel.label(term.driver), Words.of(fit).size
    return [
        f"The difference in {size} that goes with {driver} higher by 1 depends on {by}.",
        *(at(row) for _, row in ends.iterrows()),
    ]


def delays_by_side(fit: Posterior, name: str) -> list[str]:
    """When the effect of a high and of a low value comes, if a driver has two delays.

    Each is set against the value at which the shape is least, or else greatest, if that lies
    between them. Only the lags that go the way of the whole count.
    """
    effect, words = effects_of(fit.equation)[name], Words.of(fit)
    if not has_second_delay(fit, effect):
        return []
    values = np.nanquantile(
        Inputs(fit.panel, fit.equation.family).column(name),
        np.linspace(_SIDES["high"], _SIDES["low"], 51),
    )
    surface = effect.surface(fit.reported.pooled(1000), values).mean(axis=0)
    turns = [
        at
        for at in (surface.sum(axis=1).argmin(), surface.sum(axis=1).argmax())
        if 0 < at < len(values) - 1
    ]
    middle = turns[0] if turns else len(values) // 2
    shown = np.exp(values) if name in fit.panel.logged else values
    sentences = [f"Its delay depends on its value. Set against {number(shown[middle])}:"]
    for side, at in zip(_SIDES, (0, -1), strict=True):
        by_lag = surface[at] - surface[middle]
        shares = np.cumsum((by_lag * np.sign(by_lag.sum())).clip(0))
        first, last = np.searchsorted(shares, shares[-1] * np.array([1 - _MOST, 1 + _MOST]) / 2)
        when = (
            words.after(first) if first == last else f"at lags of {first} to {last} {words.step}s"
        )
        sentences.append(
            f"a {side} value, {number(shown[at])}, goes with a difference of "
            f"{number(by_lag.sum())} in {words.size}, most of it {when}"
        )
    return [f"{sentences[0]} {'; '.join(sentences[1:])}."]
