"""Small pieces of linear algebra and of random choice that the sampler's steps share."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpttrf, dpttrs, dtrtrs

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs import kernels


class Tridiagonal(NamedTuple):
    """A symmetric matrix. Several series lie end to end in it, with zeros `beside` their joins."""

    diagonal: Array
    beside: Array

    @classmethod
    def autoregression(cls, scale: float, phi: float, times: int, count: int = 1) -> "Tridiagonal":
        """The precision of `count` stationary AR(1) series with the standard deviation `scale`."""
        precision = 1 / (scale**2 * (1 - phi**2))
        diagonal, beside = np.empty(count * times), np.empty(count * times - 1)
        diagonal[:], beside[:] = precision * (1 + phi**2), -precision * phi
        diagonal[::times] = diagonal[times - 1 :: times] = precision
        beside[times - 1 :: times] = 0
        return cls(diagonal, beside)

    def plus(self, other: "Tridiagonal") -> "Tridiagonal":
        return Tridiagonal(self.diagonal + other.diagonal, self.beside + other.beside)

    def times(self, rows: Array) -> Array:
        """The product with a vector, or with row x column."""
        flat = np.ascontiguousarray(rows, dtype=float).reshape(len(self.diagonal), -1)
        return kernels.multiply_tridiagonal(*self, flat).reshape(rows.shape)

    def factor(self) -> tuple[Array, Array]:
        """The pivots and ratios of L D L', as LAPACK has them."""
        return dpttrf(*self)[:2]

    def root(self) -> tuple[Array, Array]:
        """The diagonal and subdiagonal of the Cholesky factor."""
        pivots, ratios = self.factor()
        root = np.sqrt(pivots)
        return root, ratios * root[:-1]

    def draw(self, score: Array, rng: np.random.Generator) -> Array:
        """From the normal with this precision, whose mean the precision takes to `score`."""
        pivots, ratios = self.factor()
        noise = np.sqrt(pivots) * rng.standard_normal(len(score))
        noise[1:] += ratios * noise[:-1]  # now its covariance is the precision
        return dpttrs(pivots, ratios, score + noise)[0]


def draw_normal(precision: Array, score: Array, rng: np.random.Generator) -> Array:
    """As `Tridiagonal.draw`, for a dense precision."""
    factor = cholesky(precision)
    white = dtrtrs(factor, score, lower=1)[0] + rng.standard_normal(len(score))
    return dtrtrs(factor, white, lower=1, trans=1)[0]


def pick(weights: Array, rng: np.random.Generator) -> tuple[int, ...]:
    """The position of one cell, drawn in proportion to its weight."""
    cumulative = weights.cumsum()
    flat = cumulative.searchsorted(rng.random() * cumulative[-1], side="right")
    return tuple(int(part) for part in np.unravel_index(flat, weights.shape))


def cholesky(precision: Array) -> Array:
    """The lower factor. If rounding has cost the matrix its definiteness, a trace restores it."""
    for trace in (0.0, 1e-13, 1e-10, 1e-7):
        if trace:
            precision[np.diag_indices_from(precision)] *= 1 + trace
        factor, failed = dpotrf(precision.T, lower=1, clean=0)
        if not failed:
            return factor
    raise np.linalg.LinAlgError("the coefficients' posterior precision is not positive definite")
