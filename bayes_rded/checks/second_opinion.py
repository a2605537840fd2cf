"""Least squares with unit and time effects (fixed effects), at the delays that the fit found."""

from collections.abc import Iterator

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.checks.outcome import TRY_DEFAULT, Outcome, Subject
from bayes_rded.model.spec import Drift
from bayes_rded.model.terms import OwnPast
from bayes_rded.posterior.effects import effects_of

_ERRORS, _SHARE = 2.0, 1 / 3  # two answers disagree if they differ by both of these
_ENOUGH_GROUPS = 20  # to cluster errors by


def second_opinions(subject: Subject) -> Iterator[Outcome]:
    if not subject.found:
        return
    fit, equation = subject.fit, subject.fit.equation
    indices = [*equation.of_kind(OwnPast), *subject.found]
    values = [fit.design.values(index, int(fit.tables[index].argmax())) for index in indices]
    owner = np.repeat(indices, [each.shape[1] for each in values])
    growth, equal = fit.design.growth, 1.0 * fit.design.observed
    if equation.response.is_count:  # the logarithms of small counts would understate any effect
        growth, equal = (
            growth - np.mean([state.rows.offset for state in subject.states], axis=0),
            subject.precision,
        )
    columns = np.concatenate([growth[:, None], *values], axis=1).swapaxes(0, 1)
    grouped = len(equation.groups) >= _ENOUGH_GROUPS
    clusters = fit.design.group_of if grouped else np.arange(len(fit.panel.units))
    by_name, draws, solved = effects_of(equation), fit.draws.pooled(1000), {}
    for index, term in subject.found.items():
        shared = term.name in fit.model.shared
        if shared not in solved:
            solved[shared] = [
                regress(columns, weights, clusters, time_effects=not shared)
                for weights in (equal, subject.precision)
            ]
        total = np.zeros(len(owner))
        total[owner == index] = equation.growth_scale * term.rise * term.filters.sum(axis=1)
        (plain, covariance), (weighed, _) = solved[shared]
        estimate, error = float(total @ plain), max(float(total @ covariance @ total), 0.0) ** 0.5
        effect = by_name[term.name]
        ours = effect.average(draws)[effect.included(draws)]
        mean, spread = (ours.mean(), ours.std()) if len(ours) else (0.0, 0.0)
        gap, size = abs(mean - estimate), max(abs(estimate), abs(mean))
        passed = gap < max(_ERRORS * np.hypot(error, spread), _SHARE * size)
        detail = (
            f"Least squares with unit {'effects' if shared else 'and time effects'} gives "
            f"{estimate:.3g} (standard error {error:.2g}) for {term.name!r}, and the fit "
            f"{mean:.3g}."
        )
        if not passed:
            detail += _cause(float(total @ weighed), mean, gap, equation.drift)
        yield Outcome("second opinion", term.name, bool(passed), detail, estimate, error)


def _cause(weighed: float, ours: float, gap: float, drift: Drift) -> str:
    if abs(weighed - ours) < gap / 2:
        return (
            " The noise model's weights are the cause: with them least squares gives "
            f"{weighed:.3g}. The fit leans on quiet rows, and the effect is another in loud ones. "
            "To weigh all rows alike, try --without student_t,unit_scale,time_scale,level_scale "
            "(Drift(student_t=False, unit_scale=False, time_scale=False, level_scale=False)), or "
            "take logarithms with --log (log=)."
        )
    remedy = "Try --without wander,factors (Drift(wander=False, factors=0))"
    if not drift.baseline:
        remedy = TRY_DEFAULT
    return (
        f" The noise model's weights are not the cause: with them it gives {weighed:.3g}. The "
        "effect may change over time, or go with slow or shared movements that only one of the two "
        f"allows for. {remedy}."
    )


def within(columns: Array, weights: Array, *, time_effects: bool = True) -> Array:
    """Columns (any x time x unit) less their weighted unit and time effects, by backfitting."""
    columns = columns.copy()
    for _ in range(50):
        moved = 0.0
        for axis in (-2, -1)[: 1 + time_effects]:
            means = np.sum(columns * weights, axis, keepdims=True) / weights.sum(
                axis, keepdims=True
            ).clip(1e-300)
            columns -= means
            moved = max(moved, np.abs(means).max())
        if moved < 1e-7:
            break
    return columns


def regress(
    columns: Array, weights: Array, clusters: Array, *, time_effects: bool
) -> tuple[Array, Array]:
    """The first column on the others, and the covariance of that (Arellano 1987).

    It is by the units' `clusters`; without time effects, by time, since units then share errors.
    """
    centred = within(columns, weights, time_effects=time_effects) * np.sqrt(weights)
    flat = centred.reshape(len(centred), -1)
    inverse = np.linalg.pinv(flat[1:] @ flat[1:].T, hermitian=True)
    slopes = inverse @ (flat[1:] @ flat[0])
    residual = centred[0] - np.tensordot(slopes, centred[1:], 1)
    scores = inverse @ np.sum(centred[1:] * residual, axis=1 if time_effects else 2)
    if time_effects:
        scores = np.array([np.bincount(clusters, row) for row in scores])
    return slopes, scores @ scores.T * scores.shape[1] / (scores.shape[1] - 1)
