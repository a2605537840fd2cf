"""What an engine asks of the rows' density, and the normal rows that stand in for it.

Each row's log density is replaced by -weight / 2 * (innovation - offset)^2, so that all
coefficients can be integrated out. Arrays end in the axes time x unit.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model.parts.noise import Linked

LEAST_WEIGHT = 1e-9


class Observations(Linked, Protocol):
    @property
    def seen(self) -> Array:
        """The outcomes as they were observed, such as counts; zero at other rows."""

    @property
    def exposure(self) -> Array: ...
    @property
    def growth_scale(self) -> float: ...


@dataclass(frozen=True, eq=False)
class NormalRows:
    weight: Array
    offset: Array

    def towards(self, other: "NormalRows", share: float) -> "NormalRows":
        """The average of the two log densities, with this `share` of the other."""
        ours, theirs = (1 - share) * self.weight, share * other.weight
        weight = ours + theirs
        return NormalRows(weight, (ours * self.offset + theirs * other.offset) / weight)


class Likelihood(ABC):
    """At some residuals, and one draw's noise. Rows that are not observed give zeros."""

    observed: Array
    innovation: Array

    @abstractmethod
    def log_standard(self) -> Array:
        """The log density of each row's innovation."""

    @abstractmethod
    def log_density(self) -> Array:
        """Of each row, given the unit's earlier ones."""

    @abstractmethod
    def influence(self) -> Array:
        """Minus the slope of that, in the residual over its scale."""

    @abstractmethod
    def slope_in_log_scale(self) -> Array:
        """Of the log likelihood, in the logarithm of each row's scale."""

    def telling_share(self) -> Array | None:
        """Roughly, the share of each row's variance that its scale governs, unless that is all."""
        return None

    @abstractmethod
    def normal_scores(self, rng: np.random.Generator) -> Array:
        """Independent standard normals, if the model is right."""

    @abstractmethod
    def drawn_rows(self, rng: np.random.Generator) -> NormalRows:
        """Random ones, under which the next Gibbs steps are exact."""

    @abstractmethod
    def matched_rows(self) -> NormalRows:
        """With the density's slope and about its curvature, on average over the residuals' first
        axis (a Gaussian variational approximation: Opper and Archambeau 2009).
        """

    def excess(self, rows: NormalRows) -> float:
        """The true log likelihood less the stand-in's, on average over that axis."""
        each = self.log_standard() + rows.weight / 2 * (self.innovation - rows.offset) ** 2
        return float(each.mean(axis=0)[self.observed].sum())
