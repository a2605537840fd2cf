"""The noise: its scale, and its dependence within a unit.

    e(t) = noise(t) / scale(t) = autocorrelation * e(t-1) + a standard Student-t innovation

Where the previous row is not observed, e(t) = innovation(t) / sqrt(1 - autocorrelation^2).
Arrays end in the axes time x unit.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model import priors
from bayes_rded.model.curves import TimeBasis
from bayes_rded.model.parts.unknowns import unknown
from bayes_rded.model.spec import Drift

DOUBTS = 3  # reasons for a row to be noisier: filled drivers, a filled past, a short time


@dataclass(eq=False)
class NoiseUnknowns:
    autocorrelation: Any = unknown(switch="autocorrelation", prior=priors.AUTOCORRELATION)
    degrees_of_freedom: Any = unknown(switch="student_t", blank=np.inf)
    level_power: Any = unknown(switch="level_scale")
    unit_spread: Any = unknown(switch="unit_scale")
    time_spread: Any = unknown(switch="time_scale")
    log_scale: Any = unknown(prior=priors.LOG_SCALE)
    unit_log_scale: Array = unknown("unit", switch="unit_scale")
    time_log_scale: Array = unknown("basis", switch="time_scale")
    doubt_power: Array = unknown("doubt")  # less 1


@dataclass(frozen=True, eq=False)
class NoiseModel:
    switches: Drift
    basis: TimeBasis
    floor: float

    def scale_at(self, over_time: Any, own: Any, power: Any, recent: Array) -> Array:
        """The scale, from the parts of its exponent. `over_time` includes the constant."""
        return self.floor + np.exp(over_time + power / 2 * recent + own)

    def over_time(self, draw: NoiseUnknowns) -> Array:
        """In the window, for one draw."""
        return draw.log_scale + self.basis.values @ draw.time_log_scale

    def scale(self, draw: NoiseUnknowns, recent: Array, doubts: Array) -> Array:
        own = draw.unit_log_scale + doubted(draw, doubts)
        return self.scale_at(self.over_time(draw)[:, None], own, draw.level_power, recent)

    def draw_prior(self, draw: NoiseUnknowns, doubts: Array, rng: np.random.Generator) -> None:
        draw.log_scale = priors.LOG_SCALE.draw(rng)
        if self.switches.unit_scale:
            draw.unit_spread = priors.SCALE_PRECISION.draw(rng) ** -0.5
            draw.unit_log_scale = rng.normal(0, draw.unit_spread, len(draw.unit_log_scale))
        if self.switches.time_scale:
            draw.time_spread = priors.SCALE_PRECISION.draw(rng) ** -0.5
            root = np.linalg.cholesky(self.basis.covariances[priors.TIME_SCALE_KERNEL])
            draw.time_log_scale = root @ rng.normal(0, draw.time_spread, self.basis.size)
        if self.switches.level_scale:
            draw.level_power = priors.LEVEL_POWER.draw(rng)
        for doubt in np.flatnonzero(doubts.any(axis=(1, 2))):
            draw.doubt_power[doubt] = priors.DOUBT_POWER.draw(rng)
        if self.switches.autocorrelation:
            draw.autocorrelation = priors.AUTOCORRELATION.draw(rng)
        if self.switches.student_t:
            draw.degrees_of_freedom = priors.LEAST_DEGREES + priors.EXCESS_DEGREES.draw(rng)


def doubted(draws: NoiseUnknowns, doubts: Array) -> Any:
    """What rows' `doubts` (doubt x time x unit) add to the exponent, in one draw or in many."""
    return np.tensordot(1 + draws.doubt_power, doubts, 1) if len(doubts) else 0.0


class Linked(Protocol):
    """Which rows are observed, and which of those follow an observed one."""

    @property
    def observed(self) -> Array: ...
    @property
    def linked(self) -> Array: ...


def row_gain(rows: Linked, autocorrelation: Any) -> Array:
    """The weight of e(t) in innovation(t); zero at rows that are not observed."""
    return np.where(rows.linked, 1.0, np.sqrt(1 - autocorrelation**2) * rows.observed)


def innovations(rows: Linked, scaled: Array, autocorrelation: float) -> Array:
    """The innovations of e = `scaled`; zero at rows that are not observed."""
    result = scaled * row_gain(rows, autocorrelation)
    result[..., 1:, :] -= autocorrelation * (scaled[..., :-1, :] * rows.linked[1:])
    return result


def log_jacobian(rows: Linked, scale: Array, autocorrelation: float) -> Array:
    """Of each row's innovation in its noise."""
    return (0.5 * np.log1p(-(autocorrelation**2)) * ~rows.linked - np.log(scale)) * rows.observed


def draw_innovations(degrees: Any, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    if np.isinf(degrees).all():
        return rng.standard_normal(shape)
    return rng.standard_t(degrees, shape)


def forward(innovation: Array, autocorrelation: Any, linked: Array) -> Array:
    """e, with time along the first axis."""
    values = np.where(linked, innovation, innovation / np.sqrt(1 - autocorrelation**2))
    for time in range(1, len(values)):
        values[time] += autocorrelation * linked[time] * values[time - 1]
    return values


def draw_noise(rows: Linked, draw: NoiseUnknowns, rng: np.random.Generator) -> Array:
    """e at these rows."""
    standard = draw_innovations(draw.degrees_of_freedom, rows.observed.shape, rng)
    return forward(standard, draw.autocorrelation, rows.linked)
