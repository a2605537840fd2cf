"""A driver's answer in two or three sentences, with the numbers that its response curve shows."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_rded.data.phrases import count
from bayes_rded.model.terms import Driver
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.sentences.sizes import (
    PER_CENT,
    goes_with,
    higher_or_lower,
    percent_reading,
)
from bayes_rded.posterior.sentences.words import Words
from bayes_rded.posterior.summaries.response import responses_of
from bayes_rded.posterior.summaries.switches import FEW, switch_of

_LOGARITHM = re.compile(r"(log|ln)[_ .(]", re.IGNORECASE)
_LARGEST_LOG = 50  # a column with larger values was scaled


def clear_steps(fit: Posterior, term: Driver) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Its response from step 0 to its longest lag, and the steps whose bands leave out 0."""
    steps = responses_of(fit, [term.name], term.longest, 0.9).query("step >= 0")
    steps = steps.set_index("step")[["mean", "lower", "upper"]]
    return steps, steps[steps["lower"] * steps["upper"] > 0]


def lasting_rise(fit: Posterior, term: Driver) -> list[str]:
    """At the first step whose band leaves out 0, and at the longest lag."""
    words, rise, (steps, clear) = Words.of(fit), 1.0, clear_steps(fit, term)
    if switch := switch_of(fit, term.name):
        subject = f"Switching {term.name} from off to on"
    elif percent_reading(fit, [term.name]):
        subject, rise = f"A lasting rise of 1% in {term.name}", PER_CENT
    else:
        subject = f"A lasting rise of 1 in {fit.panel.label(term.name)}"
        words = replace(words, plain="")  # no per cents, since the figure has none

    first, last = clear.index[0] if len(clear) else term.longest, term.longest

    def at(step: int) -> str:
        sentence = goes_with(words, *rise * steps.loc[step], when=f" {words.after(step)}")
        if switch and step == last and _named_as_logarithm(fit):
            change = higher_or_lower(steps["mean"][step])
            return f"{sentence[:-1]}, which is {change} if that is a natural logarithm."
        return sentence

    sentences = [f"{subject} {at(first)}"]
    if clear.empty:
        sentences.append("The range holds 0 at every step, so the direction is not settled.")
    elif first < last:
        sentences.append(f"It {at(last)}")
    return sentences


def switchers(fit: Posterior, term: Driver) -> list[str]:
    """How many units a switch's answer rests on."""
    if not (switch := switch_of(fit, term.name)):
        return []
    number = int(switch.switchers(term.longest).sum())
    units = f"{number:,} of {count(len(fit.panel.units), 'unit')}"
    if number > FEW:
        return [f"It rests on the {units} that switch in this period."]
    return [
        f"Only {units} switched in this period, so the range is wide and rough: anything else "
        "that happened there at the time would look the same."
    ]


def _named_as_logarithm(fit: Posterior) -> bool:
    panel, words = fit.panel, Words.of(fit)
    small = np.nanmax(np.abs(panel.response)) < _LARGEST_LOG
    return bool(_LOGARITHM.match(panel.response_name) and small) and not (
        words.relative or words.growth
    )
