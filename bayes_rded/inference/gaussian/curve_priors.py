"""The priors of the terms' coefficients, laid out for weighing all their components at once."""

from functools import cached_property

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import bordered, log_integral
from bayes_rded.model.curves import TimeBasis
from bayes_rded.model.equation import Equation

_BATCH = 200_000  # numbers in the matrices that are factorised at once


class CurvePrior:
    """The precision of a term's coefficients for each component, amplitude by shape.

    A feature's curve is `functions` times its coefficients, and `lift` takes those to the basis's.
    A curve that must be constant has only one.
    """

    def __init__(self, amplitudes: Array, width: int, basis: TimeBasis) -> None:
        self.lift, by_shape = np.eye(basis.size), basis.precisions
        if basis.constant:
            self.lift, by_shape = basis.one[None], np.ones((len(by_shape), 1, 1))
        self.functions = basis.values @ self.lift.T
        self.size = size = width * len(self.lift)
        self._padded = np.zeros((len(amplitudes), len(by_shape), size + 1, size + 1))
        self.precisions = self._padded[..., :size, :size]
        self.precisions[:] = np.kron(np.eye(width), by_shape) / amplitudes[:, None, None, None] ** 2
        self.half_log_determinant = (
            width * np.linalg.slogdet(by_shape)[1] / 2 - size * np.log(amplitudes)[:, None]
        )

    def log_evidence(self, gram: Array, score: Array, *, rough: bool = False) -> Array:
        """Log Bayes factors against leaving the term out: option x amplitude x shape.

        With the prior precision P, a factor is |P|^1/2 |G + P|^-1/2 exp(b' (G + P)^-1 b / 2). A
        `rough` table has only some of the components, spread over all.
        """
        priors, constants = self._some if rough else (self._padded, self.half_log_determinant)
        both, step = bordered(gram, score)[:, None, None], max(1, _BATCH // priors.size)
        tables = [log_integral(both[at : at + step] + priors) for at in range(0, len(both), step)]
        return np.concatenate(tables) + constants

    @cached_property
    def _some(self) -> tuple[Array, Array]:
        amplitudes, shapes = self.half_log_determinant.shape
        cells = np.ix_(range(1 - amplitudes % 2, amplitudes, 2), range(shapes)[::-3])
        return self._padded[cells], self.half_log_determinant[cells]


def curve_priors(equation: Equation) -> list[CurvePrior]:
    """A prior for each term; terms with the same one share it."""
    keys = [(tuple(t.amplitudes), t.width, equation.basis_of(t)) for t in equation.terms]
    priors = {key: CurvePrior(np.array(key[0]), *key[1:]) for key in set(keys)}
    return [priors[key] for key in keys]
