"""What the drivers do in all units at once, which the fit left to the intercept and the shocks.

Effects are learnt from differences between units. Whether the units' common course of a driver has
the same effect is a further question: it may (a tax), or may not (prices under inflation). Call
that course times the effect C(t). A forecast takes the intercept and shocks to hold share * C(t),
and learns the share from how they moved in the window. It takes that part out of them, extends what
is left, and adds the part back along the drivers' future. So no trend is counted twice.
"""

from dataclasses import replace
from itertools import product

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.curve_priors import CurvePrior
from bayes_rded.inference.gaussian.series_block import SeriesBlock
from bayes_rded.inference.gaussian.whitening import Noise
from bayes_rded.model.design import Design
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.parts.shocks import OF_ALL
from bayes_rded.model.terms import Lagged

_SHARES, _PRIOR = np.array([0.0, 0.5, 1.0]), np.array([0.15, 0.05, 0.8])
_DRAWS = 12  # at which the shares are weighed
_SHOCK_FACTORS = np.log([0.03, 0.1, 0.3, 1.0, 2.0])  # of the shocks' scale, which a share changes


def draw_shares(design: Design, draws: Parameters, rng: np.random.Generator) -> Array:
    """A share for each draw, from its posterior."""
    few = draws[:: -(-len(draws) // _DRAWS)]
    courses, prior = (
        _courses(design.equation, few),
        CurvePrior(design.equation.terms[0].amplitudes, 1, design.equation.basis),
    )
    chances = [
        softmax(np.log(_PRIOR) + _log_evidence(design, few[n].in_full(), course, prior))
        for n, course in enumerate(courses)
        if course.any()
    ]
    return rng.choice(_SHARES, len(draws), p=np.mean(chances or [_PRIOR], axis=0))


def without_common(equation: Equation, draws: Parameters, shares: Array) -> Parameters:
    """The draws with shares * C out of the intercept and the shocks, split as their priors say."""
    courses, basis = shares[:, None] * _courses(equation, draws), equation.basis
    if not courses.any():
        return draws
    phi, scale = draws.shock_autocorrelation, np.where(draws.shock_scale, draws.shock_scale, 1.0)

    def whitened(series: Array) -> Array:
        """The innovations of shocks (draw x time x column)."""
        steps = series[:, 1:] - phi[:, None, None] * series[:, :-1]
        steps /= np.sqrt(1 - phi**2)[:, None, None]
        return np.concatenate([series[:, :1], steps], axis=1) / scale[:, None, None]

    columns = whitened(np.broadcast_to(basis.values, (len(draws), *basis.values.shape)))
    amplitudes = equation.terms[0].amplitudes[draws.amplitude[:, 0], None, None]
    precision = (
        columns.swapaxes(1, 2) @ columns + basis.precisions[draws.kernel[:, 0]] / amplitudes**2
    )
    smooth = np.linalg.solve(precision, columns.swapaxes(1, 2) @ whitened(courses[..., None]))[
        ..., 0
    ]
    coefficient, shock = draws.coefficient.copy(), draws.shock - courses + smooth @ basis.values.T
    coefficient[:, 0] -= smooth
    before, after = np.sum(whitened(np.dstack([draws.shock, shock])) ** 2, axis=1).T
    left = np.sqrt(np.minimum(after / before.clip(1e-300), 1))
    return replace(
        draws, coefficient=coefficient, shock=shock, shock_scale=draws.shock_scale * left
    )


def usual_centre(equation: Equation, term: Lagged) -> Array:
    """The value of each channel that C is measured from."""
    return term.centre[:, equation.first :].mean(axis=1)


def _courses(equation: Equation, draws: Parameters) -> Array:
    """C over the window, in units of the growth's scale: draw x time."""
    total = np.zeros_like(draws.shock)
    for index, term in equation.of_kind(Lagged).items():
        if term.feeds_back:
            continue
        used = np.flatnonzero(draws.amplitude[:, index] >= 0)
        under = (
            term.centre_under(np.array(equation.window))
            - usual_centre(equation, term)[:, None, None]
        )
        if len(used):
            curves, taps = equation.pieces(draws[used], index)
            curves = equation.basis.values @ curves.swapaxes(1, 2)
            total[used] += np.sum(curves * term.tapped(under, taps), axis=2)
    return total


def _log_evidence(design: Design, draw: Parameters, course: Array, prior: CurvePrior) -> Array:
    """For each share, from the units' mean of all that the other terms leave.

    The shocks, the intercept, its amplitude and its kernel are integrated out.
    """
    residual, basis = design.residual(draw), design.equation.basis.values
    noise = Noise(design, draw, design.normal_rows(draw, residual[None]))
    block = SeriesBlock.of_shocks(noise.bands, design.members(OF_ALL))
    common = basis @ draw.coefficient[0] + design.latent(draw).mean(axis=1)
    score = block.gather(noise.slope(residual + common[:, None]))
    pulled, log_scale, values = block.information.times(course), np.log(draw.shock_scale or 1), []
    for share in _SHARES:
        sides, each = np.column_stack([block.information.times(basis), score - share * pulled]), []
        for factor, phi in product(_SHOCK_FACTORS, (0.0, draw.shock_autocorrelation)):
            value, explained = block.integrated(log_scale + factor, phi, sides)
            left = basis.T @ sides - explained[:-1]
            each.append(value + prior.mean_evidence(left[None, :, :-1], left[None, :, -1]))
        values.append(logsumexp(each) + share * course @ (score - share * pulled / 2))
    return np.array(values)
