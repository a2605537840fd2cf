"""The likelihood of a continuous outcome: autoregressive noise with Student-t innovations."""

import numpy as np
from scipy.special import gammaln, ndtri, stdtr

from bayes_rded.arrays import Array
from bayes_rded.model.families.likelihood import LEAST_WEIGHT, Likelihood, NormalRows
from bayes_rded.model.parts import noise


def log_kernel(innovation: Array, degrees: float) -> Array:
    """The log density of standard innovations, less `log_constant`."""
    if np.isinf(degrees):
        return -0.5 * innovation**2
    return -(degrees + 1) / 2 * np.log(1 + innovation**2 / degrees)


def log_constant(degrees: float) -> float:
    if np.isinf(degrees):
        return -0.5 * np.log(2 * np.pi)
    return gammaln((degrees + 1) / 2) - gammaln(degrees / 2) - 0.5 * np.log(degrees * np.pi)


class Student(Likelihood):
    def __init__(
        self, rows: noise.Linked, residual: Array, scale: Array, draw: noise.NoiseUnknowns
    ) -> None:
        self._rows, self._residual, self._scale = rows, residual, scale
        self._rho, self._degrees = draw.autocorrelation, draw.degrees_of_freedom
        self.observed = rows.observed
        self.innovation = noise.innovations(rows, residual / scale, self._rho)

    def log_standard(self) -> Array:
        return log_kernel(self.innovation, self._degrees) + log_constant(self._degrees)

    def log_density(self) -> Array:
        jacobian = noise.log_jacobian(self._rows, self._scale, self._rho)
        return self.log_standard() * self.observed + jacobian

    def influence(self) -> Array:
        if np.isinf(degrees := self._degrees):
            return self.innovation
        return (degrees + 1) * self.innovation / (degrees + self.innovation**2)

    def slope_in_log_scale(self) -> Array:
        each = self.influence()
        total = each * noise.row_gain(self._rows, self._rho)
        total[..., :-1, :] -= self._rho * each[..., 1:, :] * self._rows.linked[1:]
        return total * self._residual / self._scale - self.observed

    def normal_scores(self, rng: np.random.Generator) -> Array:
        tails = stdtr(self._degrees, -np.abs(self.innovation)).clip(1e-12)
        return -np.sign(self.innovation) * ndtri(tails)

    def drawn_rows(self, rng: np.random.Generator) -> NormalRows:
        """Student's t is a gamma scale mixture of normals."""
        if np.isinf(degrees := self._degrees):
            return normal_rows(self._rows)
        gamma = rng.standard_gamma((degrees + 1) / 2, self.observed.shape)
        return NormalRows(2 * gamma / (degrees + self.innovation**2), np.zeros_like(gamma))

    def matched_rows(self) -> NormalRows:
        if np.isinf(degrees := self._degrees):
            return normal_rows(self._rows)
        innovation = self.innovation
        weights = (degrees + 1) / (degrees + innovation**2)
        # An outlier's curvature is negative. So the gamma weights serve, scaled to the same total.
        weight, squares = weights.mean(axis=0), np.mean(weights**2, axis=0)
        ratio = squares[self.observed].sum() / weight[self.observed].sum()
        weight *= np.clip(2 * degrees / (degrees + 1) * ratio - 1, (degrees + 1) / (degrees + 3), 1)
        weight = weight.clip(LEAST_WEIGHT)
        pull = np.mean(weights * innovation, axis=0)
        return NormalRows(weight, innovation.mean(axis=0) - pull / weight)


def normal_rows(rows: noise.Linked) -> NormalRows:
    return NormalRows(np.ones(rows.observed.shape), np.zeros(rows.observed.shape))
