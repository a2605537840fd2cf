"""Patterns left in the innovations, which are independent if the model lacks nothing.

Each is judged at single posterior draws, where that holds exactly (Johnson 2007). A check fails
only if its pattern is both beyond chance and large enough to matter.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtrc

from bayes_rded.arrays import Array
from bayes_rded.checks.outcome import CHANCE, TRY_DEFAULT, Outcome, Subject
from bayes_rded.data.kinds import appearance, doubt_about_kind

_ERRORS = 5.0
_MATTERS = 0.1  # a correlation
_MOST_UNITS, _LONGEST_PERIOD = 300, 31


def pattern_checks(subject: Subject) -> Iterator[Outcome]:
    design, scores, errors = subject.fit.design, [], []
    for draw, *_ in subject.states:
        residual, scale = design.residual(draw), design.noise_scale(draw)
        scores.append(design.likelihood(draw, residual, scale).normal_scores(subject.rng))
        errors.append(residual / scale if design.equation.family.additive else scores[-1])
    yield _kind(subject)
    several = len(subject.panel.units) > 1
    if several and not design.equation.error_model.baseline:
        yield _differences(subject, errors, design.observed)
    for check in (_correlation, _rhythm) if several else (_rhythm,):
        yield check(subject, np.array(scores), 1.0 * design.observed)


def _kind(subject: Subject) -> Outcome:
    panel, doubt = subject.panel, None
    if not panel.accumulated:
        looks = appearance(panel.response, panel.response_name)
        doubt = doubt_about_kind(
            looks, panel.response_name, summed=panel.cumulative, kind=panel.response_kind
        )
    return Outcome("response kind", "", not doubt, doubt or "The response looks like its kind.")


def _between_units(error: Array, observed: Array) -> float:
    """The F ratio of units' means, with the autocorrelation that the errors have within units.

    The fit's own autocorrelation would not do, since it rises to absorb any baselines.
    """
    # Skewed errors would otherwise pass for baselines.
    middle = np.median(error[observed])
    limit = 4 * np.median(np.abs(error[observed] - middle))
    error = np.clip(error - middle, -limit, limit)
    error -= error[observed].mean()
    pairs = observed[1:] & observed[:-1]
    rows = pairs.sum(axis=0).clip(1)
    now, before = (
        (part - np.sum(part * pairs, axis=0) / rows) * pairs for part in (error[1:], error[:-1])
    )
    rho = np.sum(now * before) / (np.sum(before**2) or 1)
    rho = min(rho + (1 + rho) / max(rows.mean() - 1, 1), 1)  # the bias of Nickell (1981)
    sums = np.sum((error[1:] - rho * error[:-1]) * pairs, axis=0)
    within = np.sum((now - rho * before) ** 2) / max(np.sum(rows - 1), 1)
    return np.sum(sums**2 / rows) / max(pairs.any(axis=0).sum(), 1) / (within or np.inf)


def _differences(subject: Subject, errors: list[Array], observed: Array) -> Outcome:
    units = np.count_nonzero(observed.any(axis=0))
    ratio = np.median([_between_units(error, observed) for error in errors])
    if chdtrc(units, units * ratio) > CHANCE["unit differences"] or ratio < 1.5:
        return Outcome("unit differences", "", True, "No unit stays apart from the others.")
    detail = (
        f"Units differ in their baselines: their mean errors vary {ratio:.1f} times as much as the "
        f"model allows. Any covariate that differs between units may be credited with it. "
        f"{TRY_DEFAULT}."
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
    switches = subject.fit.equation.error_model
    remedy = "Name the groups with --group (group=), or raise factors in the model's drift"
    if not switches.factors:
        remedy = f"{TRY_DEFAULT}, and name any groups with --group (group=)"
    detail = (
        f"Units move together in ways that the model lacks (typical correlation {typical:.2f}), so "
        f"bands are too narrow and inclusion too sure. {remedy}."
    )
    return Outcome("unit correlation", "", False, detail)


def _rhythm(subject: Subject, scores: Array, observed: Array) -> Outcome:
    """By the units' periodogram at a period's harmonics, against the frequencies beside them."""
    times, units = observed.shape
    periods = np.arange(2, min(_LONGEST_PERIOD, times // 3) + 1)
    found = []
    for period in periods.tolist():
        harmonics = [k / period for k in range(1, min(period // 2, 3) + 1)]
        frequencies = np.add.outer(np.array([0, -2, -1, 1, 2]) / times, harmonics)
        waves = np.exp(2j * np.pi * frequencies[..., None] * np.arange(times))
        power = np.mean(np.abs(waves.reshape(-1, times) @ scores) ** 2, axis=(0, 2))
        power = power.reshape(5, -1) / observed.sum(axis=0).mean()
        ratios = power[0] / np.maximum(np.median(power[1:], axis=0), 1)
        # A fortnight's second harmonic belongs to the week.
        own = ratios[np.gcd(np.arange(1, len(ratios) + 1), period) == 1]
        freedom = units * len(own) * (1 if period == 2 else 2)
        chance = chdtrc(freedom, freedom * own.mean()) * len(periods)
        if own.mean() > 1.5 and chance < CHANCE["rhythm"]:
            found.append((own.mean() * np.sqrt(len(own)), period, own.max()))
    if not found:
        return Outcome("rhythm", "", True, "The errors have no rhythm.")
    _, period, size = max(found)
    remedy = f"Try --period {period} (periods=[{period}])"
    if units > 1 and not subject.fit.model.drift.rhythm:
        remedy = f"{TRY_DEFAULT} with --period {period} (periods=[{period}])"
    elif any(getattr(term, "period", 0) == period for term in subject.fit.equation.terms):
        remedy = (
            f"It changes in strength. {subject.fit.equation.family.rescaling}, or longer steps "
            "with --every (every=)"
        )
    detail = (
        f"Errors repeat every {period} {subject.panel.grid.step_name}s, {size:.1f} times as "
        f"strongly as by chance. A covariate with the same rhythm may be credited with it. "
        f"{remedy}."
    )
    return Outcome("rhythm", "", False, detail)
