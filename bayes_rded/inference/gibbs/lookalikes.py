"""Moves between covariates that tell nearly the same story, which single updates seldom make.

A swap is that of Brown, Vannucci and Fearn (1998), with the replacement enumerated.
"""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs.curve_priors import CurvePrior
from bayes_rded.inference.gibbs.enumeration import Enumeration
from bayes_rded.inference.gibbs.gram import Gram
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.terms import OwnPast

_GROUP = 3  # covariates in a swap; a sweep has one swap for every so many that it updates
_SHARPNESS = 6  # a correlation of 1 makes a partner e^6 times as likely as none
_TWINS = 0.7  # the least correlation at which an exchange of lags is worth trying
_ECHO = 0.9


def correlations(design: Design, indices: Array, *, centred: bool = False) -> Array:
    """How alike these terms' first features are, from 0 to 1; if `centred`, across units."""
    stride = max(1, design.growth.size // 20_000)
    rows = np.zeros((len(indices), design.growth[:, ::stride].size))
    for row, index in zip(rows, indices, strict=True):
        values = design.values(index, 0)[:, 0, ::stride]
        row[:] = (values - centred * values.mean(axis=1, keepdims=True)).ravel()
        row /= np.linalg.norm(row) or 1
    return np.abs(rows @ rows.T)


class Lookalikes:
    def __init__(self, design: Design, priors: list[CurvePrior]) -> None:
        self._priors, terms = priors, design.equation.terms
        self._drivers = np.array(design.equation.drivers, dtype=int)
        self._selectable = np.array([terms[i].selectable for i in self._drivers], dtype=bool)
        self._correlation = correlations(design, self._drivers)
        pairs = self._drivers[np.argwhere(np.triu(self._correlation > _TWINS, 1))]
        exchangeable = [
            priors[a] is priors[b] and np.array_equal(terms[a].peaks, terms[b].peaks)
            for a, b in pairs
        ]
        self._twins = pairs[np.array(exchangeable, dtype=bool)]
        # A covariate that echoes the own past can enter only as that term's amplitude grows.
        own, self.echoes = [*design.equation.of_kind(OwnPast)], dict[int, int]()
        if own and design.equation.units_differ:
            indices = np.array([*own, *self._drivers])
            alike = correlations(design, indices, centred=True)[len(own) :, : len(own)]
            rows = zip(self._drivers.tolist(), alike * self._selectable[:, None], strict=True)
            self.echoes = {index: own[row.argmax()] for index, row in rows if row.max() > _ECHO}

    def groups(self, due: Array, rng: np.random.Generator) -> list[Array]:
        """Groups for `Enumeration.swap`, among the terms that are due in this sweep.

        They are drawn without looking at the state, which is what keeps a swap a Gibbs move.
        """
        pool = np.flatnonzero(due[self._drivers] & self._selectable)
        anchors = rng.permutation(pool)[: len(pool) // _GROUP]
        closeness = _SHARPNESS * self._correlation[anchors][:, pool]
        closeness += np.where(anchors[:, None] == pool, np.inf, rng.gumbel(size=closeness.shape))
        return list(self._drivers[pool[np.argsort(-closeness)[:, :_GROUP]]])

    def exchange(self, gram: Gram, draw: Parameters, rng: np.random.Generator) -> None:
        """Propose that two present twins trade their lags, amplitudes and shapes.

        The trade undoes itself, and leaves the set of such pairs as it was.
        So Metropolis's ratio is that of the fits, times that of the lags' priors.
        """
        free = (draw.amplitude >= 0) & ~gram.design.equation.varied(draw)
        pairs = self._twins[free[self._twins].all(axis=1)]
        if not len(pairs):
            return
        pair, trial = pairs[rng.integers(len(pairs))], draw.copy()
        if draw.option[pair[0]] == draw.option[pair[1]]:
            return
        for values in (trial.option, trial.amplitude, trial.shape):
            values[pair] = values[pair[::-1]]

        def log_posterior(state: Parameters) -> float:
            terms = gram.design.equation.terms
            prior = np.prod([terms[index].lag_prior[state.option[index]] for index in pair])
            if not prior:
                return -np.inf
            return np.log(prior) + Enumeration(gram, self._priors, state, rng).log_fit()

        if log_posterior(trial) - log_posterior(draw) > -rng.exponential():
            draw.option, draw.amplitude, draw.shape = trial.option, trial.amplitude, trial.shape
