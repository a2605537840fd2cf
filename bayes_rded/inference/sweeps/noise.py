"""Update the noise: its scales' sds, its autocorrelation, its tails and the reading errors."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.whitening import Noise
from bayes_rded.inference.scales import Scales
from bayes_rded.inference.sweeps.slice_sampling import slice_step
from bayes_rded.model import priors
from bayes_rded.model.design import Design
from bayes_rded.model.families.student import log_constant, log_kernel
from bayes_rded.model.parameters import Parameters


def update_scale_sds(scales: Scales, draw: Parameters, rng: np.random.Generator) -> None:
    def sd(count: int, squares: float) -> float:
        return priors.SCALE_PRECISION.given(count, squares).draw(rng) ** -0.5

    parts, (units, curve) = scales.design.equation.error_model, scales.squares(draw)
    if parts.unit_scale:
        draw.unit_spread = sd(len(draw.unit_log_scale), units)
    if parts.time_scale:
        draw.time_spread = sd(len(draw.time_log_scale), curve)


def update_reading(
    noise: Noise, draw: Parameters, residual: Array, rng: np.random.Generator
) -> Array:
    """Offer the draw and its `noise` a reading_scale from the prior, without the errors.

    Returns the residual with the draw's errors back in it.
    """
    residual = residual + np.diff(draw.reading, axis=0) if draw.reading.size else residual
    offered = priors.READING_SCALE.draw(rng)
    if offered != draw.reading_scale:
        before = noise.log_density(residual)
        noise.read_with(offered)
        if noise.log_density(residual) - before > -rng.exponential():
            draw.reading_scale = offered
        else:
            noise.read_with(draw.reading_scale)
    return residual


def update_dependence_and_tails(
    design: Design, draw: Parameters, residual: Array, rng: np.random.Generator
) -> None:
    """Redraw the autocorrelation and the degrees of freedom, under the Student-t density itself."""
    scaled = residual / design.noise_scale(draw)
    fresh = scaled[design.observed & ~design.linked]
    now, before = scaled[1:][design.linked[1:]], scaled[:-1][design.linked[1:]]
    count = len(fresh) + len(now)

    def kernel(rho: float, degrees: float) -> float:
        innovations = np.append(fresh * np.sqrt(1 - rho**2), now - rho * before)
        return log_kernel(innovations, degrees).sum()

    def by_autocorrelation(rho: float) -> float:
        return kernel(rho, draw.degrees_of_freedom) + len(fresh) / 2 * np.log1p(-(rho**2))

    if design.equation.error_model.autocorrelation:
        draw.autocorrelation = slice_step(
            by_autocorrelation,
            draw.autocorrelation,
            5 / count**0.5,
            rng,
            priors.AUTOCORRELATION.bound,
        )
    if design.equation.error_model.student_t:

        def by_tails(log_degrees: float) -> float:
            degrees = np.exp(log_degrees)
            excess = degrees - priors.LEAST_DEGREES
            if excess <= 0:
                return -np.inf
            density = kernel(draw.autocorrelation, degrees) + count * log_constant(degrees)
            log_prior = (priors.EXCESS_DEGREES.shape - 1) * np.log(
                excess
            ) - priors.EXCESS_DEGREES.rate * excess
            return density + log_prior + log_degrees

        start, width = np.log(draw.degrees_of_freedom), min(2, 40 / count**0.5)
        draw.degrees_of_freedom = np.exp(slice_step(by_tails, start, width, rng, 20))
