"""The unknowns of the equation, and their fixed priors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from bayes_rded.arrays import Array

# In units of the equation's growth_scale. Both autocorrelations are uniform within their bound.
LOG_SCALE_SD = 1.5  # log_scale is normal about 0
LEVEL_POWER_SD = 1.0  # level_power is normal about 0
SPREAD_SHAPE, SPREAD_RATE = 2.0, 0.05  # unit_spread^-2 and time_spread^-2 are gamma
TAIL_SHAPE, TAIL_RATE, LEAST_DEGREES = 2.0, 0.1, 2.0  # degrees_of_freedom - 2 is gamma
SHOCK_SCALE = 1.0  # shock_scale is half-Cauchy
AUTOCORRELATION_BOUND = 0.999
SHOCK_AUTOCORRELATION_BOUND = 0.95
TIME_SCALE_SHAPE = 1  # the basis's shape for the drift's scale over time


@dataclass(eq=False)
class Parameters:
    """One draw, or many along leading axes. A part of the drift that is off keeps its default."""

    option: Array  # term: index into its lags; follows the prior while the term is absent
    amplitude: Array  # term: index into its amplitudes, or -1 while it is absent
    shape: Array  # term: index into the basis's shapes
    coefficient: Array  # feature x basis; zero while the term is absent
    shock: Array  # time
    unit_log_scale: Array  # unit; N(0, unit_spread^2)
    time_log_scale: Array  # basis; a curve of amplitude time_spread
    log_scale: Any = 0.0
    level_power: Any = 0.0
    unit_spread: Any = 0.0
    time_spread: Any = 0.0
    autocorrelation: Any = 0.0
    degrees_of_freedom: Any = np.inf
    shock_scale: Any = 0.0  # the shocks' stationary standard deviation
    shock_autocorrelation: Any = 0.0

    def map(self, function: Callable[[Any], Any]) -> "Parameters":
        return Parameters(*(function(getattr(self, part.name)) for part in fields(self)))

    def __getitem__(self, index: Any) -> "Parameters":
        return self.map(lambda values: values[index])

    def __len__(self) -> int:
        return len(self.log_scale)

    def copy(self) -> "Parameters":
        return self.map(lambda values: np.array(values)[()])

    def pooled(self, most: int | None = None) -> "Parameters":
        """Merge the chain and draw axes, keeping at most `most` evenly spaced draws."""
        merged = self.map(lambda values: values.reshape(-1, *values.shape[2:]))
        if most is None or most >= len(merged):
            return merged
        return merged[np.arange(most) * len(merged) // most]

    @staticmethod
    def join(parts: Sequence["Parameters"], how: Callable[..., Array] = np.stack) -> "Parameters":
        """Stack draws along a new first axis, or join them with `np.concatenate`."""
        names = [part.name for part in fields(Parameters)]
        return Parameters(*(how([getattr(part, name) for part in parts]) for name in names))
