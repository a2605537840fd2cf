"""The model run generatively: parameters from their prior, and growth given parameters."""

from typing import Any

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model import parameters as prior
from bayes_rded.model.design import Design
from bayes_rded.model.equation import Equation
from bayes_rded.model.negative_binomial import draw_counts
from bayes_rded.model.observation import draw_noise, drift_scale
from bayes_rded.model.parameters import Parameters, continued
from bayes_rded.model.response import HALF
from bayes_rded.model.terms import SecondDelay


def draw_parameters(design: Design, rng: np.random.Generator) -> Parameters:
    """One draw from the prior. The design's growth is not read."""
    equation, (times, units) = design.equation, design.growth.shape
    terms, basis, parts = equation.terms, equation.basis, equation.drift
    draw = equation.blank(units)
    draw.option = np.array([rng.choice(term.options, p=term.delay.prior) for term in terms])
    draw.amplitude = _draw_amplitudes(equation, rng)
    for index in np.flatnonzero(draw.amplitude >= 0).tolist():
        draw.option[equation.tied_to(index, draw.amplitude)] = draw.option[index]
    draw.kernel = rng.choice(len(basis.smoothness), len(terms), p=basis.kernel_prior)
    draw.log_scale = rng.normal(0, prior.LOG_SCALE_SD)
    for index in np.flatnonzero(draw.amplitude >= 0).tolist():
        term = terms[index]
        root = np.linalg.cholesky(equation.basis_of(term).covariances[draw.kernel[index]])
        root *= term.amplitudes[draw.amplitude[index]]
        standard = rng.standard_normal((term.width, basis.size))
        option, rows = draw.option[index], equation.features[index]
        if len(term.delay.covariances):
            standard = np.linalg.cholesky(term.delay.covariances[option]) @ standard
        draw.coefficient[rows] = standard @ root.T
        if term.delay.free[option]:
            standard = rng.normal(
                0, term.amplitudes[draw.amplitude[index]], (term.width, len(term.lags))
            )
            draw.departure[rows, : len(term.lags)] = standard @ term.delay.root(option).T
    if draw.carried.size:
        [draw.carried] = equation.carried_over(Parameters.join([draw]))
    sds = rng.gamma(prior.PRECISION_SHAPE, 1 / prior.PRECISION_RATE, 2) ** -0.5
    if parts.unit_scale:
        draw.unit_spread = sds[0]
        draw.unit_log_scale = rng.normal(0, sds[0], units)
    if parts.time_scale:
        draw.time_spread = sds[1]
        root = np.linalg.cholesky(basis.covariances[prior.TIME_SCALE_KERNEL])
        draw.time_log_scale = root @ rng.normal(0, sds[1], basis.size)
    if parts.level_scale:
        draw.level_power = rng.normal(0, prior.LEVEL_POWER_SD)
    if parts.autocorrelation:
        draw.autocorrelation = prior.AUTOCORRELATION_BOUND * rng.uniform(-1, 1)
    if parts.student_t:
        excess = rng.gamma(prior.TAIL_SHAPE, 1 / prior.TAIL_RATE)
        draw.degrees_of_freedom = prior.LEAST_DEGREES + excess
    if parts.shocks:
        draw.shock_scale = prior.SHOCK_SCALE * abs(rng.standard_cauchy())
        draw.shock_autocorrelation = prior.SHOCK_AUTOCORRELATION_BOUND * rng.uniform(-1, 1)
        draw.shock = _series(draw.shock_scale, draw.shock_autocorrelation, (times,), rng)
    _draw_differences(design, draw, rng)
    return draw


def _draw_differences(design: Design, draw: Parameters, rng: np.random.Generator) -> None:
    """The parts of the drift by which units differ, or move in groups."""
    equation, units = design.equation, design.growth.shape[1]
    bound = prior.SHOCK_AUTOCORRELATION_BOUND
    if equation.groups:
        draw.group_scale = prior.PART_SCALE * abs(rng.standard_cauchy())
        phi = draw.group_autocorrelation = rng.uniform(-bound, bound)
        draw.group_shock = _series(draw.group_scale, phi, draw.group_shock.shape, rng)
    draw.factor_autocorrelation = rng.uniform(-bound, bound, len(draw.factor))
    draw.factor = _series(1.0, draw.factor_autocorrelation, draw.factor.shape, rng)
    sds = prior.PART_SCALE * np.abs(rng.standard_cauchy((2, len(equation.parts))))
    draw.part_spread = sds[0]
    draw.trait_spread = sds[1] * [part.traits > 0 for part in equation.parts]
    draw.trait_coefficient = rng.normal(0, draw.trait_spread[equation.part_of_trait])
    draw.unit_coefficient = rng.normal(
        design.traits @ draw.trait_coefficient, draw.part_spread[equation.part_of_function]
    )
    for row in np.flatnonzero(draw.amplitude[equation.varying] >= 0):
        draw.effect_spread[row] = prior.optional_sd(rng.random())
        draw.unit_effect[row] = rng.normal(0, draw.effect_spread[row], units)
    if equation.drift.reading_error:
        draw.reading_scale = prior.optional_sd(rng.random())
        draw_reading(design, draw, rng)


def draw_reading(design: Design, draw: Parameters, rng: np.random.Generator) -> Parameters:
    """The draw, given new reading errors."""
    if draw.reading_scale:
        times, units = design.growth.shape
        draw.reading = rng.normal(0, draw.reading_scale, (times + 1, units))
    return draw


def _series(scale: float, phi: Any, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Stationary AR(1) series along the last axis."""
    return continued(
        scale * rng.standard_normal((*shape[:-1], 1)), scale, phi, np.arange(shape[-1]), rng
    )


def draw_growth(design: Design, draw: Parameters, rng: np.random.Generator) -> Array:
    """New values for `design.growth`, with its features and recent sizes held as they are."""
    equation, scale = design.equation, drift_scale(design, draw)
    growth = design.fitted(draw) + design.latent(draw)
    if not equation.response.is_count:
        return (growth + scale * draw_noise(design, draw, rng)) * design.observed
    size, offset = equation.growth_scale, equation.growth_centre + design.log_exposure
    counts = draw_counts(offset + size * growth, size * scale, rng)
    return (np.log(counts + HALF) - offset) / size * design.observed


def _draw_amplitudes(equation: Equation, rng: np.random.Generator) -> Array:
    """Again and again, until no second delay lacks its first."""
    selection = equation.selection
    while True:
        cells = selection.weights[
            rng.choice(len(selection.sparsity_prior), p=selection.sparsity_prior)
        ]
        amplitude = np.array(
            [
                rng.choice(len(cells), p=cells) - 1
                if term.selectable
                else rng.integers(len(term.amplitudes))
                for term in equation.terms
            ]
        )
        for second in equation.firsts:
            amplitude[second] = amplitude[second] if rng.random() < SecondDelay.prior else -1
        if not any(
            equation.is_needed(i, amplitude) for i in np.flatnonzero(amplitude < 0).tolist()
        ):
            return amplitude
