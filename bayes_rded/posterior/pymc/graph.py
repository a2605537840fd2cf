"""The `Linear` model in PyMC, with its noise. Every free variable is zero at the mode."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayes_rded.arrays import Array
from bayes_rded.inference.nuts.coefficients import log_normal
from bayes_rded.model import priors
from bayes_rded.posterior.pymc.linear import Linear
from bayes_rded.posterior.pymc.responses import Responses
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.saving.draw_arrays import observed_name, row_labels


def build(fit: Posterior, linear: Linear, *, likelihood: bool) -> pm.Model:
    design, equation = linear.design, linear.design.equation
    rows, (mode, root) = np.flatnonzero(design.observed), linear.posterior
    with pm.Model(coords=row_labels(fit) | {"row": range(len(rows))}) as model:
        raw = pm.Flat("coefficient_raw", shape=len(mode))
        unknowns = mode + root @ raw
        pm.Potential("coefficient_prior", log_normal(unknowns, 1.0))
        Responses(fit, linear, unknowns).add()

        columns = linear.columns[design.observed]
        extra = pm.Data("extra_growth", np.zeros_like(design.growth), dims=("time", "unit"))
        mean = equation.growth_centre + extra.ravel()[rows]
        mean += equation.growth_scale * (columns @ mode + pt.as_tensor(columns @ root) @ raw)
        seen, exposure = design.seen[design.observed], design.exposure[design.observed]
        scale = equation.growth_scale * _scale(linear).ravel()[rows]
        if equation.error_model.autocorrelation:
            mean, scale = _given_previous(linear, seen, mean, scale)
        if likelihood:
            degrees = linear.draw.degrees_of_freedom
            name, settings = equation.family.distribution(mean, scale, exposure, degrees, pt)
            getattr(pm, name)(observed_name(fit), **settings, observed=seen, dims="row")
        else:
            for name, values in {"observed": seen, "exposure": exposure}.items():
                pm.Data(name, values, dims="row")
            for name, values in {"mean": mean, "scale": scale}.items():
                pm.Deterministic(name, values, dims="row")
    return model


def _about(centre: Any, rows: Any, name: str, **dims: str) -> TensorVariable:
    """A free variable that so many `rows` would pin down."""
    return centre + pm.Flat(f"{name}_raw", shape=np.shape(centre), **dims) / np.sqrt(1 + 2 * rows)


def _scale(linear: Linear) -> TensorVariable:
    """time x unit. Its level and each unit's are free, and its course over time is the fit's."""
    design, draw = linear.design, linear.draw
    rows, floor = design.observed.sum(axis=0), design.equation.scale_floor
    change = _about(0.0, rows.sum(), "log_scale") * np.ones(len(rows))
    level = draw.log_scale + change[0]
    if design.equation.error_model.unit_scale:
        own = _about(draw.unit_log_scale, rows, "unit_log_scale", dims="unit")
        pm.Deterministic("unit_log_scale", own, dims="unit")
        pm.Potential("unit_scale_prior", log_normal(own, draw.unit_spread))
        shared = (own - draw.unit_log_scale) @ (rows / rows.sum())  # the data fix only their sum
        change, level = change + own - draw.unit_log_scale - shared, level - shared
    pm.Potential(
        "scale_prior", log_normal(pm.Deterministic("log_scale", level), priors.LOG_SCALE.sd)
    )
    return floor + (design.noise_scale(draw) - floor) * pt.exp(change)


def _given_previous(
    linear: Linear, seen: Array, mean: TensorVariable, scale: TensorVariable
) -> tuple[TensorVariable, TensorVariable]:
    """Each row's mean and scale, once the noise in its unit's previous row is known."""
    observed, bound = linear.design.observed, priors.AUTOCORRELATION.bound
    start = np.arctanh(np.clip(linear.draw.autocorrelation / bound, -0.999, 0.999))
    share = pt.tanh(_about(start, observed.sum() / 10, "autocorrelation"))
    pm.Potential("autocorrelation_prior", pt.log1p(-(share**2)))
    rho, linked = pm.Deterministic("autocorrelation", bound * share), linear.design.linked[observed]
    previous = np.roll(observed.cumsum().reshape(observed.shape) - 1, 1, axis=0)[observed]
    noise = (seen - mean) / scale
    return mean + linked * rho * scale * noise[previous], scale / pt.sqrt(1 - ~linked * rho**2)
