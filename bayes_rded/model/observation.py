"""The observation model: the noise's density, its Gaussian working precision, and draws of it.

For residuals r, within each unit:

    scale(t) = floor + exp(log_scale + unit_log_scale + curve(t) + level_power / 2 * recent(t))
    e(t) = r(t) / scale(t)
    e(t) = autocorrelation * e(t-1) + innovation(t), with standard Student-t innovations,

and e(t) = innovation(t) / sqrt(1 - autocorrelation^2) where the previous row is not observed.
A count has the same scale, no autocorrelation, and the density of `negative_binomial`.
Arrays end in the axes time x unit.
"""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from scipy.special import gammaln, ndtri, stdtr

from bayes_rded.arrays import Array
from bayes_rded.model.design import Design
from bayes_rded.model.equation import Equation
from bayes_rded.model.negative_binomial import NegativeBinomial
from bayes_rded.model.parameters import Parameters, autoregression

EXTRA = 4  # in a filter's state, after the coefficients: the shock, two readings' errors, and e


class Linked(Protocol):
    """Which rows are observed, and which of those follow an observed one."""

    @property
    def observed(self) -> Array: ...
    @property
    def linked(self) -> Array: ...


def scale_at(equation: Equation, over_time: Any, own: Any, power: Any, recent: Array) -> Array:
    """The scale, from the parts of its exponent. `over_time` includes the constant."""
    return equation.scale_floor + np.exp(over_time + power / 2 * recent + own)


def time_log_scale(equation: Equation, draw: Parameters) -> Array:
    """`over_time` in the window, for one draw."""
    return draw.log_scale + equation.basis.values @ draw.time_log_scale


def drift_scale(design: Design, draw: Parameters) -> Array:
    over_time = time_log_scale(design.equation, draw)[:, None]
    return scale_at(
        design.equation, over_time, draw.unit_log_scale, draw.level_power, design.recent
    )


def row_gain(design: Linked, autocorrelation: Any) -> Array:
    """The weight of e(t) in innovation(t); zero at rows that are not observed."""
    return np.where(design.linked, 1.0, np.sqrt(1 - autocorrelation**2) * design.observed)


def innovations(design: Design, scaled: Array, autocorrelation: float) -> Array:
    """The innovations of e = `scaled`; zero at rows that are not observed."""
    result = scaled * row_gain(design, autocorrelation)
    result[..., 1:, :] -= autocorrelation * (scaled[..., :-1, :] * design.linked[1:])
    return result


def log_kernel(innovation: Array, degrees: float) -> Array:
    """The log density of standard innovations, less `log_constant`."""
    if np.isinf(degrees):
        return -0.5 * innovation**2
    return -(degrees + 1) / 2 * np.log(1 + innovation**2 / degrees)


def log_constant(degrees: float) -> float:
    if np.isinf(degrees):
        return -0.5 * np.log(2 * np.pi)
    return gammaln((degrees + 1) / 2) - gammaln(degrees / 2) - 0.5 * np.log(degrees * np.pi)


def influence(design: Design, residual: Array, scale: Array, draw: Parameters) -> Array:
    """Minus the slope of each row's log density, in its innovation."""
    if design.equation.response.is_count:
        slope = NegativeBinomial.at(design, residual, scale).slope()
        return slope * design.equation.growth_scale * scale * design.observed
    innovation = innovations(design, residual / scale, draw.autocorrelation)
    if np.isinf(degrees := draw.degrees_of_freedom):
        return innovation
    return (degrees + 1) * innovation / (degrees + innovation**2)


def normal_scores(
    design: Design, residual: Array, scale: Array, draw: Parameters, rng: np.random.Generator
) -> Array:
    """Independent standard normals, if the model is right; zero at rows not observed."""
    if design.equation.response.is_count:
        return NegativeBinomial.at(design, residual, scale).normal_scores(rng) * design.observed
    innovation = innovations(design, residual / scale, draw.autocorrelation)
    tails = stdtr(draw.degrees_of_freedom, -np.abs(innovation)).clip(1e-12)
    return -np.sign(innovation) * ndtri(tails)


def linearised(design: Design, residual: Array, scale: Array) -> tuple[Design, Array]:
    """Counts as normal growth with weights, as in iteratively reweighted least squares."""
    counts, size = NegativeBinomial.at(design, residual, scale), design.equation.growth_scale
    information = counts.information().clip(1e-12)
    growth = design.growth - residual + counts.slope() / information / size
    return replace(design, growth=growth * design.observed), information * (size * scale) ** 2


def slope_in_log_scale(design: Design, residual: Array, scale: Array, draw: Parameters) -> Array:
    """Of the log likelihood, in the logarithm of each row's scale."""
    if design.equation.response.is_count:
        rows = NegativeBinomial.at(design, residual, scale)
        return rows.slope_in_log_variation() * design.observed
    rho, each = draw.autocorrelation, influence(design, residual, scale, draw)
    total = each * row_gain(design, rho)
    total[..., :-1, :] -= rho * each[..., 1:, :] * design.linked[1:]
    return total * residual / scale - design.observed


def log_density(design: Design, residual: Array, scale: Array, draw: Parameters) -> Array:
    """Each row's log density given the unit's earlier rows; zero at rows not observed."""
    if design.equation.response.is_count:
        return NegativeBinomial.at(design, residual, scale).log_probability() * design.observed
    rho, degrees = draw.autocorrelation, draw.degrees_of_freedom
    kernel = log_kernel(innovations(design, residual / scale, rho), degrees)
    return (kernel + log_constant(degrees)) * design.observed + log_jacobian(design, scale, draw)


def log_jacobian(design: Design, scale: Array, draw: Parameters) -> Array:
    """Of each row's innovation in its residual."""
    return (
        0.5 * np.log1p(-(draw.autocorrelation**2)) * ~design.linked - np.log(scale)
    ) * design.observed


def draw_weights(
    design: Design, draw: Parameters, residual: Array, rng: np.random.Generator
) -> Array:
    """Precisions given which the innovations are normal: Student's t as a gamma scale mixture."""
    degrees = draw.degrees_of_freedom
    if np.isinf(degrees):
        return np.ones_like(residual)
    innovation = innovations(design, residual / drift_scale(design, draw), draw.autocorrelation)
    return 2 * rng.standard_gamma((degrees + 1) / 2, residual.shape) / (degrees + innovation**2)


def draw_innovations(degrees: Any, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    if np.isinf(degrees).all():
        return rng.standard_normal(shape)
    return rng.standard_t(degrees, shape)


def draw_noise(design: Design, draw: Parameters, rng: np.random.Generator) -> Array:
    """The noise over its scale (time x unit), started afresh after each gap."""
    standard = draw_innovations(draw.degrees_of_freedom, design.growth.shape, rng)
    return autoregression(standard, draw.autocorrelation, design.linked)
