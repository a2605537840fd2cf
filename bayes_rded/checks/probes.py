"""Weigh series that are not in the model, by the sampler's own tables at a few posterior draws."""

from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from bayes_rded.arrays import Array
from bayes_rded.checks.outcome import Subject
from bayes_rded.inference.gibbs.collapse import Collapse, Fixtures
from bayes_rded.inference.gibbs.curve_priors import CurvePrior, curve_priors
from bayes_rded.inference.gibbs.enumeration import Enumeration, Menu
from bayes_rded.inference.gibbs.gram import BasisProducts, Gram
from bayes_rded.inference.gibbs.ridge import Ridge
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import PRESENCE, Parameters
from bayes_rded.model.terms import Term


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
    """Log Bayes factors against absence, averaged over lags, amplitudes and shapes."""

    def __init__(self, subject: Subject, series: Mapping[Hashable, Array]) -> None:
        design, equation = subject.fit.design, subject.fit.equation
        slab = equation.selection.amplitudes[equation.selection.first_included :]
        extra = []
        for values in series.values():
            lags = len(values) - len(design.growth) + 1
            prior = np.full(lags, 1 / lags)
            extra.append(
                Term(
                    name="",
                    amplitudes=slab,
                    filters=np.ones((1, 1)),
                    lags=np.arange(lags),
                    lag_prior=prior,
                )
            )
        self._numbers = {key: number for number, key in enumerate(series, len(equation.terms))}
        self._equation, self._rng = replace(equation, terms=(*equation.terms, *extra)), subject.rng
        wider = replace(design, equation=self._equation, series=(*design.series, *series.values()))
        self._priors = curve_priors(self._equation)
        basis, self._states = BasisProducts(equation.basis.values), []
        for draw, weights, growth in subject.states:
            fixtures = Fixtures(replace(wider, growth=growth), basis, self._priors, None)
            draw = _with_absent_terms(draw, len(extra))
            gram = Collapse(fixtures, draw, weights, Ridge(), self._rng, effects=False).now.gram
            self._states.append((draw, gram, Enumeration(gram, self._priors, draw, self._rng)))

    def evidence(self, key: Hashable, replacing: int | None = None) -> float:
        """For one of the series, beside the terms that are in, or in the place of one of them."""
        tables = [terms.log_evidence(self._numbers[key], replacing) for *_, terms in self._states]
        return float(np.median([_log_mean(table) for table in tables]))

    def own_evidence(self, index: int, scale: float = 1.0) -> float:
        """For a term of the model at its drawn delay, with its prior's amplitudes times `scale`.

        Draws that lack it do not count, and it is 0 if all do.
        """
        term, priors = self._equation.terms[index], list(self._priors)
        priors[index] = CurvePrior(
            replace(term, amplitudes=scale * term.amplitudes), self._equation.basis
        )
        values = [
            self._at_drawn_delay(gram, priors, draw, index)
            for draw, gram, _ in self._states
            if draw.amplitude[index] >= 0
        ]
        return float(np.median(values)) if values else 0.0

    def log_prior_odds(self) -> float:
        """Of one more covariate, whose effect is the same in all units."""
        equation, odds = self._equation, []
        selectable = [term.selectable for term in equation.terms]
        for draw, *_ in self._states:
            cells = equation.selection.given(draw.amplitude[selectable] + 1)
            included = cells[1 + equation.selection.first_included :].sum()
            odds.append(included / (1 - included) * (1 - PRESENCE * equation.drift.unit_effects))
        return float(np.log(np.median(odds)))

    def _at_drawn_delay(
        self, gram: Gram, priors: list[CurvePrior], draw: Parameters, index: int
    ) -> float:
        term, option = self._equation.terms[index], draw.option[index]
        menus = {index: Menu(np.array([option]), np.ones(1))} if term.options > 1 else {}
        table = Enumeration(gram, priors, draw, self._rng, menus).log_evidence(index)
        return _log_mean(table) + np.log(term.lag_prior[option])


def _log_mean(table: Array) -> float:
    return logsumexp(table) - np.log(table.size)


def _with_absent_terms(draw: Parameters, count: int) -> Parameters:
    return replace(
        draw.copy(),
        option=np.pad(draw.option, (0, count)),
        amplitude=np.pad(draw.amplitude, (0, count), constant_values=-1),
        shape=np.pad(draw.shape, (0, count)),
        coefficient=np.pad(draw.coefficient, ((0, count), (0, 0))),
    )
