"""The priors of the terms' coefficients, laid out for weighing all their components at once."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs import kernels
from bayes_rded.model.curves import TimeBasis
from bayes_rded.model.equation import Equation
from bayes_rded.model.terms import Term


class CurvePrior:
    """The precision of a term's coefficients for each component, amplitude by shape."""

    def __init__(self, term: Term, basis: TimeBasis) -> None:
        by_shape = np.array([np.kron(np.eye(term.width), shape) for shape in basis.precisions])
        self.precisions = by_shape / term.amplitudes[:, None, None, None] ** 2
        self.size = size = by_shape.shape[1]
        self._side_by_side = np.moveaxis(self.precisions.reshape(-1, size, size), 0, 2).copy()
        self.half_log_determinant = np.linalg.slogdet(self.precisions)[1] / 2
        self._work = np.empty((size + 2, *self._side_by_side.shape[1:]))

    def log_evidence(self, gram: Array, score: Array) -> Array:
        """Log Bayes factors against leaving the term out: option x amplitude x shape."""
        out = np.empty((len(gram), self._side_by_side.shape[2]))
        gram, score = np.ascontiguousarray(gram), np.ascontiguousarray(score)
        kernels.gaussian_evidence(gram, score, self._side_by_side, self._work, out)
        return out.reshape(len(gram), *self.precisions.shape[:2]) + self.half_log_determinant


def curve_priors(equation: Equation) -> list[CurvePrior]:
    """A prior for each term; terms with the same one share it."""
    keys = [
        (term.width, term.amplitudes.tobytes(), equation.basis_of(term)) for term in equation.terms
    ]
    distinct = dict(zip(keys, equation.terms, strict=True))
    priors = {key: CurvePrior(term, key[2]) for key, term in distinct.items()}
    return [priors[key] for key in keys]
