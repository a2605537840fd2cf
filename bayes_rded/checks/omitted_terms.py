"""Terms that the model lacks: a driver's future, a curve in it, and its longer lags.

Each is tried beside a typical draw's terms, with errors from leaving out each unit. A check's
`CHANCE` of a false alarm is shared among its drivers.
"""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtrc, ndtr

from bayes_rded.arrays import Array
from bayes_rded.checks.outcome import CHANCE, Outcome, Subject
from bayes_rded.data.phrases import count
from bayes_rded.inference.gaussian.leaving_out import LeavingOut
from bayes_rded.inference.leads import LEADS, Leads
from bayes_rded.inference.staggered import later_growth
from bayes_rded.model.terms import Driver
from bayes_rded.posterior.sentences.words import Words, number
from bayes_rded.posterior.summaries import tables
from bayes_rded.posterior.summaries.response import responses_of
from bayes_rded.posterior.summaries.switches import switch_of

_BEYOND, _RUN_UP = 3, 6  # lags that are tried past the longest; steps of a pre-trend
_CLIP = 3.0  # standard deviations, so that a few outliers do not pass for a curve


def omitted_terms(subject: Subject) -> Iterator[Outcome]:
    fit = subject.fit
    leads = Leads(fit.reported_design, fit.inputs, fit.typical) if subject.drivers else None
    for index, term in subject.drivers.items():
        assert leads
        yield from _leads(subject, leads, index, term)
        if (values := subject.column(term)) is None or term.between:
            continue
        if term.name not in fit.model.nonlinear and len(np.unique(values[np.isfinite(values)])) > 2:
            yield _curvature(subject, index, term, values)
        if index in subject.found and (term.distributed or len(term.lags) > 1):
            yield _longest_lag(subject, index, term, values)


def _leads(subject: Subject, leads: Leads, index: int, term: Driver) -> Iterator[Outcome]:
    """Wald's test of the steps before the rise, if the panel can tell of them."""
    if (pushes := leads.pushes(index, clustered=True)) is None:
        return
    mean, root = pushes
    chance = chdtrc(LEADS, mean @ np.linalg.pinv(root.T @ root, hermitian=True) @ mean)
    switch = switch_of(subject.fit, term.name)
    allowed = CHANCE["leads"] * subject.share(index) / (2 if switch else 1)
    if chance > allowed and not (switch and _stands_out(subject, _run_up(subject, term), allowed)):
        detail = "It shows no pre-trend" if switch else "The steps before a rise in it are near 0"
        yield Outcome("leads", term.name, True, f"{detail} (p = {chance:.2g}).")
        return
    words, steps = Words.of(subject.fit), responses_of(subject.fit, [term.name], 0, 0.9)
    sizes = " and ".join(map(number, steps["mean"][:LEADS]))
    evidence = f"steps -3 and -2 are {sizes}, where both should be 0 (p = {chance:.1g})"
    if chance > allowed:
        evidence = f"it has a slope over the {_RUN_UP} {words.step}s before"
    if switch:
        detail = (
            f"There is a pre-trend: {words.outcome} was already moving before {term.name!r} was "
            f"switched on, since {evidence}. What follows may be that trend going on, or it may "
            "have been foreseen. Check the dates, or compare with more similar units."
        )
    else:
        detail = (
            f"The future of {term.name!r} goes with {words.outcome}: {evidence}. The response may "
            "act on it or foresee it, both may follow something else, or its dates may be off."
        )
    if words.growth:
        detail += (
            " If the response is a value for each step, try --response-kind amount "
            '(response_kind="amount").'
        )
    yield Outcome("leads", term.name, False, detail)


def _run_up(subject: Subject, term: Driver) -> Array:
    """A switch's next values added up, which rise in a straight line before it comes on."""
    values = subject.column(term)
    assert values is not None
    return _at_lags(subject, term, values, range(-_RUN_UP, 0)).sum(axis=2, keepdims=True)


def _curvature(subject: Subject, index: int, term: Driver, values: Array) -> Outcome:
    standard = np.clip((values - np.nanmean(values)) / np.nanstd(values), -_CLIP, _CLIP)
    seen, lags = standard[np.isfinite(standard)], range(term.lags[0], term.longest + 1)
    curves = [
        standard**power - np.polyval(np.polyfit(seen, seen**power, 1), standard)
        for power in ((2, 3) if index in subject.found else (2,))
    ]
    columns = np.dstack([_at_lags(subject, term, curve, lags) for curve in curves])
    if not _stands_out(subject, columns, CHANCE["curvature"] * subject.share(index)):
        return Outcome("curvature", term.name, True, "A curve in it adds nothing.")
    detail = (
        f"The response bends with {term.name!r}, so a straight line misstates its effect or misses "
        f"it. Try --nonlinear {term.name!r} (nonlinear=[{term.name!r}])."
    )
    return Outcome("curvature", term.name, False, detail)


def _longest_lag(subject: Subject, index: int, term: Driver, values: Array) -> Outcome:
    chance, longest = CHANCE["longest lag"] / len(subject.found), term.longest
    said = count(longest, subject.fit.panel.grid.step_name)
    if (columns := later_growth(subject.gram.design, index)).size:
        doubt = f"What goes with {term.name!r} still changes after {said}, so ignore its long run."
    else:
        shares = tables.delays(subject.fit).query("covariate == @term.name")["mean"].abs()
        doubt = f"The delay of {term.name!r} piles up at {said}, and longer ones explain more."
        if shares.iloc[-1] >= shares.max() / 4:
            columns = _at_lags(subject, term, values, range(longest + 1, longest + 1 + _BEYOND))
    if columns.size and _stands_out(subject, columns, chance):
        return Outcome("longest lag", term.name, False, f"{doubt} Raise --max-lag (max_lag=).")
    return Outcome("longest lag", term.name, True, "Its delay ends within the lags tried.")


def _at_lags(subject: Subject, term: Driver, values: Array, lags: range) -> Array:
    """A column (unit x position), centred as the driver is: time x unit x lag.

    Beyond its ends the last value is held, and a gap counts as the units' mean.
    """
    window = subject.fit.equation.window
    positions = np.arange(window.start - lags[-1], window.stop - lags[0])
    series = np.ma.masked_invalid(values.take(positions, axis=1, mode="clip").T)
    shared = term.name in subject.fit.model.shared
    series = (series - (series.mean() if shared else series.mean(axis=1, keepdims=True))).filled(0)
    return subject.fit.design.over_spans(sliding_window_view(series, len(lags), axis=0))


def _stands_out(subject: Subject, columns: Array, chance: float) -> bool:
    """Whether any one column's score is beyond its share of the `chance`."""
    gram, draw = subject.gram, subject.fit.typical
    terms, white = gram.terms(draw), gram.latent.noise.white(columns)
    matrix, score = gram.products(white).beside(terms)

    def beyond(variances: Array) -> bool:
        telling = matrix.diagonal() > 1e-9 * np.sum(white**2, axis=(0, 1))
        z = np.abs(score[telling]) / np.sqrt(variances[telling])
        return bool(2 * ndtr(-z.max(initial=0)) < chance / len(score))

    if not beyond(matrix.diagonal()):  # leaving out units is dear, and can only weaken it
        return False
    axes, variances = LeavingOut(gram, draw).covariance(terms, white)
    return beyond(matrix.diagonal() + (matrix @ axes) ** 2 @ (variances - 1).clip(0))
