"""Small pieces of linear algebra and of random choice."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpttrf, dpttrs, dtrtri, dtrtrs

from bayes_rded.arrays import Array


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

    def plus(self, other: "Tridiagonal", factor: float = 1.0) -> "Tridiagonal":
        return Tridiagonal(
            self.diagonal + factor * other.diagonal, self.beside + factor * other.beside
        )

    def dense(self) -> Array:
        return np.diag(self.diagonal) + np.diag(self.beside, 1) + np.diag(self.beside, -1)

    def times(self, values: Array) -> Array:
        """The product with a vector, or with row x column."""
        product = self.diagonal * values.T
        product[..., 1:] += self.beside * values.T[..., :-1]
        product[..., :-1] += self.beside * values.T[..., 1:]
        return product.T

    def factor(self) -> tuple[Array, Array]:
        """The pivots and ratios of L D L', as LAPACK has them."""
        if len(self.diagonal) == 1:  # its wrappers take no empty array
            return self.diagonal, np.zeros(1)
        return dpttrf(*self)[:2]

    def solve(self, score: Array, standard: Array | None = None) -> Array:
        """The mean of the normal with this precision and `score`; given `standard` ones, a draw."""
        pivots, ratios = self.factor()
        if standard is not None:
            noise = np.sqrt(pivots) * standard.T
            noise[..., 1:] += ratios * noise[..., :-1]  # now its covariance is the precision
            score = score + noise.T
        return dpttrs(pivots, ratios, score)[0]

    def draw(self, score: Array, rng: np.random.Generator) -> Array:
        return self.solve(score, rng.standard_normal(len(score)))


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


def log_sum(values: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """`scipy.special.logsumexp`, without the checks that make that slow on small tables."""
    top = values.max(axis=axis, keepdims=True).clip(-1e300)
    with np.errstate(divide="ignore"):
        return np.log(np.exp(values - top).sum(axis=axis)) + top.squeeze(axis)


def row_shares(table: Array) -> Array:
    """Each row over its sum. A row of zeros stays so."""
    return table / table.sum(axis=1, keepdims=True).clip(1e-300)


def cholesky(precision: Array) -> Array:
    """The lower factor of a matrix, or of each in a stack.

    If rounding has cost a matrix its definiteness, a little more on its diagonal restores it.
    """
    if precision.ndim > 2:
        try:
            return np.linalg.cholesky(precision)
        except np.linalg.LinAlgError:
            return np.array([cholesky(matrix) for matrix in precision])
    factor, failed = dpotrf(precision.T, lower=1)
    if failed:
        size = np.sqrt(np.abs(precision.diagonal())).clip(1e-150)
        least = np.linalg.eigvalsh(precision / size / size[:, None])[0]
        factor = np.linalg.cholesky(precision + np.diag((2 * abs(least) + 1e-12) * size**2))
    return factor


def inverse_root(precision: Array) -> Array:
    """The inverse of `cholesky`."""
    if not precision.size:
        return precision
    factor = cholesky(precision)
    return np.linalg.inv(factor) if factor.ndim > 2 else dtrtri(factor, lower=1)[0]


def log_diagonal(roots: Array) -> float:
    """The log determinant of a triangular matrix, or the sum of those of a stack."""
    return float(np.log(roots.diagonal(axis1=-2, axis2=-1)).sum())


def bordered(gram: Array, score: Array) -> Array:
    """Gram matrices with their scores as one more row and column, for `log_integral`."""
    size = score.shape[-1]
    both = np.empty((*score.shape[:-1], size + 1, size + 1))
    both[..., :size, :size], both[..., size, size] = gram, 1e200
    both[..., size, :size] = both[..., :size, size] = score
    return both


def log_integral(both: Array) -> Array:
    """b' M^-1 b / 2 - log |M| / 2 for each M, `bordered` by b: a normal's log integral."""
    factor = cholesky(both)
    white, pivots = factor[..., -1, :-1], factor.diagonal(axis1=-2, axis2=-1)[..., :-1]
    return np.einsum("...k,...k->...", white, white) / 2 - np.log(pivots).sum(axis=-1)
