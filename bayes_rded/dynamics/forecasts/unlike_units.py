"""New units whose rows contradict what the fitted units say of a unit's mean.

A normal prior would hold such a unit near the others, and put the gap down to noise. Instead it
gets a mean and a size of noise from its own rows. Arrays are standardised, as `UnitRows` are.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.dynamics.coefficients import Coefficients
from bayes_rded.model.families.discrete import Discrete
from bayes_rded.model.terms import OwnPast
from bayes_rded.posterior.predictive.new_unit import UnitRows

_FAR = 3.5  # standard deviations of a unit's mean residual, under the prior
_LEAST_DEGREES = 2  # of freedom, in a variance that is learnt from a few rows


def find_unlike(rows: UnitRows) -> Array:
    """For each unit, whether most draws find its mean residual too far out."""
    gap, error = _gap(rows, if_none=True)
    weights = _weights(rows)
    means = np.dstack(
        [
            np.einsum("dtf,tu->duf", rows.functions, weights),
            np.einsum("dftu,tu->duf", rows.features, weights),
        ]
    )
    prior = np.sum((means * rows.sds) ** 2, axis=2)
    prior += np.outer(rows.draws.group_scale**2, rows.new_group)
    return rows.observed.any(axis=0) & (np.median(gap**2 / (prior + error**2), axis=0) > _FAR**2)


def own_mean(
    rows: UnitRows, coefficients: Coefficients, state: Array, seen: range, rng: np.random.Generator
) -> Array:
    """What to add to each unit's equation from the first position `seen` on: draw x time x unit.

    It is a constant. But the own past's weights change over time, and multiply a distant `state`
    (position x unit) into swings that the unit may not have. Where its rows fit better without
    those, they are taken out too.
    """
    swings = _swings(rows, coefficients, state, seen)
    calmer = less(rows, -swings)
    swings *= np.median(_variance(calmer), axis=0) < np.median(_variance(rows), axis=0)
    gap, error = _gap(less(rows, -swings))
    return (gap + error * rng.standard_normal(gap.shape))[:, None] - swings


def own_log_scale(
    rows: UnitRows, unlike: Array, learn: Callable[[UnitRows], Array], rng: np.random.Generator
) -> Array:
    """What `learn` gives (draw x unit), but that `unlike` units are held to no usual size.

    The noise's growth with the response is not carried out so far. It is as wide as their rows.
    """
    usual = unlike * _usual_recent(rows)
    log_scale = learn(replace(rows, recent=rows.recent - usual))
    if unlike.any() and rows.equation.family.additive:
        before = np.pad(rows.residual[:, :-1], ((0, 0), (1, 0), (0, 0))) * rows.linked
        innovations = rows.residual - rows.draws.autocorrelation[:, None, None] * before
        squares = np.sum((innovations / _scale(rows)) ** 2, axis=1)
        degrees = (rows.observed.sum(axis=0) - 1).clip(_LEAST_DEGREES)
        with np.errstate(divide="ignore"):
            own = np.log(squares / rng.chisquare(degrees, squares.shape)) / 2
        log_scale = np.where(unlike, np.maximum(log_scale, own), log_scale)
    return log_scale - np.outer(rows.draws.level_power / 2, usual)


def _swings(rows: UnitRows, coefficients: Coefficients, state: Array, seen: range) -> Array:
    """The own past of the distance between a unit's line and the one that the fit centred on."""
    equation, positions = rows.equation, np.arange(seen.start, coefficients.positions.stop)
    own = coefficients.own[:, seen.start - coefficients.positions.start :]
    terms = list(equation.of_kind(OwnPast).values())
    distance = np.zeros((len(positions), own.shape[2], state.shape[1]))
    for unit, observed in enumerate(rows.observed.T if terms else ()):
        at = np.array(seen)[observed]
        if len(at):
            apart = state[at, unit] - terms[0].centre_at(at - equation.family.first_lag)[0]
            line = np.polyfit(at, apart, min(equation.family.carry, len(at) - 1))
            distance[..., unit] = np.polyval(line, positions[:, None] - np.arange(own.shape[2]))
    return np.einsum("dts,tsu->dtu", own, distance) / equation.growth_scale


def less(rows: UnitRows, known: Array) -> UnitRows:
    """The rows less what is `known`: draw x time x unit, which may run on past them."""
    return replace(rows, residual=(rows.residual - known[:, : len(rows.observed)]) * rows.observed)


def _gap(rows: UnitRows, *, if_none: bool = False) -> tuple[Array, Array]:
    """The constant that best fits each unit's residuals, and its standard error: draw x unit.

    A count's error depends on its mean, so it may be asked for as it is `if_none` is needed.
    """
    size, number = rows.equation.growth_scale, rows.observed.sum(axis=0).clip(1)
    noise, rho = _mean(rows, _scale(rows) ** 2), rows.draws.autocorrelation[:, None]
    if isinstance(family := rows.equation.family, Discrete):
        predictor = family.as_outcomes(rows.seen, rows.exposure) - size * rows.residual
        events, expected, exposure = (
            np.sum(each * rows.observed, axis=-2)
            for each in (rows.seen, family.expected(predictor, rows.exposure), rows.exposure)
        )
        seen = rows.observed.any(axis=0)
        gap = family.gap(events, np.where(seen, expected, 0.5), np.where(seen, exposure, 1)) * seen
        variance = family.variance(events, exposure)
        variance = (
            np.maximum(variance, family.variance(expected, exposure)) if if_none else variance
        )
        return gap / size, np.sqrt(noise / number + 1 / (size**2 * variance))
    variance = np.maximum(_variance(rows), noise / (1 - rho**2)).clip(1e-12)
    independent = np.clip(number * (1 - rho) / (1 + rho), 1, number)
    return _mean(rows, rows.residual), np.sqrt(variance / independent)


def _scale(rows: UnitRows) -> Array:
    """The noise's scale in a typical unit, whose response moves as these units' do."""
    power, recent = rows.draws.level_power[:, None, None], rows.recent - _usual_recent(rows)
    return rows.equation.noise.scale_at(rows.over_time[..., None], 0, power, recent)


def _usual_recent(rows: UnitRows) -> Array:
    return np.sum(rows.recent * _weights(rows), axis=0)


def _variance(rows: UnitRows) -> Array:
    return _mean(rows, (rows.residual - _mean(rows, rows.residual)[:, None]) ** 2)


def _mean(rows: UnitRows, values: Array) -> Array:
    """Over each unit's observed rows, from draw x time x unit."""
    return np.einsum("dtu,tu->du", values, _weights(rows))


def _weights(rows: UnitRows) -> Array:
    return rows.observed / rows.observed.sum(axis=0).clip(1)
