"""Shocks: stationary AR(1) series that hit all units at once, or all those of a group."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model import priors
from bayes_rded.model.distributions import HalfCauchy
from bayes_rded.model.parts.unknowns import unknown


@dataclass(eq=False)
class ShockUnknowns:
    shock: Array = unknown("time", switch="shocks")
    shock_scale: Any = unknown(switch="shocks", prior=priors.SHOCK_SCALE)  # the stationary sd
    shock_autocorrelation: Any = unknown(switch="shocks", prior=priors.SERIES_AUTOCORRELATION)
    group_shock: Array = unknown("group", "time")
    group_scale: Any = unknown(switch="group_shocks", prior=priors.GROUP_SCALE)
    group_autocorrelation: Any = unknown(switch="group_shocks", prior=priors.SERIES_AUTOCORRELATION)


@dataclass(frozen=True)
class Shocks:
    """One kind, by the names of its unknowns."""

    series: str
    scale: str
    autocorrelation: str
    prior: HalfCauchy  # of the scale

    def of(self, draw: ShockUnknowns) -> tuple[Array, Any, Any]:
        values = vars(draw)
        return values[self.series], values[self.scale], values[self.autocorrelation]

    def set(self, draw: ShockUnknowns, series: Array, scale: float, phi: float) -> None:
        vars(draw).update({self.series: series, self.scale: scale, self.autocorrelation: phi})

    def draw_prior(self, draw: ShockUnknowns, rng: np.random.Generator) -> None:
        scale, phi = self.prior.draw(rng), priors.SERIES_AUTOCORRELATION.draw(rng)
        self.set(draw, stationary(scale, phi, self.of(draw)[0].shape, rng), scale, phi)

    def forward(self, draws: ShockUnknowns, times: Array, rng: np.random.Generator) -> Array:
        """The series of many draws, at `times` that may lie past the window."""
        series, *given = self.of(draws)
        scale, phi = (each.reshape(-1, *[1] * (series.ndim - 2)) for each in given)
        return continued(series, scale, phi, times, rng)


OF_ALL = Shocks("shock", "shock_scale", "shock_autocorrelation", priors.SHOCK_SCALE)
OF_GROUPS = Shocks("group_shock", "group_scale", "group_autocorrelation", priors.GROUP_SCALE)


def stationary(scale: float, phi: Any, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """AR(1) series along the last axis."""
    first = scale * rng.standard_normal((*shape[:-1], 1))
    return continued(first, scale, phi, np.arange(shape[-1]), rng)


def continued(series: Array, scale: Any, phi: Any, times: Array, rng: np.random.Generator) -> Array:
    """AR(1) series (... x time) with this standard deviation, at `times` that may lie past them."""
    values = list(np.moveaxis(series, -1, 0))
    while len(values) <= times.max():
        noise = scale * np.sqrt(1 - phi**2) * rng.standard_normal(series.shape[:-1])
        values.append(phi * values[-1] + noise)
    return np.stack(values, axis=-1)[..., times]
