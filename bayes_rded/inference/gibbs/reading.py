"""Errors in the reading of a level. Their differences are in the growth, beside the noise."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs import unit_kernels
from bayes_rded.inference.gibbs.slice_sampling import slice_quantile, slice_step
from bayes_rded.model import observation
from bayes_rded.model import parameters as prior
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import Parameters

_MATERIAL = 0.03  # the errors' variance times the noise's precision
_LARGE = 0.15  # the scale from which the errors trade against the noise
_MOST_ROWS = 100_000  # each column of the Gram matrix keeps a number for each


class UnitPrecision:
    """The precision of a unit's noise, with reading errors of this `scale` integrated out."""

    def __init__(self, bands: Array, scale: float = 0.0) -> None:
        self.bands, self.scale, self.reads = bands, scale, bool(scale)
        self.root = unit_kernels.reading_root(bands, scale) if scale else np.zeros((0, 3, 0))

    @staticmethod
    def worth_integrating(bands: Array, scale: float) -> bool:
        """Errors too small to hold the terms in place are cheaper to condition on."""
        return scale**2 * bands[:, 1].mean() > _MATERIAL and bands[:, 1].size <= _MOST_ROWS

    def log_evidence(self, pulls: Array) -> float:
        """The log Bayes factor of the errors against none, from Q @ the residual, by unit."""
        if not self.reads:
            return 0.0
        white = unit_kernels.whiten_reading(self.root, pulls)
        return np.vdot(white, white) / 2 + np.log(self.root[:, 0] / self.scale).sum()

    def conditioned(self, draw: Parameters) -> Array | float:
        """The part of the growth that is errors not integrated out."""
        return np.diff(draw.reading, axis=0) if draw.reading.size and not self.reads else 0.0

    def times(self, columns: Array) -> Array:
        """For columns of unit x time x column."""
        return self.reduced(unit_kernels.weigh(self.bands, columns))

    def reduced(self, pulls: Array) -> Array:
        """From Q @ columns to their product with this precision."""
        if not self.reads:
            return pulls
        errors = unit_kernels.whiten_reading(self.root, pulls)
        unit_kernels.colour_reading(self.root, errors)
        return pulls - unit_kernels.weigh(self.bands, errors[:, 1:] - errors[:, :-1])


def by_unit(*arrays: Array) -> Array:
    """Arrays of time x unit as columns of unit x time x column."""
    return np.stack([values.T for values in arrays], axis=2).copy()


def update_reading(
    design: Design,
    draw: Parameters,
    weights: Array,
    bands: Array,
    residual: Array,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Redraw the errors' scale, with them integrated out, and then the errors.

    Takes the noise's bands and the residual before errors, and returns both as they are after.
    """
    pulls = by_unit(observation.weighted(bands, residual))
    draw.reading_scale = slice_quantile(
        lambda scale: UnitPrecision(bands, scale).log_evidence(pulls), draw.reading_scale, rng
    )
    if draw.reading_scale > _LARGE and design.equation.drift.autocorrelation:
        bands = _trade_with_noise(design, draw, weights, residual, rng)
        pulls = by_unit(observation.weighted(bands, residual))
    if not draw.reading_scale:
        draw.reading = draw.reading[:0]
        return bands, residual
    root = unit_kernels.reading_root(bands, draw.reading_scale)
    errors = unit_kernels.whiten_reading(root, pulls)
    errors += rng.standard_normal(errors.shape)
    unit_kernels.colour_reading(root, errors)
    draw.reading = np.ascontiguousarray(errors[..., 0].T)
    return bands, residual - np.diff(draw.reading, axis=0)


def _trade_with_noise(
    design: Design, draw: Parameters, weights: Array, residual: Array, rng: np.random.Generator
) -> Array:
    """Move the autocorrelation, the noise's scale and the errors' together. Returns the bands.

    The data mostly fix the growth's spectrum at its two ends: s^2 / (1 - rho)^2 for slow changes,
    and s^2 / (1 + rho)^2 + 4 reading_scale^2 for the fastest. One slice step keeps both, which is a
    shear of (rho, log s, reading_scale^2). A second moves s alone.
    """
    floor, start = design.equation.scale_floor, draw.copy()
    above_floor = observation.drift_scale(design, draw) - floor
    slow = np.exp(np.log(above_floor[design.observed]).mean()) / (1 - start.autocorrelation)

    def fast(rho: float) -> float:
        return (slow * (1 - rho) / (1 + rho)) ** 2 / 4

    def bands_at(log_scale: float) -> tuple[Array, Array]:
        scale = floor + above_floor * np.exp(log_scale - start.log_scale)
        return observation.precision_bands(design, scale, draw.autocorrelation, weights), scale

    def by_scale(log_scale: float) -> float:
        bands, scale = bands_at(log_scale)
        pull = observation.weighted(bands, residual)
        value = observation.log_jacobian(design, scale, draw).sum() - np.vdot(pull, residual) / 2
        value += UnitPrecision(bands, draw.reading_scale).log_evidence(by_unit(pull))
        return value - (log_scale / prior.LOG_SCALE_SD) ** 2 / 2

    def by_autocorrelation(rho: float) -> float:
        """Also moves the draw there."""
        variance = start.reading_scale**2 + fast(start.autocorrelation) - fast(rho)
        if variance <= _LARGE**2:
            return -np.inf
        draw.autocorrelation, draw.reading_scale = rho, np.sqrt(variance)
        draw.log_scale = start.log_scale + np.log((1 - rho) / (1 - start.autocorrelation))
        return (
            by_scale(draw.log_scale)
            - np.log1p(variance / prior.PART_SCALE**2)
            - np.log(variance) / 2
        )

    # A slice step ends on the point that it accepts.
    slice_step(by_autocorrelation, start.autocorrelation, 0.3, rng, prior.AUTOCORRELATION_BOUND)
    draw.log_scale = slice_step(by_scale, draw.log_scale, 8 / design.observed.sum() ** 0.5, rng)
    return bands_at(draw.log_scale)[0]
