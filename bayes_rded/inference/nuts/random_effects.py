"""The latent blocks in PyMC: shocks, the units' parts, their own effects and reading errors.

A block that the data can pin down is measured from where the residual so far puts it, in a variable
that ends in `_raw`. The others are scaled standard normals, which end in `_standard`.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_rded.arrays import Array
from bayes_rded.inference.nuts.coefficients import log_normal
from bayes_rded.model import priors
from bayes_rded.model.design import Design
from bayes_rded.model.distributions import ZeroOrHalfCauchy
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.parts.shocks import OF_ALL, Shocks

_BOUND = priors.SERIES_AUTOCORRELATION.bound


class LatentPrior:
    def __init__(self, design: Design, precision: Array) -> None:
        """`precision` (time x unit) is a rough one of the noise; it only sets the coordinates."""
        self.design, self.equation, self._precision = design, design.equation, precision
        self._with_mundlak = np.unique(self.equation.part_of_mundlak)

    def add_unit_effects(self) -> TensorVariable:
        """What each unit adds to each feature's curve: feature x 1 x unit."""
        equation, units = self.equation, self.design.growth.shape[1]
        if not (count := len(equation.varying)):
            return pt.zeros((equation.features[-1].stop, 1, units))
        sd = _add_optional(priors.EFFECT_SPREAD, "effect_spread", "effect_quantile", (count,))
        standard = pm.Normal("unit_effect_standard", shape=(count, units))
        effects = pm.Deterministic("unit_effect", sd[:, None] * standard)
        rows = [equation.features[index].start for index in equation.varying]
        return (np.eye(equation.features[-1].stop)[:, rows] @ effects)[:, None]

    def subtract(self, residual: TensorVariable) -> TensorVariable:
        """Add the other blocks, and take them from what the terms leave (time x unit)."""
        equation, (times, units) = self.equation, self.design.growth.shape
        for shocks in equation.shocks:
            members = self.design.members(shocks)
            if shocks is OF_ALL:
                residual -= self._add_series(shocks, members[0], residual)[:, None]
            else:
                residual -= self._add_series(shocks, members, residual).T @ members
        if equation.parts:
            residual -= self._add_unit_parts(residual)
        if equation.error_model.reading_error:
            errors = pm.Normal("reading_standard", shape=(times + 1, units))
            residual -= _add_optional(
                priors.READING_SCALE, "reading_scale", "reading_quantile", ()
            ) * (errors[1:] - errors[:-1])
        return residual

    def _add_series(
        self, shocks: Shocks, members: Array, residual: TensorVariable
    ) -> TensorVariable:
        """AR(1) series ([group x] time) that their `members` ([group x] unit) share."""
        name, scale = shocks.series, pm.HalfCauchy(shocks.scale, shocks.prior.median)
        phi = pm.Uniform(shocks.autocorrelation, -_BOUND, _BOUND)
        information = members @ self._precision.T
        variance = 1 / (information + scale**-2)
        centre = variance * (members @ (self._precision * residual).T)
        # What the data leave of the prior's variance keeps that share of its autocorrelation.
        dims = ("group", "time")[-members.ndim :]
        raw = pm.Flat(f"{name}_raw", shape=information.shape, dims=dims)
        deviation, jacobian = _autoregression(raw, phi * variance.mean() / scale**2)
        series = pm.Deterministic(name, centre + pt.sqrt(variance) * deviation, dims=dims)
        jacobian = jacobian * information[..., 0].size + pt.log(variance).sum() / 2
        steps = log_normal(series[..., 1:] - phi * series[..., :-1], scale * pt.sqrt(1 - phi**2))
        pm.Potential(f"{name}_prior", log_normal(series[..., 0], scale) + steps + jacobian)
        return series

    def _add_unit_parts(self, residual: TensorVariable) -> TensorVariable:
        equation, mundlak, (times, units) = (
            self.equation,
            self.design.mundlak,
            self.design.growth.shape,
        )
        parts, functions = np.eye(len(equation.parts)), pt.as_tensor(equation.fixed_functions)
        if count := equation.error_model.factors:
            phi = pm.Uniform("factor_autocorrelation", -_BOUND, _BOUND, shape=count)
            standard = pm.Normal("factor_standard", shape=(count, times))
            series = [_autoregression(standard[k], phi[k])[0] for k in range(count)]
            functions = pt.concatenate(
                [functions, pm.Deterministic("factor", pt.stack(series)).T], axis=1
            )
        expected: Any = np.zeros(mundlak.shape[:2])
        if len(self._with_mundlak):
            sizes = pm.HalfCauchy(
                "trait_size", priors.PART_SPREAD.median, shape=len(self._with_mundlak)
            )
            sds = pm.Deterministic("trait_spread", parts[:, self._with_mundlak] @ sizes)
            standard = pm.Normal("trait_standard", shape=mundlak.shape[2])
            shared = pm.Deterministic(
                "trait_coefficient", standard * (parts[equation.part_of_mundlak] @ sds)
            )
            expected = pt.sum(mundlak * shared, axis=2)
        sd = parts[equation.part_of_function] @ pm.HalfCauchy(
            "part_spread", priors.PART_SPREAD.median, shape=len(parts)
        )
        variance = 1 / (self._precision.T @ functions**2 + sd**-2)
        centre = variance * ((self._precision * residual).T @ functions + expected / sd**2)
        raw = pm.Flat("unit_coefficient_raw", shape=(units, mundlak.shape[1]))
        coefficients = pm.Deterministic("unit_coefficient", centre + pt.sqrt(variance) * raw)
        density = log_normal(coefficients - expected, sd) + pt.log(variance).sum() / 2
        pm.Potential("unit_coefficient_prior", density)
        return functions @ coefficients.T

    def start(self, draw: Parameters) -> dict[str, Array]:
        """The free variables at a draw. Those that end in `_raw`, and the errors, start at zero."""
        equation, rng = self.equation, np.random.default_rng(0)
        values: dict[str, Any] = {}
        for shocks in equation.shocks:
            _, values[shocks.scale], values[shocks.autocorrelation] = shocks.of(draw)
        phi, sds = draw.factor_autocorrelation[:, None], draw.effect_spread[:, None]
        steps = (draw.factor[:, 1:] - phi * draw.factor[:, :-1]) / np.sqrt(1 - phi**2)
        values |= {
            "part_spread": draw.part_spread,
            "trait_size": draw.mundlak_spread[self._with_mundlak],
            "trait_standard": draw.mundlak_coefficient
            / draw.mundlak_spread[equation.part_of_mundlak],
            "factor_autocorrelation": draw.factor_autocorrelation,
            "factor_standard": np.hstack([draw.factor[:, :1], steps]),
            "effect_quantile": np.array(
                [priors.EFFECT_SPREAD.quantile(s, rng) for s in draw.effect_spread]
            ),
            "unit_effect_standard": draw.unit_effect / np.where(sds, sds, 1),
        }
        if equation.error_model.reading_error:
            values["reading_quantile"] = priors.READING_SCALE.quantile(draw.reading_scale, rng)
        return {name: value for name, value in values.items() if np.size(value)}


def _add_optional(
    prior: ZeroOrHalfCauchy, name: str, quantile: str, shape: tuple[int, ...]
) -> TensorVariable:
    """`prior.at` of a uniform: a sd that can be exactly zero."""
    above = pt.maximum(0.0, 1 - (1 - pm.Uniform(quantile, 0, 1, shape=shape)) / prior.presence)
    return pm.Deterministic(name, prior.median * pt.tan(np.pi / 2 * above))


def _autoregression(
    raw: TensorVariable, phi: TensorVariable
) -> tuple[TensorVariable, TensorVariable]:
    """The stationary AR(1) series with these innovations, and the log Jacobian for each."""
    steps = np.arange(raw.type.shape[-1])
    gain = pt.sqrt(1 - phi**2)
    innovations = raw * ((steps == 0) + gain * (steps > 0))
    powers = pt.concatenate([np.array([0.0, 1.0]), phi ** steps[1:].astype(float)])
    decay = powers[(steps[:, None] - steps + 1).clip(0).ravel()].reshape((len(steps), len(steps)))
    return innovations @ decay.T, (len(steps) - 1) * pt.log(gain)
