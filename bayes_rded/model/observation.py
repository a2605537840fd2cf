"""The drift's density. For residuals r, within each unit:

    scale(t) = floor + exp(log_scale + unit_log_scale + curve(t) + level_power / 2 * level(t))
    e(t) = r(t) / scale(t)
    e(t) = autocorrelation * e(t-1) + innovation(t), with standard Student-t innovations,

and e(t) = innovation(t) / sqrt(1 - autocorrelation^2) where the previous row is not observed.
Arrays end in the axes time x unit.
"""

import numpy as np
from scipy.special import gammaln

from bayes_rded.arrays import Array
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import Parameters


def shared_log_scale(design: Design, draw: Parameters) -> Array:
    """The exponent of the scale without the unit's own part."""
    over_time = draw.log_scale + design.equation.basis.values @ draw.time_log_scale
    return over_time[:, None] + draw.level_power / 2 * design.level


def drift_scale(design: Design, draw: Parameters) -> Array:
    exponent = shared_log_scale(design, draw) + draw.unit_log_scale
    return design.equation.scale_floor + np.exp(exponent)


def row_gain(design: Design, autocorrelation: float) -> Array:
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


def influence(innovation: Array, degrees: float) -> Array:
    """Minus the slope of `log_kernel`."""
    if np.isinf(degrees):
        return innovation
    return (degrees + 1) * innovation / (degrees + innovation**2)


def curvature(innovation: Array, degrees: float) -> Array:
    """The slope of `influence`."""
    if np.isinf(degrees):
        return np.ones_like(innovation)
    return (degrees + 1) * (degrees - innovation**2) / (degrees + innovation**2) ** 2


def pull(design: Design, residual: Array, scale: Array, draw: Parameters) -> Array:
    """The slope of the log density in the fitted values."""
    rho = draw.autocorrelation
    each = influence(innovations(design, residual / scale, rho), draw.degrees_of_freedom)
    total = each * row_gain(design, rho)
    total[:-1] -= rho * each[1:] * design.linked[1:]
    return total / scale


def log_density(design: Design, residual: Array, scale: Array, draw: Parameters) -> Array:
    """Each row's log density given the unit's earlier rows; zero at rows not observed."""
    rho, degrees = draw.autocorrelation, draw.degrees_of_freedom
    kernel = log_kernel(innovations(design, residual / scale, rho), degrees)
    jacobian = 0.5 * np.log1p(-(rho**2)) * ~design.linked - np.log(scale)
    return (kernel + jacobian + log_constant(degrees)) * design.observed
