"""Weigh every option of a term at once. The columns of each are sums of those at single lags."""

from collections.abc import Iterator

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.curve_priors import CurvePrior
from bayes_rded.inference.gaussian.gram import Gram, Terms
from bayes_rded.model.design import Design

_COLUMNS, _SMOOTHEST = 220, 4  # a scan has as many functions of time as fit in so many columns


def lag_columns(design: Design, index: int, growth: int = 0) -> Array:
    """A term's features at each lag that it reads: time x unit x lag * feature."""
    lagged = design.lagged(index) * design.gain(index, growth)[:, None]
    return lagged.transpose(0, 2, 3, 1).reshape(*design.growth.shape, -1)


class LagScan:
    """It has all the term's options or, unless `sized`, those that are alike in all units."""

    def __init__(
        self, gram: Gram, index: int, carried: Array, *, sized: bool = True, hasty: bool = False
    ) -> None:
        self._priors, self._index, self._carried = gram.priors, index, carried
        self._term = term = gram.design.equation.terms[index]
        fitting = _COLUMNS // (term.delay.span * term.width)
        self._most = _SMOOTHEST if hasty else max(fitting, _SMOOTHEST)
        functions = gram.priors.of(index, 0, self._most).functions
        self.scans = {
            growth: gram.scan(lag_columns(gram.design, index, growth), functions)
            for growth in range(len(term.delay.gains) if sized else 1)
        }

    def log_evidence(self, others: Terms) -> Array:
        """Rough log Bayes factors for all the term's options; minus infinity where not scanned."""
        table = np.full(self._term.options, -np.inf)
        for options, prior, *products in self.beside(others, np.arange(len(table))):
            table[options] = prior.mean_evidence(*products, rough=True)
        return table

    def beside(
        self, others: Terms, options: Array
    ) -> Iterator[tuple[Array, CurvePrior, Array, Array]]:
        """The options in batches, with their prior, their Gram matrices and their scores."""
        delay = self._term.delay
        for growth, scan in self.scans.items():
            if len(grown := options[delay.growth[options] == growth]):
                gram, score = scan.beside(others)
                for places, prior in self._priors.by_kind(self._index, grown, self._most):
                    rows = delay.rows(grown[places], self._carried)
                    yield grown[places], prior, *_combined(gram, score, rows, self._term.width)


def _combined(gram: Array, score: Array, rows: Array, width: int) -> tuple[Array, Array]:
    """From columns lag x feature x function to each option's, whose later rows are constants."""
    count, _, lags = rows.shape
    size, shape = len(score) // lags, rows[:, :1]
    half = (shape[:, 0] @ gram.reshape(lags, -1)).reshape(count, size, lags, size)
    moving, scores = (shape[:, None] @ half)[:, :, 0], shape[:, 0] @ score.reshape(lags, size)
    if rows.shape[1] == 1:
        return moving, scores
    first = slice(None, None, size // width)  # each feature's function that is 1
    spread = np.einsum("orl,fg->orflg", rows[:, 1:], np.eye(width)).reshape(count, -1, lags * width)
    cross = spread @ half[..., first].reshape(count, size, -1).swapaxes(1, 2)
    constant = spread @ gram[first, first] @ spread.swapaxes(1, 2)
    whole = np.block([[moving, cross.swapaxes(1, 2)], [cross, constant]])
    return whole, np.hstack([scores, spread @ score[first]])
