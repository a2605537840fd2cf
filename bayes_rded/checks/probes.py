"""Weigh series that are not in the model, by the engines' own tables at a few posterior draws."""

from collections.abc import Hashable, Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayes_rded.arrays import Array
from bayes_rded.checks.outcome import Subject
from bayes_rded.inference.gaussian.algebra import log_sum
from bayes_rded.inference.gaussian.curve_priors import CurvePrior
from bayes_rded.model.design import Design

_AGAINST = -1.0


def probe(design: Design, values: Array, lags: range, *, shared: bool = False) -> Array:
    """A column (unit x position) as a driver's series at these lags, which may be negative.

    Beyond the column's ends its last value is held, and a gap counts as the units' mean.
    """
    window = design.equation.window
    positions = np.arange(window.start - lags[-1], window.stop - lags[0])
    series = np.ma.masked_invalid(values.take(positions, axis=1, mode="clip").T)
    series = (series - (series.mean() if shared else series.mean(axis=1, keepdims=True))).filled(0)
    return np.ascontiguousarray(series[:, None] / (np.sqrt(np.mean(series**2)) or 1))


class Probes:
    """Log Bayes factors against absence, averaged over lags, amplitudes and kernels."""

    def __init__(self, subject: Subject, series: Mapping[Hashable, Array]) -> None:
        self._equation, self._series, self._states = subject.fit.equation, series, subject.grams
        selection = self._equation.selection
        slab = selection.amplitudes[selection.first_included :]
        self._prior = CurvePrior(slab, 1, self._equation.basis)
        self.log_prior_odds = np.median([subject.log_prior_odds(s.draw) for s in subject.states])

    def evidence(self, key: Hashable, replacing: int | None = None) -> float:
        """For one of the series, beside the terms that are in, or in the place of one of them.

        One that the first draw is clearly against is not weighed again.
        """
        series, values = self._series[key], []
        lags = sliding_window_view(series[:, 0], len(self._equation.window), axis=0)
        count, size = len(lags), self._prior.size
        for _, gram, terms in self._states:
            matrix, score = gram.scan(lags.T, self._prior.functions).beside(terms(replacing))
            own = np.einsum("lalb->lab", matrix.reshape(count, size, count, size))
            each = self._prior.mean_evidence(own, score.reshape(count, size), rough=True)
            values.append(log_sum(each) - np.log(len(each)))
            if values[0] < _AGAINST:
                break
        return float(np.median(values))

    def own_evidence(self, index: int, scale: float = 1.0) -> float:
        """For a term of the model at its drawn delay, with its prior's amplitudes times `scale`.

        Draws that lack it do not count, and it is 0 if all do.
        """
        term, values = self._equation.terms[index], []
        for draw, gram, terms in self._states:
            if draw.amplitude[index] >= 0:
                option, basis = draw.option[index], self._equation.basis_of(term)
                constants = term.width * len(term.lags) * term.delay.free[option]
                prior = CurvePrior(scale * term.amplitudes, term.width, basis, None, constants)
                [value] = prior.mean_evidence(*gram.beside(terms(index), [(index, option)]))
                values.append(value + np.log(term.delay.prior[option]))
        return float(np.median(values)) if values else 0.0
