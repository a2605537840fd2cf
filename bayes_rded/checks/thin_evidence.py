"""Findings that rest on little: few units or times, one trend, or a column that is no driver."""

from collections.abc import Iterator

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.checks.outcome import Outcome, Subject
from bayes_rded.data.screening import likeness
from bayes_rded.model.effects import effects_of
from bayes_rded.model.least_squares import LeastSquares, Within, less_own_slopes
from bayes_rded.model.terms import Driver
from bayes_rded.posterior.summaries.switches import switch_of

_FEW = 3.0  # units or times, in effect
_HARDLY = 0.03  # of a driver's variance over time
_REPEATS = 0.99
_ONE_COURSE = 0.8  # of a driver's variance
_SLOW = 0.25  # a course's squared changes over its squared values; 2 for independent ones
_BORNE_OUT = 3.0  # standard errors; more than usual, since the delay was chosen on these data


def thin_evidence(subject: Subject) -> Iterator[Outcome]:
    for index, term in subject.drivers.items():
        if term.between:
            continue
        doubt = _hardly_differs(subject, term)
        if index in subject.found:
            doubt = _repeats_response(subject, term) or _rests_on_few(subject, index, term) or doubt
            if not switch_of(subject.fit, term.name):  # for which a pre-trend is the test
                yield _shared_trend(subject, index, term)
        if doubt or index in subject.found:
            yield Outcome(
                "thin evidence", term.name, not doubt, doubt or "It rests on many units and times."
            )


def _in_window(subject: Subject, values: Array) -> Array:
    return values[:, subject.fit.equation.window].T


def _hardly_differs(subject: Subject, term: Driver) -> str:
    if term.name in subject.fit.model.shared or (column := subject.column(term)) is None:
        return ""
    values = _in_window(subject, column)
    moves = values - values.mean(axis=0)
    share = np.var(moves, axis=1).mean() / (moves.var() or 1)
    if share > _HARDLY or not moves.any():
        return ""
    return (
        f"Only {share:.1%} of the movement of {term.name!r} differs between units, and only that "
        f"part is used. To learn from the rest too, try --shared {term.name!r} "
        f"(shared=[{term.name!r}])."
    )


def _repeats_response(subject: Subject, term: Driver) -> str:
    if (column := subject.column(term)) is None:
        return ""
    if (alike := likeness(column, subject.panel.response)) <= _REPEATS:
        return ""
    return (
        f"{term.name!r} nearly repeats the response (their changes have a correlation of "
        f"{alike:.4f}), so it may be another measure of it and no driver. Leave it out of "
        "--covariates (covariates=)."
    )


def _rests_on_few(subject: Subject, index: int, term: Driver) -> str:
    """By Kish's effective number, with each unit's or time's share of the information."""
    fit, weights = subject.fit, subject.precision
    values = subject.shaped(index)[:, 0]
    axes = (-2,) if term.name in fit.model.shared else (-2, -1)
    information = weights * Within(weights, axes)(values) ** 2
    labels = {"units": fit.panel.units, "times": fit.panel.grid.labels(fit.equation.window)}
    for axis, (kind, names) in enumerate(labels.items()):
        shares = information.sum(axis=axis) / (information.sum() or 1)
        if shares @ shares * min(_FEW, len(shares) / 2) > 1:
            return (
                f"The finding of {term.name!r} rests on few {kind}: {names[shares.argmax()]!r} "
                f"holds {shares.max():.0%} of the evidence. Anything else that happened there "
                "would look the same. Refit without it, or narrow --start and --end (start=, end=)."
            )
    return ""


def _shared_trend(subject: Subject, index: int, term: Driver) -> Outcome:
    """A driver that follows one slow course in all units is one series, and any two such agree.

    So the rest of it must bear the finding out: its changes, beside each unit's own trend and,
    unless it is shared, each unit's own slope on that course.
    """
    fit, weights, shared = subject.fit, subject.precision, term.name in subject.fit.model.shared
    values = effects_of(fit.equation)[term.name].course_of_one(subject.shaped(index))
    left = Within(weights, (-2,) if shared else (-2, -1))(values) * np.sqrt(weights)
    courses, sizes, _ = np.linalg.svd(left, full_matrices=False)
    course, share = courses[:, 0], sizes[0] ** 2 / (sizes @ sizes or 1)
    if share < _ONE_COURSE or np.sum(np.diff(course) ** 2) > _SLOW:
        return Outcome("shared trend", term.name, True, "It is more than one slow course.")
    functions = np.column_stack([np.vander(np.linspace(-1, 1, len(course)), 2), course])
    columns = np.concatenate(
        [[fit.design.growth], *(subject.shaped(i).swapaxes(0, 1) for i in subject.found)]
    )
    columns = less_own_slopes(columns, weights, functions[:, : 3 - shared])
    owner = np.repeat(list(subject.found), [each.width for each in subject.found.values()])
    method = LeastSquares(weights, np.arange(weights.shape[1]), not shared, differences=True)
    slopes, covariance = method.together(columns[0], columns[1:])
    t = (slopes / np.sqrt(covariance.diagonal().clip(1e-300)))[owner == index]
    signed = np.abs(t) if term.width > 1 else t * np.sign(subject.table["mean"][term.name])
    if (signed > _BORNE_OUT).any():
        return Outcome(
            "shared trend",
            term.name,
            True,
            f"Its changes bear it out (t = {np.nanmax(signed):.1f}).",
        )
    detail = (
        f"{term.name!r} follows one slow course in all units ({share:.0%} of its movement), and "
        "its changes from step to step do not bear the finding out. Anything else with such a "
        "trend would look the same, so do not rely on it."
    )
    return Outcome("shared trend", term.name, False, detail)
