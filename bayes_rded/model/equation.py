"""The model laid out for one panel: its terms, priors and scaling constants.

With growth y = (X(t+1) - X(t) - growth_centre) / growth_scale,

    y(t) = sum over terms and their features of curve(t) * feature(t) + shock(t) + drift(t),
    feature(t) = sum_s filters[feature, s] * (series - centre)(t - lag - s).

Everything here belongs to the fit: prediction reuses it and a saved fit holds it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model.curves import TimeBasis
from bayes_rded.model.selection import Selection
from bayes_rded.model.spec import Drift


@dataclass(frozen=True, eq=False)
class Term:
    """Features that share a lag, an amplitude and a shape, and enter or leave together.

    A distributed own past is several terms, since each of its features needs its own amplitude.
    """

    name: str  # the column's, for the own past and drivers
    role: str  # "intercept", "periodic", "own" or "driver"
    amplitudes: Array  # the grid of prior standard deviations
    filters: Array  # feature x s
    lags: Array  # consecutive; a draw's `option` indexes them
    lag_prior: Array  # option
    centre: Array  # at each grid position up to the window's last
    distributed: bool = False
    selectable: bool = False
    period: float = 0.0

    @property
    def width(self) -> int:
        """The number of features."""
        return len(self.filters)

    @property
    def reach(self) -> int:
        """How many steps back the term can look."""
        return int(self.lags[-1]) + self.filters.shape[1] - 1

    def shared_features(self, positions: Array) -> Array:
        """The features (position x feature) of the intercept or a periodic term."""
        if self.role == "intercept":
            return np.ones((len(positions), 1))
        index = np.arange(self.width)
        angle = 2 * np.pi * np.outer(positions, index // 2 + 1) / self.period
        return np.where(index % 2, np.sin(angle), np.cos(angle)) * self.filters[:, 0]


@dataclass(frozen=True, eq=False)
class Equation:
    terms: tuple[Term, ...]  # the intercept comes first
    basis: TimeBasis
    selection: Selection
    drift: Drift
    first: int  # the grid position of the window's first time
    history: int  # a row needs the response this many steps back
    growth_centre: float
    growth_scale: float
    level_offset: float  # added to the trailing growth, so that standing still has a logarithm
    level_centre: float
    scale_floor: float  # the least scale of the drift, in units of growth_scale

    @property
    def window(self) -> range:
        return range(self.first, self.first + len(self.basis.values))

    @cached_property
    def features(self) -> tuple[slice, ...]:
        """Each term's rows in a draw's `coefficient`."""
        ends = np.cumsum([term.width for term in self.terms]).tolist()
        return tuple(slice(end - t.width, end) for t, end in zip(self.terms, ends, strict=True))

    def indices(self, *roles: str) -> list[int]:
        """The positions in `terms` of those with one of these roles."""
        return [index for index, term in enumerate(self.terms) if term.role in roles]

    def included(self, index: int, amplitude: Array) -> Array:
        """Whether a term counts as included at these amplitude numbers."""
        return amplitude >= (self.selection.first_included if self.terms[index].selectable else 0)
