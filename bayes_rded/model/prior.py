"""The model run generatively: parameters from their prior, and growth given parameters."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model import parameters as prior
from bayes_rded.model.design import Design
from bayes_rded.model.equation import Equation
from bayes_rded.model.observation import drift_scale
from bayes_rded.model.parameters import Parameters


def draw_parameters(design: Design, rng: np.random.Generator) -> Parameters:
    """One draw from the prior. Of the design, only its equation and its size are used."""
    equation, (times, units) = design.equation, design.growth.shape
    terms, basis, parts = equation.terms, equation.basis, equation.drift
    roots = np.linalg.cholesky(basis.covariances)
    draw = Parameters(
        option=np.array([rng.choice(len(term.lags), p=term.lag_prior) for term in terms]),
        amplitude=_draw_amplitudes(equation, rng),
        shape=rng.integers(len(basis.shapes), size=len(terms)),
        coefficient=np.zeros((equation.features[-1].stop, basis.size)),
        shock=np.zeros(times),
        unit_log_scale=np.zeros(units),
        time_log_scale=np.zeros(basis.size),
        log_scale=rng.normal(0, prior.LOG_SCALE_SD),
    )
    for index in np.flatnonzero(draw.amplitude >= 0).tolist():
        term = terms[index]
        root = term.amplitudes[draw.amplitude[index]] * roots[draw.shape[index]]
        standard = rng.standard_normal((term.width, basis.size))
        draw.coefficient[equation.features[index]] = standard @ root.T
    spreads = rng.gamma(prior.SPREAD_SHAPE, 1 / prior.SPREAD_RATE, 2) ** -0.5
    if parts.unit_scale:
        draw.unit_spread = spreads[0]
        draw.unit_log_scale = rng.normal(0, spreads[0], units)
    if parts.time_scale:
        draw.time_spread = spreads[1]
        draw.time_log_scale = roots[prior.TIME_SCALE_SHAPE] @ rng.normal(0, spreads[1], basis.size)
    if parts.level_scale:
        draw.level_power = rng.normal(0, prior.LEVEL_POWER_SD)
    if parts.autocorrelation:
        draw.autocorrelation = prior.AUTOCORRELATION_BOUND * rng.uniform(-1, 1)
    if parts.student_t:
        excess = rng.gamma(prior.TAIL_SHAPE, 1 / prior.TAIL_RATE)
        draw.degrees_of_freedom = prior.LEAST_DEGREES + excess
    if parts.shocks:
        draw.shock_scale = prior.SHOCK_SCALE * abs(rng.standard_cauchy())
        phi = draw.shock_autocorrelation = prior.SHOCK_AUTOCORRELATION_BOUND * rng.uniform(-1, 1)
        innovations = rng.normal(0, draw.shock_scale * np.sqrt(1 - phi**2), times)
        draw.shock = _autoregression(innovations, phi, np.arange(times) > 0)
    return draw


def draw_standard_drift(design: Design, draw: Parameters, rng: np.random.Generator) -> Array:
    """The drift over its scale (time x unit), started afresh after each gap."""
    shape, degrees = design.growth.shape, draw.degrees_of_freedom
    innovations = (
        rng.standard_normal(shape) if np.isinf(degrees) else rng.standard_t(degrees, shape)
    )
    return _autoregression(innovations, draw.autocorrelation, design.linked)


def draw_growth(design: Design, draw: Parameters, rng: np.random.Generator) -> Array:
    """New values for `design.growth`, with the design's features and level held as they are."""
    drift = drift_scale(design, draw) * draw_standard_drift(design, draw, rng)
    return (design.fitted(draw) + draw.shock[:, None] + drift) * design.observed


def _draw_amplitudes(equation: Equation, rng: np.random.Generator) -> Array:
    selection = equation.selection
    cells = selection.weights[rng.choice(len(selection.level_prior), p=selection.level_prior)]
    return np.array(
        [
            rng.choice(len(cells), p=cells) - 1
            if term.selectable
            else rng.integers(len(term.amplitudes))
            for term in equation.terms
        ]
    )


def _autoregression(innovations: Array, autocorrelation: float, linked: Array) -> Array:
    """AR(1) along the first axis, at its stationary variance where not `linked` to the last row."""
    values = np.where(linked, innovations, innovations / np.sqrt(1 - autocorrelation**2))
    carried = autocorrelation * linked
    for time in range(1, len(values)):
        values[time] += carried[time] * values[time - 1]
    return values
