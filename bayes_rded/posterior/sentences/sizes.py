"""The size of a linear effect in an analyst's words: in per cent wherever there are logarithms."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bayes_rded.model.derived_terms import Neighbours
from bayes_rded.model.effects import effects_of
from bayes_rded.model.inputs import Inputs
from bayes_rded.model.terms import Driver
from bayes_rded.posterior.bands import BAND_DRAWS
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.sentences.words import Words, number
from bayes_rded.posterior.summaries.long_run import long_run
from bayes_rded.posterior.summaries.switches import switch_of

PER_CENT = np.log(1.01)
_DIFFER = 0.75  # the probability from which units' effects are said to differ


def effect_sizes(fit: Posterior, term: Driver, row: pd.Series) -> list[str]:
    """The time-averaged effect, for a difference that occurs in the data, and in the long run."""
    words, window, name = Words.of(fit), fit.equation.window, term.name
    values = term.source(Inputs(fit.panel, fit.equation.family))
    values = pd.DataFrame(values[:, window.start - term.longest : window.stop])
    shared, logged = name in fit.model.shared, name in fit.panel.logged
    if isinstance(term, Neighbours):
        logged, name = words.relative, "mean among the neighbours"
    sd, rise = values.std(axis=int(shared)).mean(), PER_CENT if logged else 1.0
    switch = switch_of(fit, term.name)
    held = " throughout those delays" * bool(row["spread_probability"] > 0.5)
    effect, sentences = row[["mean", "lower", "upper"]].to_numpy(float), []

    def by(rise: float) -> str:
        return _per_cent(rise) if logged else "1" if rise == 1 else number(rise)

    def higher(rise: float, aside: str = "") -> str:
        article = "An" if name[:1].lower() in "aeiou" and not name[1:2].isdigit() else "A"
        how = f"{by(rise)} higher" if logged else f"higher by {by(rise)}"
        subject = f"Having {name} on" if switch else f"{article} {name} {how}"
        return f"{subject}{held}{aside} {goes_with(words, *rise * effect)}"

    if not (logged or switch) and sd > 0 and not 0.5 < sd < 2:
        typical = "a typical swing" if shared else "a typical gap between units"
        sentences.append(higher(sd, f", {typical},"))
        if words.relative and sd < 1:  # a ratio for a rise that never occurs would be absurd
            rise = sd
    if rise != sd or not sentences:
        sentences.append(higher(rise))
    lasting = long_run(fit, fit.reported.pooled(BAND_DRAWS), [term.name], 0.9, rise)
    quantiles = lasting.quantiles[:, 0]
    if np.isinf(quantiles).any():
        sentences.append("The data leave open whether the difference levels off in the long run.")
    elif np.isnan(quantiles).any():
        sentences += lasting.doubts
    elif quantiles.any() and fit.panel.response_name in effects_of(fit.equation):
        level = lasting.change_in == "level"
        how = ", once the own past has pulled the growth back" * level
        change = "having it on" if switch else f"a lasting rise of {by(rise)}"
        sentences += [
            f"In the long run{how}, {change} " + goes_with(words, *quantiles, level=level)
        ]
    return sentences


def percent_reading(fit: Posterior, names: Collection[str]) -> list[str]:
    """How to read the table's effects, where both sides are logarithms."""
    words = Words.of(fit)
    if not words.relative or words.growth or not {*names} & {*fit.panel.logged}:
        return []
    return [
        f"For a logged driver, that is the % difference in {words.plain} where it is 1% higher."
    ]


def sd_of_unit_effects(fit: Posterior, name: str, probability: float) -> float:
    """How much units' own effects differ, or 0 unless they do with this `probability`."""
    equation, effect = fit.equation, effects_of(fit.equation)[name]
    if not len(equation.varying):
        return 0.0
    sds = fit.reported.effect_spread[..., equation.drivers.index(effect.indices[0])]
    sds = sds[effect.included(fit.reported)]
    if not sds.size or np.mean(sds > 0) < probability:
        return 0.0
    return equation.growth_scale * sds.mean() * abs(effect.term.filters[0].sum())


def units_differ(fit: Posterior, row: pd.Series) -> list[str]:
    """A sentence if a driver is in only because its effect differs between units."""
    term = effects_of(fit.equation)[row["covariate"]].term
    sd = sd_of_unit_effects(fit, term.name, _DIFFER)
    up, down = row["probability_positive"], row["probability_negative"]
    settled = max(up, down) > 0.95 * (up + down)
    if term.width > 1 or sd <= abs(row["mean"]) * (3 if settled else 1):
        return []
    return [
        f"It is in only because units' effects differ, by about {number(sd)} either way: it "
        f"goes with {Words.of(fit).more(True)} in some units and {Words.of(fit).more(False)} in "
        f"others. Its average, {number(row['mean'])}, is near zero."
    ]


def goes_with(
    words: Words, middle: float, *band: float, level: bool = False, when: str = ""
) -> str:
    ends = sorted(band, reverse=bool(middle < 0))
    if words.relative and (level or not words.growth):
        what = f"{words.plain} {higher_or_lower(middle)}" if middle else "no difference"
        listed = map(higher_or_lower, ends)
    elif words.relative:
        what = f"{_more_or_less(100 * middle)} growth per {words.step}, in percentage points"
        listed = map(_more_or_less, 100 * np.array(ends))
    else:
        size = f"in {words.level}" if level else words.size if words.growth else f"in {words.size}"
        gap = _more_or_less(middle) if middle or not size.startswith("in ") else "no difference"
        what, listed = f"{gap} {size}", map(_more_or_less, ends)
    return f"goes with {what}{when} (90% range: {' to '.join(listed)})."


def _per_cent(log_ratio: float) -> str:
    percent = 100 * abs(np.expm1(min(log_ratio, 700)))
    return "1%" if np.isclose(percent, 1) else f"{number(percent)}%"


def higher_or_lower(log_ratio: float) -> str:
    return f"{_per_cent(log_ratio)} {'higher' if log_ratio > 0 else 'lower'}" if log_ratio else "0"


def _more_or_less(value: float) -> str:
    return f"{number(abs(value))} {'more' if value > 0 else 'less'}" if value else "0"
