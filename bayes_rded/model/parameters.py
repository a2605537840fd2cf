"""The unknowns of the equation, and their fixed priors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from bayes_rded.arrays import Array

# In units of the equation's growth_scale. Autocorrelations are uniform within their bound.
LOG_SCALE_SD = 1.5  # log_scale is normal about 0
LEVEL_POWER_SD = 1.0  # level_power is normal about 0
PRECISION_SHAPE, PRECISION_RATE = 2.0, 0.05  # unit_spread^-2 and time_spread^-2 are gamma
TAIL_SHAPE, TAIL_RATE, LEAST_DEGREES = 2.0, 0.1, 2.0  # degrees_of_freedom - 2 is gamma
SHOCK_SCALE = 1.0  # shock_scale is half-Cauchy
PART_SCALE = 0.25  # so are part_spread, trait_spread and group_scale
PRESENCE = 0.5  # effect_spread and reading_scale are half-Cauchy this often, and otherwise zero
LOG_SD_BOUND = 14.0  # keeps the arithmetic finite; a half-Cauchy's mass beyond it is 2e-6
AUTOCORRELATION_BOUND = 0.999
SHOCK_AUTOCORRELATION_BOUND = 0.95
TIME_SCALE_KERNEL = 1  # the basis's kernel for the drift's scale over time


@dataclass(eq=False)
class Parameters:
    """One draw, or many along leading axes. A part of the drift that is off is zero or empty."""

    option: Array  # term: index into its delays; follows the prior while the term is absent
    amplitude: Array  # term: index into its amplitudes, or -1 while it is absent
    kernel: Array  # term: index into the basis's kernels
    coefficient: Array  # feature x basis; zero while the term is absent
    departure: Array  # feature x lag: of a free shape; zero for any other
    carried: Array  # step: the own past's weights on earlier outcomes, as an effect undoes them
    shock: Array  # time
    unit_log_scale: Array  # unit; N(0, unit_spread^2)
    time_log_scale: Array  # basis; a curve of amplitude time_spread
    unit_coefficient: Array  # unit x function, of all the unit parts
    trait_coefficient: Array  # trait
    part_spread: Array  # part: of the coefficients about what the traits give
    trait_spread: Array  # part: of its trait coefficients
    factor: Array  # factor x time
    factor_autocorrelation: Array  # factor
    group_shock: Array  # group x time
    unit_effect: Array  # driver x unit: added to the curve of the driver's first feature
    effect_spread: Array  # driver; zero while it is absent
    reading: Array  # time + 1 x unit: the errors. Only a chain's current draw has them.
    log_scale: Any = 0.0
    level_power: Any = 0.0
    unit_spread: Any = 0.0
    time_spread: Any = 0.0
    autocorrelation: Any = 0.0
    degrees_of_freedom: Any = np.inf
    shock_scale: Any = 0.0  # the shocks' stationary standard deviation
    shock_autocorrelation: Any = 0.0
    group_scale: Any = 0.0
    group_autocorrelation: Any = 0.0
    reading_scale: Any = 0.0

    def map(self, function: Callable[[Any], Any]) -> "Parameters":
        return Parameters(*(function(getattr(self, part.name)) for part in fields(self)))

    def __getitem__(self, index: Any) -> "Parameters":
        return self.map(lambda values: values[index])

    def __len__(self) -> int:
        return len(self.log_scale)

    def copy(self) -> "Parameters":
        return self.map(lambda values: np.array(values)[()])

    def kept(self) -> "Parameters":
        """A copy to keep: without the reading errors, and with the bulkiest arrays made small."""
        kept = replace(self, reading=self.reading[..., :0, :]).copy()
        for name in ("unit_coefficient", "unit_effect", "group_shock", "factor"):
            setattr(kept, name, getattr(kept, name).astype(np.float32))
        return kept

    def in_full(self) -> "Parameters":
        """A copy of a kept draw that a chain can go on from."""
        return self.map(
            lambda v: np.array(v, float if np.asarray(v).dtype.kind == "f" else int)[()]
        )

    def of_units(self, units: Array) -> "Parameters":
        return replace(
            self,
            unit_log_scale=self.unit_log_scale[..., units],
            unit_coefficient=self.unit_coefficient[..., units, :],
            unit_effect=self.unit_effect[..., units],
            reading=self.reading[..., units],
        )

    def pooled(self, most: int | None = None) -> "Parameters":
        """Merge the chain and draw axes, keeping at most `most` evenly spaced draws."""
        merged = self.map(lambda values: values.reshape(self.log_scale.size, *values.shape[2:]))
        if most is None or most >= len(merged):
            return merged
        return merged[np.arange(most) * len(merged) // most]

    @staticmethod
    def join(parts: Sequence["Parameters"], how: Callable[..., Array] = np.stack) -> "Parameters":
        """Stack draws along a new first axis, or join them with `np.concatenate`."""
        names = [part.name for part in fields(Parameters)]
        return Parameters(*(how([getattr(part, name) for part in parts]) for name in names))


def log_half_cauchy(log_value: Any, scale: float) -> Any:
    """The log density of a half-Cauchy variable's logarithm, up to a constant."""
    return log_value - np.log1p((np.exp(log_value) / scale) ** 2)


def optional_sd(quantile: float) -> float:
    """A quantile of the prior of effect_spread and reading_scale."""
    return PART_SCALE * np.tan(np.pi / 2 * max(0.0, 1 - (1 - quantile) / PRESENCE))


def optional_quantile(sd: float, rng: np.random.Generator) -> float:
    """The inverse of `optional_sd`: for zero, any of its quantiles at random."""
    if not sd:
        return rng.uniform(0, 1 - PRESENCE)
    return 1 - PRESENCE * (1 - 2 / np.pi * np.arctan(sd / PART_SCALE))


def autoregression(innovations: Array, autocorrelation: Any, linked: Array) -> Array:
    """AR(1) along the first axis, at its stationary variance where not `linked` to the last row."""
    values = np.where(linked, innovations, innovations / np.sqrt(1 - autocorrelation**2))
    for time in range(1, len(values)):
        values[time] += autocorrelation * linked[time] * values[time - 1]
    return values


def continued(series: Array, scale: Any, phi: Any, times: Array, rng: np.random.Generator) -> Array:
    """AR(1) series (... x time) with this standard deviation, at `times` that may lie past them."""
    values = list(np.moveaxis(series, -1, 0))
    while len(values) <= times.max():
        noise = scale * np.sqrt(1 - phi**2) * rng.standard_normal(series.shape[:-1])
        values.append(phi * values[-1] + noise)
    return np.stack(values, axis=-1)[..., times]
