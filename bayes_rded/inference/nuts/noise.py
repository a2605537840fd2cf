"""The noise in PyMC, with the density that its family has."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_rded.arrays import Array
from bayes_rded.inference.nuts.coefficients import log_normal
from bayes_rded.inference.nuts.pilot import diagonalise
from bayes_rded.model import priors
from bayes_rded.model.design import Design
from bayes_rded.model.families.discrete import Discrete
from bayes_rded.model.parameters import Parameters


@dataclass(frozen=True)
class Whitening:
    """innovation(t) = now(t) * residual(t) - before(t) * residual(t-1), each time x unit."""

    now: TensorVariable
    before: TensorVariable | None

    def __call__(self, residual: TensorVariable) -> TensorVariable:
        if self.before is None:
            return self.now * residual
        return self.now * residual - self.before * _previous(residual)


def _previous(values: TensorVariable) -> TensorVariable:
    """The values one time earlier. The first time, which no row is linked to, repeats itself."""
    return pt.concatenate([values[..., :1, :], values[..., :-1, :]], axis=-2)


class NoisePrior:
    """The noise's unknowns. A variable ending in `_raw` has a nearly standard normal posterior."""

    def __init__(self, design: Design) -> None:
        self.design, self.parts = design, design.equation.error_model
        basis, rows = design.equation.basis, design.observed.sum(axis=1)
        self._mean_basis = rows @ basis.values / rows.sum()
        self._unit_shares = design.observed.sum(axis=0) / rows.sum()
        centred = basis.values - self._mean_basis
        self._information, self._axes = diagonalise(
            2 * (centred.T * rows) @ centred, basis.precisions[priors.TIME_SCALE_KERNEL]
        )

    def add_events(self, residual: TensorVariable) -> TensorVariable:
        """Add the scales. Returns the log likelihood, for residuals of ... x time x unit."""
        design, equation = self.design, self.design.equation
        events, size, family = design.seen, equation.growth_scale, equation.family
        assert isinstance(family, Discrete)
        variation = size * (equation.scale_floor + pt.exp(self._add_log_scale()))
        failures, odds = family.form(events, design.exposure, variation, pt)
        odds = odds - size * residual
        rows = events * odds - (events + failures) * pt.softplus(odds)
        ways = pt.sum(family.ways(events, failures, pt) * design.observed)
        return ways + pt.sum(rows * design.observed, axis=(-2, -1))

    def add_whitening(self) -> Whitening:
        """Add the scales and the autocorrelation, with their part of the likelihood."""
        design = self.design
        scale = design.equation.scale_floor + pt.exp(self._add_log_scale())
        jacobian = -pt.sum(pt.log(scale) * design.observed)
        whitening = Whitening(design.observed / scale, None)
        if self.parts.autocorrelation:
            bound, fresh = priors.AUTOCORRELATION.bound, design.observed & ~design.linked
            rho = pm.Uniform("autocorrelation", -bound, bound)
            gain = design.linked + pt.sqrt(1 - rho**2) * fresh
            whitening = Whitening(gain / scale, rho * design.linked / _previous(scale))
            jacobian += fresh.sum() / 2 * pt.log1p(-(rho**2))
        pm.Potential("drift_jacobian", jacobian)
        return whitening

    def _add_log_scale(self) -> TensorVariable:
        """The data fix the mean exponent, not how its parts share it, so that is what is free."""
        design = self.design
        log_scale = pm.Flat("mean_log_scale")
        exponent, log_prior = pt.as_tensor(np.zeros_like(design.growth)), 0.0
        if self.parts.unit_scale:
            units = pm.Normal("unit_log_scale", 0, _add_sd("unit"), dims="unit")
            exponent, log_scale = exponent + units, log_scale - pt.sum(units * self._unit_shares)
        if self.parts.time_scale:
            sd = _add_sd("time")
            width = (self._information + sd**-2) ** -0.5
            along = width * pm.Flat("time_log_scale_raw", dims="basis")
            curve = pm.Deterministic("time_log_scale", self._axes @ along, dims="basis")
            log_prior = log_normal(along, sd) + pt.log(width).sum()
            exponent += (design.equation.basis.values @ curve)[:, None]
            log_scale -= pt.sum(curve * self._mean_basis)
        if self.parts.level_scale:
            exponent += pm.Normal("level_power", 0, priors.LEVEL_POWER.sd) / 2 * design.recent
        if len(design.doubts):
            powers = pm.Normal("doubt_power", 0, priors.DOUBT_POWER.sd, shape=len(design.doubts))
            exponent += pt.sum((1 + powers[:, None, None]) * design.doubts, axis=0)
        log_scale = pm.Deterministic("log_scale", log_scale)
        pm.Potential("scale_prior", log_prior + log_normal(log_scale, priors.LOG_SCALE.sd))
        return log_scale + exponent

    def add_innovations(self, innovation: TensorVariable, weighted: bool) -> TensorVariable | None:
        """Add the density of these innovations and, if `weighted`, return Student-t weights.

        A Student-t is normal with a precision w ~ Gamma(nu / 2, nu / 2), and

            N(e'; 0, 1 / w) p(w) = t(e) p(w | e) exp(-w (e'^2 - e^2) / 2),

        where p(w | e) is Gamma((nu + 1) / 2, (nu + e^2) / 2). This adds t(e) p(w | e). The last
        factor, for the innovations e' at any other lags, is quadratic.
        """
        rows = self.design.observed.sum()
        if not self.parts.student_t:
            pm.Potential("innovations", -(pt.sum(innovation**2) + rows * np.log(2 * np.pi)) / 2)
            return None
        excess = pm.Gamma("excess_degrees", priors.EXCESS_DEGREES.shape, priors.EXCESS_DEGREES.rate)
        degrees = pm.Deterministic("degrees_of_freedom", priors.LEAST_DEGREES + excess)
        shape = (degrees + 1) / 2
        constant = pt.gammaln(shape) - pt.gammaln(degrees / 2) - pt.log(np.pi * degrees) / 2
        kernel = pt.log1p(innovation**2 / degrees).sum()
        pm.Potential("innovations", rows * constant - shape * kernel)
        if not weighted:
            return None
        log_ratio = pm.Flat("weight_raw", dims=("time", "unit")) / pt.sqrt(shape)
        ratio = pt.exp(log_ratio)  # of the weight to its mean given e
        constant = (shape - 0.5) * pt.log(shape) - pt.gammaln(shape)
        cells = self.design.growth.size
        pm.Potential("weight_prior", cells * constant + shape * pt.sum(log_ratio - ratio))
        weight = ratio * (degrees + 1) / (degrees + innovation**2)
        return pm.Deterministic("weight", weight, dims=("time", "unit"))

    def start(self, draw: Parameters) -> dict[str, Array]:
        """The free variables at a draw's noise. The weights start at their centres."""
        shared = draw.time_log_scale @ self._mean_basis + draw.unit_log_scale @ self._unit_shares
        values = {"mean_log_scale": draw.log_scale + shared}
        if self.parts.unit_scale:
            values |= {
                "unit_precision": draw.unit_spread**-2,
                "unit_log_scale": draw.unit_log_scale,
            }
        if self.parts.time_scale:
            precision, along = (
                draw.time_spread**-2,
                np.linalg.solve(self._axes, draw.time_log_scale),
            )
            values["time_precision"] = precision
            values["time_log_scale_raw"] = along * np.sqrt(self._information + precision)
        if self.parts.level_scale:
            values["level_power"] = draw.level_power
        if len(self.design.doubts):
            values["doubt_power"] = draw.doubt_power
        if self.parts.autocorrelation:
            values["autocorrelation"] = draw.autocorrelation
        if self.parts.student_t:
            values["excess_degrees"] = draw.degrees_of_freedom - priors.LEAST_DEGREES
        return values


def _add_sd(part: str) -> TensorVariable:
    precision = pm.Gamma(
        f"{part}_precision", priors.SCALE_PRECISION.shape, priors.SCALE_PRECISION.rate
    )
    return pm.Deterministic(f"{part}_spread", precision**-0.5)
