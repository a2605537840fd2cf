"""Set the findings against rivals: placebos, the drivers' future and distant past, and curves."""

from collections.abc import Hashable, Iterator

import numpy as np
from scipy.special import expit, logit

from bayes_rded.arrays import Array
from bayes_rded.checks.outcome import TRY_DEFAULT, Outcome, Subject
from bayes_rded.checks.probes import Probes, probe
from bayes_rded.data.phrases import count
from bayes_rded.model.terms import Driver
from bayes_rded.posterior import tables

_PLACEBOS = 12
_BEYOND = 3  # steps tried on either side of the lags
_STRONG = 7.0  # a log Bayes factor that chance gives about once in ten thousand tries
_CERTAIN = 0.999
_CLIP = 3.0  # standard deviations, so that a few outliers do not pass for a curve


def rival_checks(subject: Subject) -> Iterator[Outcome]:
    series = dict(_series(subject))
    if not series:
        return
    probes = Probes(subject, series)
    yield _placebos(subject, probes)
    for index, term in subject.drivers.items():
        if ("lead", index) in series:
            yield _leads(subject, probes, index, term)
        if ("square", index) in series:
            yield _curvature(
                probes, index, term, [p for p in ("square", "cube") if (p, index) in series]
            )
        if ("longer", index) in series:
            yield _longest_lag(subject, probes, index, term)
        if index in subject.found and term.selectable:
            yield _sensitivity(subject, probes, index, term)


def _series(subject: Subject) -> Iterator[tuple[Hashable, Array]]:
    fit, design, rng = subject.fit, subject.fit.design, subject.rng
    ranked = sorted(subject.drivers.values(), key=lambda t: -subject.table["probability"][t.name])
    numeric = [(term, values) for term in ranked if (values := subject.column(term)) is not None]
    for number in range(_PLACEBOS * bool(numeric)):
        term, values = numeric[number // 2 % len(numeric)]
        shared = term.name in fit.model.shared
        if number % 2 or shared:
            values = np.roll(values, round(values.shape[1] * rng.uniform(0.3, 0.7)), axis=1)
        else:  # each unit gets another's series
            order = rng.permutation(len(values))
            values = values[np.roll(order, 1)[np.argsort(order)]]
        yield ("placebo", number), probe(design, values, _lags(term), shared=shared)
    for index, term in subject.drivers.items():
        values, shared = subject.column(term), term.name in fit.model.shared
        if values is None:
            continue
        yield ("lead", index), probe(design, values, range(-_BEYOND, 0), shared=shared)
        if index in subject.found and (term.distributed or len(term.lags) > 1):
            longer = range(term.longest + 1, term.longest + 1 + _BEYOND)
            yield ("longer", index), probe(design, values, longer, shared=shared)
        if term.name not in fit.model.nonlinear and len(np.unique(values[np.isfinite(values)])) > 2:
            standard = np.clip((values - np.nanmean(values)) / np.nanstd(values), -_CLIP, _CLIP)
            for name, power in (("square", 2), ("cube", 3))[: 1 + (index in subject.found)]:
                yield (
                    (name, index),
                    probe(design, _unexplained(standard, power), _lags(term), shared=shared),
                )


def _lags(term: Driver) -> range:
    return range(term.lags[0], term.longest + 1)


def _unexplained(values: Array, power: int) -> Array:
    """A power of the values, less its straight line."""
    seen = values[np.isfinite(values)]
    return values**power - np.polyval(np.polyfit(seen, seen**power, 1), values)


def _placebos(subject: Subject, probes: Probes) -> Outcome:
    odds = [probes.evidence(("placebo", n)) + probes.log_prior_odds for n in range(_PLACEBOS)]
    included = int(np.sum(np.array(odds) > 0))
    detail = (
        f"{included} of {_PLACEBOS} series that cannot matter, shuffled among units or shifted in "
        "time, would be included."
    )
    if included < 2:
        return Outcome("placebos", "", True, detail)
    remedy = (
        "Try --group (group=), --period (periods=) or a larger --basis-size (basis_size=)"
        if subject.fit.equation.drift.baseline
        else f"{TRY_DEFAULT}, whose units may differ"
    )
    cause = "So any finding may be chance: the noise has a pattern that the model lacks."
    return Outcome("placebos", "", False, f"{detail} {cause} {remedy}.")


def _leads(subject: Subject, probes: Probes, index: int, term: Driver) -> Outcome:
    future, past = probes.evidence(("lead", index), index), probes.own_evidence(index)
    if future < max(past, 0) + _STRONG:
        return Outcome("leads", term.name, True, "Its future explains no more than its past.")
    remedy = "Treat its finding, or the lack of one, as feedback or a common cause"
    if subject.fit.equation.response.lead:
        remedy = (
            "If the response is a value for each step, try --response-kind amount "
            '(response_kind="amount")'
        )
    detail = (
        f"The future of {term.name!r} explains the response better than its past does. The "
        f"response may be of another kind, or act on it, or both may follow something else. "
        f"{remedy}."
    )
    return Outcome("leads", term.name, False, detail)


def _curvature(probes: Probes, index: int, term: Driver, powers: list[str]) -> Outcome:
    if max(probes.evidence((power, index)) for power in powers) < _STRONG:
        return Outcome("curvature", term.name, True, "A curve in it adds nothing.")
    detail = (
        f"The response bends with {term.name!r}, so a straight line misstates its effect or misses "
        f"it. Try --nonlinear {term.name!r} (nonlinear=[{term.name!r}])."
    )
    return Outcome("curvature", term.name, False, detail)


def _longest_lag(subject: Subject, probes: Probes, index: int, term: Driver) -> Outcome:
    shares = tables.delays(subject.fit).query("covariate == @term.name")["mean"].abs()
    if shares.iloc[-1] < shares.max() / 4 or probes.evidence(("longer", index)) < _STRONG:
        return Outcome("longest lag", term.name, True, "Its delay ends within the lags tried.")
    longest = count(term.longest, subject.fit.panel.grid.step_name)
    detail = (
        f"The delay of {term.name!r} piles up at {longest}, and longer ones explain more. Raise "
        "--max-lag (max_lag=)."
    )
    return Outcome("longest lag", term.name, False, detail)


def _sensitivity(subject: Subject, probes: Probes, index: int, term: Driver) -> Outcome:
    """Where its inclusion is all but certain, its odds come from the tables at the few draws."""
    fit, probability = subject.fit, subject.table["probability"][term.name]
    evidence = [probes.own_evidence(index, scale) for scale in (1, 0.5, 2)]
    odds = logit(min(probability, _CERTAIN))
    if probability > _CERTAIN:
        if any(fit.equation.varied(draw)[index] for draw, _ in subject.states):
            return Outcome("sensitivity", term.name, True, "Units' own effects hold it in.")
        odds = max(odds, evidence[0] + probes.log_prior_odds)
    least = expit(odds + min(-np.log(2), *(value - evidence[0] for value in evidence)))
    detail = (
        f"With the prior's scale or odds halved or doubled, its inclusion is at least {least:.2f}."
    )
    if least >= 0.5:
        return Outcome("sensitivity", term.name, True, detail)
    remedy = "Compare fits at other values of prior_scale and prior_inclusion."
    return Outcome(
        "sensitivity",
        term.name,
        False,
        f"The finding of {term.name!r} rests on the prior. {detail} {remedy}",
    )
