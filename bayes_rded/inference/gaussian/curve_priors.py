"""The priors of the terms' coefficients, laid out for weighing all their components at once."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import bordered, log_integral, log_sum
from bayes_rded.model.curves import TimeBasis
from bayes_rded.model.equation import Equation

_BATCH = 200_000  # numbers in the matrices that are factorised at once


class CurvePrior:
    """The precision of a term's coefficients for each component, amplitude by kernel.

    A feature's curve is `functions` times its coefficients, and `lift` takes those to the basis's.
    A curve that must be constant has only one, and `most` keeps only the smoothest
    few.
    """

    def __init__(
        self, amplitudes: Array, width: int, basis: TimeBasis, most: int | None = None
    ) -> None:
        self.lift, by_kernel = np.eye(basis.size)[:most], basis.precisions
        if len(self.lift) < basis.size:
            by_kernel = np.linalg.inv(basis.covariances[:, :most, :most])
        if basis.constant:
            self.lift, by_kernel = basis.one[None], np.ones((len(by_kernel), 1, 1))
        self.kernel_prior = basis.kernel_prior
        self.functions = basis.values @ self.lift.T
        self.size = size = width * len(self.lift)
        self._padded = np.zeros((len(amplitudes), len(by_kernel), size + 1, size + 1))
        self.precisions = self._padded[..., :size, :size]
        self.precisions[:] = (
            np.kron(np.eye(width), by_kernel) / amplitudes[:, None, None, None] ** 2
        )
        self.half_log_determinant = (
            width * np.linalg.slogdet(by_kernel)[1] / 2 - size * np.log(amplitudes)[:, None]
        )

    def log_evidence(self, gram: Array, score: Array) -> Array:
        """Log Bayes factors against leaving the term out: option x amplitude x kernel.

        With the prior precision P, a factor is |P|^1/2 |G + P|^-1/2 exp(b' (G + P)^-1 b / 2).
        """
        return _log_integrals(gram, score, self._padded) + self.half_log_determinant

    def mean_evidence(self, gram: Array, score: Array, *, rough: bool = False) -> Array:
        """The log of those factors' mean for each option, with all amplitudes alike.

        If `rough`, every other amplitude and every third kernel stand for the rest.
        """
        (count, kernels), weights = self.half_log_determinant.shape, self.kernel_prior
        some: tuple[slice, slice] = np.s_[:, :]
        if rough:
            some = np.s_[1 - count % 2 :: 2, (kernels - 1) % 3 :: 3]
            weights = np.bincount(
                (np.arange(kernels) - (kernels - 1) % 3 + 1).clip(0) // 3, weights
            )
        table = _log_integrals(gram, score, self._padded[some]) + self.half_log_determinant[some]
        return log_sum(table + np.log(weights / table.shape[1]), (1, 2))


def _log_integrals(gram: Array, score: Array, priors: Array) -> Array:
    both, step = bordered(gram, score)[:, None, None], max(1, _BATCH // priors.size)
    parts = [log_integral(both[at : at + step] + priors) for at in range(0, len(both), step)]
    return np.concatenate(parts)


def curve_priors(equation: Equation, most: int | None = None) -> list[CurvePrior]:
    """A prior for each term; terms with the same one share it."""
    keys = [(tuple(t.amplitudes), t.width, equation.basis_of(t)) for t in equation.terms]
    priors = {key: CurvePrior(np.array(key[0]), *key[1:], most) for key in set(keys)}
    return [priors[key] for key in keys]
