"""Parts of Z that are a few functions of time, with coefficients for each unit.

Those coefficients may follow the unit's Mundlak terms: what its covariates look like through the
same functions. That makes them correlated random effects (Mundlak 1978). A driver is judged within
units, since what differs between them has other coefficients to go to, and yet a new unit has a
proper prior.
"""

from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.model.curves import harmonics
from bayes_rded.model.parts.shocks import continued
from bayes_rded.model.parts.units import UnitUnknowns

LONG_WINDOW = 40


@dataclass(frozen=True, eq=False)
class Evidence:
    """What Mundlak terms are made from. Features are feature x time x unit."""

    observed: Array  # time x unit
    drivers: Array
    own_past: Array
    group_of: Array  # unit
    functions: Array  # time x function: what other parts account for
    earlier: Array  # the drivers at their longest lags
    between: Array  # the drivers that are constant within units, and no others here
    weights: Array | None = None  # unit: its weight in the Mundlak terms' centre

    def mean(self, values: Array) -> Array:
        """Over each unit's observed rows."""
        return np.sum(values * self.observed, axis=-2) / np.maximum(self.observed.sum(axis=0), 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class UnitPart:
    """Its functions have a total mean square of about 1, so that `sd` is its typical size."""

    most_mundlak: ClassVar[int] = 40
    name: str
    width: int = 1
    mundlak_centre: Array = field(
        default_factory=lambda: np.zeros(0)
    )  # function x raw Mundlak term
    mundlak_axes: Array = field(
        default_factory=lambda: np.zeros((0, 0))
    )  # raw Mundlak term x Mundlak term

    @property
    def mundlak(self) -> int:
        return self.mundlak_axes.shape[1] if self.mundlak_axes.size else 0

    def functions(self, window: range, positions: Array) -> Array:
        """position x function. Zeros stand for functions that differ between draws."""
        raise NotImplementedError

    def forward(
        self, window: range, positions: Array, draws: UnitUnknowns, rng: np.random.Generator
    ) -> Array:
        """Each draw's functions, with a random continuation past the window."""
        return np.tile(self.functions(window, positions), (len(draws.factor), 1, 1))

    def staples(self, window: range) -> Array:
        """The functions that no factor is needed for: time x function."""
        return self.functions(window, np.array(window))

    def roaming(self, window: range) -> float:
        """The size of the part's new moves at each step past the window, as a share of `sd`."""
        return 0.0

    def with_mundlak(self, evidence: Evidence, window: range) -> "UnitPart":
        """The part with the leading principal components of these units' raw Mundlak terms."""
        raw = self._raw_mundlak(evidence, window)
        centre = np.average(raw, axis=0, weights=evidence.weights)
        adjustment = self._adjustment(raw - centre, evidence)
        rows = self._telling((raw - centre) @ adjustment, evidence).reshape(
            len(raw) * self.width, -1
        )
        size = rows.std(axis=0)
        if not (size > 1e-9).any():
            return self
        scale = self._mundlak_scale(np.where(size > 1e-9, size, np.inf))
        values, axes = np.linalg.svd(rows * scale, full_matrices=False)[1:]
        kept = min(self.most_mundlak, np.sum(values > 1e-6 * values[0]))
        # Components of equal size come in an order that rounding decides; their span does not.
        probe = np.random.default_rng(0).standard_normal((len(scale), kept))
        left, _, right = np.linalg.svd(axes[:kept] @ probe)
        axes = axes[:kept].T @ left @ right * np.sqrt(len(rows) / np.sum(values[:kept] ** 2))
        return replace(self, mundlak_centre=centre, mundlak_axes=adjustment * scale @ axes)

    def mundlak_of(self, evidence: Evidence, window: range) -> Array:
        """unit x function x Mundlak term."""
        if not self.mundlak:
            return np.zeros((evidence.observed.shape[1], self.width, 0))
        return (self._raw_mundlak(evidence, window) - self.mundlak_centre) @ self.mundlak_axes

    def _raw_mundlak(self, evidence: Evidence, window: range) -> Array:
        """unit x function x raw Mundlak term."""
        return np.zeros((evidence.observed.shape[1], self.width, 0))

    def _adjustment(self, raw: Array, evidence: Evidence) -> Array:
        """A matrix that takes out of the raw Mundlak terms what they must not account for."""
        return np.eye(raw.shape[2])

    def _telling(self, raw: Array, evidence: Evidence) -> Array:
        """The part of the raw Mundlak terms in which to seek their components."""
        return raw

    def _mundlak_scale(self, size: Array) -> Array:
        return 1.0 * np.isfinite(size)


@dataclass(frozen=True, eq=False, kw_only=True)
class Baseline(UnitPart):
    """Its Mundlak terms are the covariates' means, and the own past at the unit's first row.

    The second kind allows for a past that the same baseline has shaped (Wooldridge 2005). The
    drivers' `opening` values shaped it too, and in a short window leaving them out biases their
    effects towards zero (Rabe-Hesketh and Skrondal 2013).
    """

    opening: bool = False

    def functions(self, window: range, positions: Array) -> Array:
        return np.ones((len(positions), 1))

    def _raw_mundlak(self, evidence: Evidence, window: range) -> Array:
        first = evidence.observed.argmax(axis=0)
        start = evidence.own_past[:, first, np.arange(len(first))]
        if self.opening:
            start = np.vstack([start, evidence.earlier[:, first, np.arange(len(first))]])
        means, arms = evidence.mean(evidence.drivers), evidence.mean(evidence.between)
        return np.vstack([means, start, arms]).T[:, None]

    def _adjustment(self, raw: Array, evidence: Evidence) -> Array:
        """An arm has already shaped the own past at the first row, so that is taken within arms."""
        matrix, rows = np.eye(raw.shape[2]), raw[evidence.observed.any(axis=0), 0]
        past = slice(len(evidence.drivers), len(evidence.drivers) + len(evidence.own_past))
        arms = slice(len(matrix) - len(evidence.between), None)
        matrix[arms] = 0
        matrix[arms, past] = -np.linalg.lstsq(rows[:, arms], rows[:, past])[0]
        return matrix

    def _mundlak_scale(self, size: Array) -> Array:
        return 1 / size


@dataclass(frozen=True, eq=False, kw_only=True)
class RandomWalk(UnitPart):
    """A random walk about its own mean, as the slowest cosines of its Karhunen-Loeve expansion.

    Past the window it stays where it was, unless it `fades`. A count's does, as fast as it can
    move: beside an own past that carries the level, it is a rate of growth, and those do not last.
    """

    fades: bool = False

    def functions(self, window: range, positions: Array) -> Array:
        times = np.minimum(positions, window[-1]) - window.start + 0.5
        angle = np.pi * np.arange(1, self.width + 1) / len(window)
        size = self.roaming(window) * np.sqrt(2 / len(window)) / (2 * np.sin(angle / 2))
        beyond = np.maximum(positions - window[-1], 0)[:, None] * self.fades
        return np.cos(np.outer(times, angle)) * size * np.exp(-beyond * self.width / len(window))

    def staples(self, window: range) -> Array:
        return super().staples(window)[:, : self.width // 3]

    def roaming(self, window: range) -> float:
        return (6 / len(window)) ** 0.5


@dataclass(frozen=True, eq=False, kw_only=True)
class Rhythm(UnitPart):
    """Each harmonic may follow a covariate's harmonic in that unit, at any phase."""

    most_mundlak: ClassVar[int] = 18
    period: float

    def functions(self, window: range, positions: Array) -> Array:
        return harmonics(self.period, self.width, positions) * np.sqrt(2 / self.width)

    def _raw_mundlak(self, evidence: Evidence, window: range) -> Array:
        pairs = (self.width + 1) // 2
        waves = harmonics(self.period, 2 * pairs, np.array(window))
        within = evidence.drivers - evidence.mean(evidence.drivers)[:, None]
        sizes = np.array([evidence.mean(within * wave[:, None]).T for wave in waves.T])
        raw = np.zeros((sizes.shape[1], 2 * pairs, 2 * pairs, len(within)))
        for k in range(0, 2 * pairs, 2):
            raw[:, k, k], raw[:, k, k + 1] = sizes[k], -sizes[k + 1]
            raw[:, k + 1, k], raw[:, k + 1, k + 1] = sizes[k + 1], sizes[k]
        return raw.reshape(len(raw), 2 * pairs, -1)[:, : self.width]


@dataclass(frozen=True, eq=False, kw_only=True)
class _Loaded(UnitPart):
    """One AR(1) series of variance 1, with a loading for each unit.

    What moves the response in some units may move their covariates too. So the Mundlak terms are
    the unit's loadings on the covariates' own leading factors. In a short window those are much of
    any one covariate, and could rebuild it. So there it has none.
    """

    most_mundlak: ClassVar[int] = 3

    def staples(self, window: range) -> Array:
        return np.zeros((len(window), 0))

    def with_mundlak(self, evidence: Evidence, window: range) -> "UnitPart":
        return self if len(window) < LONG_WINDOW else super().with_mundlak(evidence, window)

    def _raw_mundlak(self, evidence: Evidence, window: range) -> Array:
        return np.moveaxis(evidence.drivers, 2, 0).reshape(len(evidence.group_of), 1, -1)

    def _telling(self, raw: Array, evidence: Evidence) -> Array:
        """Less what the groups and the other parts account for."""
        courses = raw.reshape(len(raw), -1, len(evidence.functions))
        means = pd.DataFrame(raw[:, 0]).groupby(evidence.group_of).transform("mean")
        courses = courses - means.to_numpy().reshape(courses.shape)
        span = np.linalg.qr(evidence.functions)[0]
        return (courses - courses @ span @ span.T).reshape(raw.shape)


@dataclass(frozen=True, eq=False, kw_only=True)
class CovariateFactor(_Loaded):
    """Its series is the covariates' leading factor, which they would otherwise stand in for."""

    series: Array  # time

    def functions(self, window: range, positions: Array) -> Array:
        return self.series[np.minimum(positions, window[-1]) - window.start, None]

    def forward(
        self, window: range, positions: Array, draws: UnitUnknowns, rng: np.random.Generator
    ) -> Array:
        phi = self.series[1:] @ self.series[:-1] / len(window)
        each = np.tile(self.series, (len(draws.factor), 1))
        return continued(each, 1.0, phi, positions - window.start, rng)[..., None]

    def with_mundlak(self, evidence: Evidence, window: range) -> "UnitPart":
        part = super().with_mundlak(evidence, window)
        if not part.mundlak:
            return part
        raw = self._telling(self._raw_mundlak(evidence, window) - part.mundlak_centre, evidence)[
            :, 0
        ]
        courses = np.linalg.svd(raw, full_matrices=False)[2][0].reshape(-1, len(window))
        series = np.linalg.svd(courses, full_matrices=False)[2][0]
        series *= np.sqrt(len(window)) * np.sign(series[np.abs(series).argmax()])
        return replace(
            self, series=series, mundlak_centre=part.mundlak_centre, mundlak_axes=part.mundlak_axes
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Factor(_Loaded):
    """Its series is unknown."""

    number: int

    def functions(self, window: range, positions: Array) -> Array:
        return np.zeros((len(positions), 1))

    def forward(
        self, window: range, positions: Array, draws: UnitUnknowns, rng: np.random.Generator
    ) -> Array:
        series, phi = draws.factor[:, self.number], draws.factor_autocorrelation[:, self.number]
        return continued(series, 1.0, phi, positions - window.start, rng)[..., None]
