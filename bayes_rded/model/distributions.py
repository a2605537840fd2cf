"""The few distributions that priors are made of.

Each has a coordinate in which its posterior is nearly normal. Modes are sought in that.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

LOG_SD_BOUND = 14.0  # keeps the arithmetic finite; a half-Cauchy's mass beyond it is 2e-6


@dataclass(frozen=True)
class Normal:
    """About 0."""

    sd: float

    def draw(self, rng: np.random.Generator) -> float:
        return rng.normal(0, self.sd)

    def coordinate(self, value: float) -> float:
        return value

    def value(self, coordinate: float) -> float:
        return coordinate

    def log_density(self, value: float) -> tuple[float, float]:
        """That of the value's coordinate, and its slope."""
        return -((value / self.sd) ** 2 + np.log(2 * np.pi * self.sd**2)) / 2, -value / self.sd**2


@dataclass(frozen=True)
class Uniform:
    """Of a correlation, whose coordinate is Fisher's transform."""

    bound: float

    def draw(self, rng: np.random.Generator, size: int | None = None) -> Any:
        return rng.uniform(-self.bound, self.bound, size)

    def coordinate(self, value: float) -> float:
        return np.arctanh(value / self.bound)

    def value(self, coordinate: float) -> float:
        return self.bound * np.tanh(coordinate)

    def log_density(self, value: float) -> tuple[float, float]:
        share = value / self.bound
        return np.log((1 - share**2) / 2) if share**2 < 1 else -np.inf, -2 * share


@dataclass(frozen=True)
class HalfCauchy:
    """Of a standard deviation, whose coordinate is its logarithm."""

    median: float

    def draw(self, rng: np.random.Generator, size: int | None = None) -> Any:
        return self.median * np.abs(rng.standard_cauchy(size))

    def coordinate(self, value: float) -> float:
        return np.log(value)

    def value(self, coordinate: float) -> float:
        return np.exp(coordinate)

    def log_density(self, value: float) -> tuple[float, float]:
        ratio, inside = value / self.median, abs(np.log(value)) < LOG_SD_BOUND
        density = np.log(2 / np.pi * ratio / (1 + ratio**2))
        return density if inside else -np.inf, (1 - ratio**2) / (1 + ratio**2)


@dataclass(frozen=True)
class ZeroOrHalfCauchy(HalfCauchy):
    """Its density is that given that it is not zero, which has the probability `presence`."""

    presence: float

    def draw(self, rng: np.random.Generator, size: int | None = None) -> Any:
        return self.at(rng.random(size))

    def at(self, quantile: Any) -> Any:
        above = np.maximum(0.0, 1 - (1 - quantile) / self.presence)
        return self.median * np.tan(np.pi / 2 * above)

    def quantile(self, sd: float, rng: np.random.Generator) -> float:
        """The inverse of `at`: for zero, any of its quantiles at random."""
        if not sd:
            return rng.uniform(0, 1 - self.presence)
        return 1 - self.presence * (1 - 2 / np.pi * np.arctan(sd / self.median))


@dataclass(frozen=True)
class Gamma:
    shape: float
    rate: float

    def draw(self, rng: np.random.Generator) -> float:
        return rng.gamma(self.shape, 1 / self.rate)

    def given(self, count: int, squares: float) -> "Gamma":
        """The posterior of a precision, after so many normal values with this sum of squares."""
        return Gamma(self.shape + count / 2, self.rate + squares / 2)


Coordinated = Normal | Uniform | HalfCauchy
