"""Normal stand-ins for Student-t and count rows.

Each row's log density is replaced by -weight / 2 * (innovation - offset)^2. A count's innovation is
its residual. The exact sampler draws weights under which this is true. `matched` instead gives
it the true density's slope and about its curvature, on average over residuals that are likely
(a Gaussian variational approximation: Opper and Archambeau 2009).
"""

from dataclasses import dataclass

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model import observation
from bayes_rded.model.design import Design
from bayes_rded.model.negative_binomial import NegativeBinomial
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.response import HALF

_LEAST_WEIGHT = 1e-9


@dataclass(frozen=True, eq=False)
class NormalRows:
    weight: Array  # time x unit
    offset: Array  # time x unit

    @classmethod
    def opening(cls, design: Design) -> "NormalRows":
        """Before anything is known: normal errors, in a count's logarithm too."""
        weight = np.ones_like(design.growth)
        if design.equation.response.is_count:
            weight = 1 / (1 + design.equation.growth_scale**-2 / (design.counts + HALF))
        return cls(weight, np.zeros_like(weight))

    @classmethod
    def matched(cls, design: Design, draw: Parameters, residuals: Array) -> "NormalRows":
        """To the draw's density about these `residuals`: draw x time x unit."""
        scale, degrees = observation.drift_scale(design, draw), draw.degrees_of_freedom
        if design.equation.response.is_count:
            rows, size = NegativeBinomial.at(design, residuals, scale), design.equation.growth_scale
            weight = (size**2 * rows.curvature().mean(axis=0)).clip(_LEAST_WEIGHT)
            return cls(weight, residuals.mean(axis=0) - size * rows.slope().mean(axis=0) / weight)
        if np.isinf(degrees):
            return cls.opening(design)
        innovation = observation.innovations(design, residuals / scale, draw.autocorrelation)
        weights = (degrees + 1) / (degrees + innovation**2)
        # An outlier's curvature is negative. So the gamma weights serve, scaled to the same total.
        weight, squares = weights.mean(axis=0), np.mean(weights**2, axis=0)
        ratio = squares[design.observed].sum() / weight[design.observed].sum()
        weight *= np.clip(2 * degrees / (degrees + 1) * ratio - 1, (degrees + 1) / (degrees + 3), 1)
        weight = weight.clip(_LEAST_WEIGHT)
        return cls(weight, innovation.mean(axis=0) - np.mean(weights * innovation, axis=0) / weight)

    def towards(self, other: "NormalRows", share: float) -> "NormalRows":
        """The average of the two log densities, with this `share` of the other."""
        ours, theirs = (1 - share) * self.weight, share * other.weight
        weight = ours + theirs
        return NormalRows(weight, (ours * self.offset + theirs * other.offset) / weight)

    def excess(self, design: Design, draw: Parameters, residuals: Array) -> float:
        """The true log likelihood less the stand-in's, on average over the `residuals`."""
        scale, degrees = observation.drift_scale(design, draw), draw.degrees_of_freedom
        if design.equation.response.is_count:
            innovation = residuals
            true = NegativeBinomial.at(design, residuals, scale).log_probability()
        else:
            innovation = observation.innovations(design, residuals / scale, draw.autocorrelation)
            true = observation.log_kernel(innovation, degrees) + observation.log_constant(degrees)
        each = true + self.weight / 2 * (innovation - self.offset) ** 2
        return float(each.mean(axis=0)[design.observed].sum())
