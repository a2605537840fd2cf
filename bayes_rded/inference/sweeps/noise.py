"""Update the noise: its scales' sds, its autocorrelation, its tails and the reading errors."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.noise import Noise
from bayes_rded.inference.scales import Scales
from bayes_rded.inference.sweeps.slice_sampling import slice_step
from bayes_rded.model import observation
from bayes_rded.model import parameters as prior
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import Parameters


def update_scale_sds(scales: Scales, draw: Parameters, rng: np.random.Generator) -> None:
    def sd(count: int, squares: float) -> float:
        shape, rate = prior.PRECISION_SHAPE + count / 2, prior.PRECISION_RATE + squares / 2
        return rng.gamma(shape, 1 / rate) ** -0.5

    parts, (units, curve) = scales.design.equation.drift, scales.squares(draw)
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
    offered = prior.optional_sd(rng.random())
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
    scaled = residual / observation.drift_scale(design, draw)
    fresh = scaled[design.observed & ~design.linked]
    now, before = scaled[1:][design.linked[1:]], scaled[:-1][design.linked[1:]]
    count = len(fresh) + len(now)

    def kernel(rho: float, degrees: float) -> float:
        innovations = np.append(fresh * np.sqrt(1 - rho**2), now - rho * before)
        return observation.log_kernel(innovations, degrees).sum()

    def by_autocorrelation(rho: float) -> float:
        return kernel(rho, draw.degrees_of_freedom) + len(fresh) / 2 * np.log1p(-(rho**2))

    if design.equation.drift.autocorrelation:
        draw.autocorrelation = slice_step(
            by_autocorrelation,
            draw.autocorrelation,
            5 / count**0.5,
            rng,
            prior.AUTOCORRELATION_BOUND,
        )
    if design.equation.drift.student_t:

        def by_tails(log_degrees: float) -> float:
            degrees = np.exp(log_degrees)
            excess = degrees - prior.LEAST_DEGREES
            if excess <= 0:
                return -np.inf
            density = kernel(draw.autocorrelation, degrees) + count * observation.log_constant(
                degrees
            )
            log_prior = (prior.TAIL_SHAPE - 1) * np.log(excess) - prior.TAIL_RATE * excess
            return density + log_prior + log_degrees

        start, width = np.log(draw.degrees_of_freedom), min(2, 40 / count**0.5)
        draw.degrees_of_freedom = np.exp(slice_step(by_tails, start, width, rng, 20))
