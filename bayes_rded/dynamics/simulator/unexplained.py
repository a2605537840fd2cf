"""The random courses that a simulated panel is made of. Arrays are unit x time."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model.parts import noise
from bayes_rded.model.spec import Drift, ModelSpec


def persistent(innovations: Array, autocorrelation: float) -> Array:
    """Stationary AR(1) series along the last axis, with the variance of their innovations."""
    linked = np.arange(innovations.shape[-1]).reshape(-1, *[1] * (innovations.ndim - 1)) > 0
    return noise.forward(innovations.T * np.sqrt(1 - autocorrelation**2), autocorrelation, linked).T


def hump(phase: Array, rng: np.random.Generator) -> Array:
    """A random smooth curve between 0.4 and 1.6: a trend, and one hump or dip."""
    trend, hump = rng.uniform(-0.5, 0.5), rng.choice([-1, 1]) * rng.uniform(0.3, 0.6)
    bell = np.exp(-0.5 * ((phase - rng.uniform(0.2, 0.8)) / 0.17) ** 2)
    return 1 + trend * (phase - 0.5) + hump * (bell - 0.45)


def draw_noise(parts: Drift, units: int, phase: Array, rng: np.random.Generator) -> Array:
    """Each unit's own noise, of typical size 1 whatever the level of growth."""
    shape, degrees = (units, len(phase)), 6
    innovations = rng.standard_normal(shape)
    if parts.student_t:
        innovations *= np.sqrt((degrees - 2) / rng.chisquare(degrees, shape))
    log_scale = 0.25 * parts.unit_scale * rng.standard_normal((units, 1))
    log_scale = log_scale + 0.5 * parts.time_scale * (hump(phase, rng) - 1)
    return np.exp(log_scale) * persistent(innovations, 0.5 * parts.autocorrelation)


def unit_parts(
    model: ModelSpec, units: int, window: Array, groups: int, rng: np.random.Generator
) -> Array:
    """The parts by which units differ or move together, for noise of size 1."""
    drift, shape = model.drift, (units, len(window))
    total = 0.7 * drift.baseline * rng.standard_normal((units, 1)) + np.zeros(shape)
    total += 0.4 * drift.wander * persistent(rng.standard_normal(shape), 0.98)
    for period in model.periods if drift.rhythm else ():
        total += 0.5 * np.cos(2 * np.pi * (window / period + rng.random((units, 1))))
    if drift.factors:
        total += (
            0.4 * rng.standard_normal((units, 1)) * persistent(rng.standard_normal(shape[1]), 0.7)
        )
    if groups and drift.group_shocks:
        total += (
            0.6
            * persistent(rng.standard_normal((groups, shape[1])), 0.5)[np.arange(units) % groups]
        )
    return total
