"""Patterns left in the innovations, which are independent if the model lacks nothing.

Each is judged at single posterior draws, where that holds exactly (Johnson 2007). A check fails
only if its pattern is both beyond chance and large enough to matter.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc, ndtri, stdtr

from bayes_rded.arrays import Array
from bayes_rded.checks.outcome import Outcome, Subject
from bayes_rded.data.kinds import appearance, doubt_about_kind
from bayes_rded.model import observation

_CHANCE, _ERRORS = 1e-3, 5.0
_MATTERS = 0.1  # a correlation
_MOST_UNITS, _LONGEST_PERIOD = 300, 31
_DEFAULT = "Try --model hybrid (DelayModel())"


def pattern_checks(subject: Subject) -> Iterator[Outcome]:
    design, scores = subject.fit.design, []
    for draw, _ in subject.states:
        scaled = design.residual(draw) / observation.drift_scale(design, draw)
        innovations = observation.innovations(design, scaled, draw.autocorrelation)
        tails = stdtr(draw.degrees_of_freedom, -np.abs(innovations)).clip(1e-12)
        scores.append(-np.sign(innovations) * ndtri(tails))
    yield _kind(subject)
    for check in (_differences, _correlation, _rhythm):
        yield check(subject, np.array(scores), 1.0 * design.observed)


def _kind(subject: Subject) -> Outcome:
    panel, doubt = subject.panel, None
    if not panel.accumulated:
        looks = appearance(panel.response, panel.response_name)
        doubt = doubt_about_kind(
            looks, panel.response_name, summed=panel.cumulative, kind=panel.response_kind
        )
    return Outcome("response kind", "", not doubt, doubt or "The response looks like its kind.")


def _differences(subject: Subject, scores: Array, observed: Array) -> Outcome:
    rows = observed.sum(axis=0)
    squares = np.median(np.sum(scores.sum(axis=1) ** 2 / rows.clip(1), axis=1))
    ratio = squares / np.count_nonzero(rows)
    if chdtrc(np.count_nonzero(rows), squares) > _CHANCE or ratio < 1.5:
        return Outcome("unit differences", "", True, "No unit stays apart from the others.")
    remedy = "Try --log (log=) on the response" if subject.fit.equation.drift.baseline else _DEFAULT
    detail = (
        f"Units differ in their baselines: their mean errors vary {ratio:.1f} times as much as the "
        f"model allows. Any covariate that differs between units may be credited with it. {remedy}."
    )
    return Outcome("unit differences", "", False, detail)


def _correlation(subject: Subject, scores: Array, observed: Array) -> Outcome:
    """Pesaran's (2004) scaled test, on the squared correlations of all pairs of units."""
    some = slice(None, None, 1 + (observed.shape[1] - 1) // _MOST_UNITS)
    scores, observed = scores[..., some], observed[:, some]
    common = np.triu(observed.T @ observed, 1)
    pairs = common >= 5
    sizes = (scores**2).swapaxes(1, 2) @ observed
    squares = (scores.swapaxes(1, 2) @ scores) ** 2 / (sizes * sizes.swapaxes(1, 2)).clip(1e-300)
    excess = np.median(np.sum((squares * common - 1) * pairs, axis=(1, 2)))
    typical = np.sqrt(max(excess, 0) / max(common[pairs].sum(), 1))
    if excess < _ERRORS * np.sqrt(2 * max(pairs.sum(), 1)) or typical < _MATTERS:
        return Outcome("unit correlation", "", True, "Units' errors do not move together.")
    drift = subject.fit.equation.drift
    remedy = "Name the groups with --group (group=), or raise factors in the model's drift"
    if not drift.factors:
        remedy = f"{_DEFAULT}, and name any groups with --group (group=)"
    detail = (
        f"Units move together in ways that the model lacks (typical correlation {typical:.2f}), so "
        f"bands are too narrow and inclusion too sure. {remedy}."
    )
    return Outcome("unit correlation", "", False, detail)


def _rhythm(subject: Subject, scores: Array, observed: Array) -> Outcome:
    found = []
    for period in range(2, min(_LONGEST_PERIOD, len(observed) // 3) + 1):
        pairs = max(np.sum(observed[period:] * observed[:-period]), 1)
        size = np.median(np.sum(scores[:, period:] * scores[:, :-period], axis=(1, 2))) / pairs
        if size > max(_MATTERS, _ERRORS / np.sqrt(pairs)):
            found.append((period, size))
    if not found:
        return Outcome("rhythm", "", True, "The errors have no rhythm.")
    period, size = next(pair for pair in found if pair[1] > 0.8 * max(size for _, size in found))
    remedy = f"Try --period {period} (periods=[{period}])"
    if not subject.fit.model.drift.rhythm:
        remedy = f"{_DEFAULT} with --period {period} (periods=[{period}])"
    elif any(getattr(term, "period", 0) == period for term in subject.fit.equation.terms):
        remedy = "It changes in strength; try --log (log=), or longer steps with --every (every=)"
    detail = (
        f"Errors repeat every {period} {subject.panel.grid.step_name}s (correlation {size:.2f}). A "
        f"covariate with the same rhythm may be credited with it. {remedy}."
    )
    return Outcome("rhythm", "", False, detail)
