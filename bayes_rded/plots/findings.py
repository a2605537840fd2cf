"""A fit in plain sentences, for a reader who is not a statistician."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.phrases import count, some
from bayes_rded.model.derived_terms import Modifier, Neighbours
from bayes_rded.model.effects import effects_of
from bayes_rded.model.terms import Driver, Term
from bayes_rded.plots import headlines
from bayes_rded.plots.drivers import effect_curves
from bayes_rded.plots.style import percent
from bayes_rded.posterior.bands import BAND_DRAWS
from bayes_rded.posterior.older_fits import has_rebound
from bayes_rded.posterior.result import Posterior, failures
from bayes_rded.posterior.sentences.absences import absences
from bayes_rded.posterior.sentences.dependence import delays_by_side, modified_sizes
from bayes_rded.posterior.sentences.growth import arms, bend
from bayes_rded.posterior.sentences.robustness import under_other_models
from bayes_rded.posterior.sentences.sizes import effect_sizes, sd_of_unit_effects, units_differ
from bayes_rded.posterior.sentences.words import Words, number
from bayes_rded.posterior.summaries import tables
from bayes_rded.posterior.summaries.delays import (
    delay_profile,
    has_second_delay,
    is_undone,
    option_probabilities,
)
from bayes_rded.posterior.summaries.switches import switch_of

MOST_FINDINGS = 8
_SURE, _MOST, _LIKELY, _UNLIKELY = 0.95, 0.9, 0.5, 0.2


@dataclass(frozen=True)
class Finding:
    """What the fit says of one driver."""

    name: str
    certainty: str
    headline: list[str]  # two or three sentences
    sentences: list[str]  # all else
    doubts: list[str]  # its own failed checks


def overview(fit: Posterior) -> list[str]:
    """Which drivers go with the response, which are left open, and what could have been missed."""
    drivers, words = tables.drivers(fit), Words.of(fit)
    if drivers.empty:
        return [
            f"This model has no drivers, so it describes only the course of {words.name} itself.",
            *bend(fit),
        ]
    kept = {term.name for term in fit.equation.of_kind(Driver).values() if not term.selectable}
    forced, tested = (drivers[drivers["covariate"].isin(kept) == flag] for flag in (True, False))
    probability = tested["probability"]
    likely = tested["covariate"][probability >= _LIKELY]
    undecided = tested[probability.between(_UNLIKELY, _LIKELY, inclusive="left")]
    among = f"Of {count(len(tested), ('other ' if kept else '') + 'candidate driver')}"
    opening = _forced(fit, list(forced["covariate"]))
    if len(likely):
        verb = "is" if len(likely) == 1 else "are"
        opening.append(
            f"{among}, {len(likely)} {verb} more likely than not to be associated with "
            f"{words.outcome}: {some(likely, MOST_FINDINGS)}."
        )
    elif len(tested):
        opening.append(f"{among}, none is clearly associated with {words.outcome}.")
    sentences = [" ".join(opening)]
    if len(undecided):
        listed = (f"{r.covariate} ({percent(r.probability)})" for r in undecided.itertuples())
        sentences.append(f"Less likely, but not ruled out: {some(listed)}.")
    for name in tested["covariate"][probability < _LIKELY]:
        sentences += [f"{name}: {each}" for each in under_other_models(fit, name)]
    return [*sentences, *bend(fit), *absences(fit, drivers)]


def _forced(fit: Posterior, names: list[str]) -> list[str]:
    """Those that the settings keep in, by the last step of their response that is clear."""
    terms = {term.name: term for term in fit.equation.of_kind(Driver).values()}
    words, kinds = Words.of(fit), dict[str, list[str]]()
    for name in names:
        clear = headlines.clear_steps(fit, terms[name])[1]["mean"]
        kind = f"no clear association with {words.outcome}"
        if not _is_linear(terms[name]):
            kind = "what is described below"
        elif len(clear):
            more, response = (
                words.more(clear.iloc[-1] > 0),
                words.name.removeprefix(f"the {words.ratio} of "),
            )
            kind = f"an association with {more} of {response}"
        kinds.setdefault(kind, []).append(name)
    clauses = [
        f"{some(each, MOST_FINDINGS)} {'shows' if len(each) == 1 else 'show'} {kind}"
        for kind, each in kinds.items()
    ]
    return [f"Kept in by the settings, {'; '.join(clauses)}."] if clauses else []


def _is_linear(term: Driver) -> bool:
    straight = term.distributed or term.width == 1
    return straight and not (term.between or isinstance(term, Modifier))


def findings(fit: Posterior) -> list[Finding]:
    """The drivers that are more likely than not, most probable first."""
    drivers = tables.drivers(fit)
    likely = drivers[drivers["probability"] >= _LIKELY][:MOST_FINDINGS]
    terms = {term.name: term for term in fit.equation.of_kind(Driver).values()}
    curves, lags = effect_curves(fit, simultaneous=True), tables.lags(fit)
    found = []
    for _, row in likely.iterrows():
        term = terms[row["covariate"]]
        linear, delay = _is_linear(term), delays_by_side(fit, term.name)
        if not delay and row["spread_probability"] > _LIKELY:
            delay = _spread(fit, term)
        delay = delay or _delay(fit, term, lags[lags["covariate"] == term.name])
        if term.between:
            headline, sentences = arms(fit, term, row), _movement(row)
        elif linear:
            headline = units_differ(fit, row) or headlines.lasting_rise(fit, term)
            third, *sentences = [*headlines.switchers(fit, term), *delay]
            headline.append(third)
            sentences += [_direction(fit, term, row), *effect_sizes(fit, term, row)]
        else:
            shape = modified_sizes(fit, term) if isinstance(term, Modifier) else None
            told = [*(shape or _shape(fit, term, row)), *delay]
            headline, sentences = told[:3], told[3:]
        if "points" in row and term.width == 1:
            headline.insert(1, _points(fit, term, row))
        sentences += [] if term.between else _carrying(fit, term)
        sentences += _movement(row) if linear else []
        sentences += [*_course(fit, curves[term.name]), *_differences(fit, term)] if linear else []
        sentences += under_other_models(fit, term.name)
        certainty = _certainty(term, row["probability"], doubted=_doubted(fit, term))
        found.append(Finding(term.name, certainty, headline, sentences, failures(fit, term.name)))
    return found


def _points(fit: Posterior, term: Term, row: pd.Series) -> str:
    size, lower, upper = (number(row[f"points{end}"]) for end in ("", "_lower", "_upper"))
    per = "from off to on" if switch_of(fit, term.name) else "for each unit of a small rise"
    return (
        f"The odds ratio is {number(row['odds_ratio'])}, and the probability differs by {size} "
        f"points {per} (90% range: {lower} to {upper})."
    )


def _doubted(fit: Posterior, term: Term) -> bool:
    return bool(failures(fit, term.name) or failures(fit, ""))


def _certainty(term: Term, probability: float, *, doubted: bool) -> str:
    if doubted and term.selectable:
        return f"In doubt, since a check failed; by the model alone, {percent(probability)}"
    if not term.selectable:
        return "Kept in by the settings"
    word = (
        "Very likely" if probability >= _SURE else "Likely" if probability >= 0.75 else "Possible"
    )
    return f"{word}: probability {percent(probability)}"


def _when(fit: Posterior, term: Term, row: pd.Series) -> str:
    words = Words.of(fit)
    two = has_second_delay(fit, effects_of(fit.equation)[term.name])
    if two or row["spread_probability"] > _LIKELY or not row["lag_probability"] > _LIKELY:
        return f" over the {words.step}s that follow"
    return (
        f"{' ' if row['lag_probability'] >= _MOST else ', perhaps '}{words.after(int(row['lag']))}"
    )


def _direction(fit: Posterior, term: Term, row: pd.Series) -> str:
    words, when, name = Words.of(fit), _when(fit, term, row), fit.panel.label(term.name)
    opening = f"Where {name} is higher than in other units"
    if isinstance(term, Neighbours):
        opening = f"When {words.name} has been high among a unit's neighbours"
    elif term.name in fit.model.shared:
        opening = f"When {name} is higher"
    elif fit.equation.error_model.baseline:
        opening = f"When {name} is unusually high for a unit, beside the others"
    up, down = row["probability_positive"], row["probability_negative"]
    if row["lower"] <= 0 <= row["upper"] and max(up, down) <= _SURE * (up + down):
        return (
            f"{opening}, {words.outcome} may differ{when}. On average over the period, "
            "the direction is not settled."
        )
    verb = "tends to" if row["probability"] >= _SURE and not _doubted(fit, term) else "may"
    return f"{opening}, {words.name} {verb} {words.direction(up > down)}{when}."


def _shape(fit: Posterior, term: Term, row: pd.Series) -> list[str]:
    """A nonlinear or text driver, at its highest and lowest, where those differ from its origin."""
    words, rows = Words.of(fit), tables.shapes(fit).query("term == @term.name")
    text, origin = term.name in fit.panel.levels, rows.loc[rows["mean"].abs().idxmin(), "value"]
    spell = (lambda value: repr(str(value))) if text else number
    verb = "tends to" if row["probability"] >= _SURE and not _doubted(fit, term) else "may"
    sentences = [
        f"With the value of {term.name}, {words.outcome} {verb} differ{_when(fit, term, row)}. The "
        f"figures compare with its {'commonest' if text else 'median'} value, {spell(origin)}."
    ]
    for _, end in rows.loc[[rows["mean"].idxmax(), rows["mean"].idxmin()]].iterrows():
        if end["lower"] * end["upper"] > 0:
            band = " to ".join(number(end[part]) for part in ("lower", "upper"))
            sentences.append(
                f"At {spell(end['value'])}, the difference in {words.size} is "
                f"{number(end['mean'])} (90% range: {band})."
            )
    return sentences


def _spread(fit: Posterior, term: Term) -> list[str]:
    effect, words = effects_of(fit.equation)[term.name], Words.of(fit)
    profile = delay_profile(fit, effect, fit.reported.pooled(BAND_DRAWS), _MOST)
    lower, upper = map(words.delay, profile.mean_delay_band)
    largest = profile.table.loc[profile.table["mean"].abs().idxmax()]
    when = words.after(int(largest["lag"]))
    sentences = [
        f"The delay is spread out, with a mean of {words.delay(profile.mean_delay)} {words.step}s "
        f"(90% range: {lower} to {upper}).",
        (
            f"The largest share, {largest['mean']:.0%}, comes {when}."
            if 0 <= largest["mean"] <= 1
            else f"The largest part comes {when}, and other delays pull the other way."
        ),
    ]
    if profile.table["mean"].iloc[-1] > largest["mean"] / 2 > 0:
        sentences.append("Much of it comes at the longest delay that was tried, so it may run on.")
    return sentences


def _carrying(fit: Posterior, term: Term) -> list[str]:
    effect = effects_of(fit.equation)[term.name]
    if is_undone(fit, effect):
        return ["The response's own past probably does not carry the difference further."]
    if not has_rebound(effect.term, option_probabilities(fit, effect)):
        return []
    return [
        f"The size above is that of the first {Words.of(fit).step}. It does not build up as the "
        "response's own past alone would have it; the figure of a lasting rise shows its course.",
    ]


def _movement(row: pd.Series) -> list[str]:
    if _UNLIKELY < row["varies"] < 1 - _UNLIKELY or np.isnan(row["varies"]):
        return ["The data leave open whether its strength changes over time."]
    if row["varies"] > _LIKELY:
        return [f"Its strength changes over time (probability {percent(row['varies'])})."]
    return [f"Its strength is about constant (probability {percent(1 - row['varies'])})."]


def _differences(fit: Posterior, term: Term) -> list[str]:
    if not (size := sd_of_unit_effects(fit, term.name, _MOST)):
        return []
    return [
        f"These are the average unit's figures. "
        f"Units' own effects differ from it by about {number(size)}."
    ]


def _delay(fit: Posterior, term: Term, rows: pd.DataFrame) -> list[str]:
    if len(term.lags) == 1:
        return ["The delay was set in the model, not learnt from the data."]
    lags, shares = rows["lag"].to_numpy(), rows["probability"].to_numpy()
    order = np.argsort(-shares, kind="stable")
    best, needed = order[0], order[: np.searchsorted(np.cumsum(shares[order]), _MOST) + 1]
    if len(needed) == 1:
        when, chance = Words.of(fit).after(lags[best]), percent(shares[best])
        sentences = [f"The delay is well determined: it comes {when} (probability {chance})."]
    else:
        runs = _runs(np.isin(np.arange(len(lags)), needed))
        runs = runs if len(runs) <= 3 else [(runs[0][0], runs[-1][1])]
        spans = " or ".join(f"{lags[a]}" if a == b else f"{lags[a]} to {lags[b]}" for a, b in runs)
        step = fit.panel.grid.step_name
        sentences = [
            f"The delay is uncertain: the lag could be {spans} {step}s.",
            f"The best guess is {Words.of(fit).after(lags[best])} (probability "
            f"{percent(shares[best])}).",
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
    for up, sure in ((True, curve["lower"] > 0), (False, curve["upper"] < 0)):
        if sure.all():
            return ["The direction is the same throughout the period."]
        spans = [
            f"at {labels[first]}" if first == last else f"from {labels[first]} to {labels[last]}"
            for first, last in _runs(sure.to_numpy())
        ]
        if spans:
            parts.append(f"with {Words.of(fit).more(up)} {some(spans, 3)}")
    if not parts:
        return []
    turn = "The direction changes over time: it" if len(parts) == 2 else "It"
    return [f"{turn} clearly goes {', and '.join(parts)}."]
