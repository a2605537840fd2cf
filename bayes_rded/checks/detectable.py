"""The smallest steady effect that a panel would reveal four times in five, for each candidate.

The effect is one that comes at the candidate's first lag, and stays as it is. Part of it then comes
back through the own past, so what is left to see is the candidate less the own past's reading of
it. The evidence for that grows with its z score, which is normal about its size over its standard
error. So the size is (the z from which it would be included + 0.84) standard errors.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from bayes_rded.arrays import Array
from bayes_rded.checks.outcome import Subject
from bayes_rded.inference.gaussian.algebra import log_sum
from bayes_rded.inference.gaussian.curve_priors import CurvePrior
from bayes_rded.model.terms import Driver, OwnPast
from bayes_rded.posterior.count_feedback import event_shares
from bayes_rded.posterior.effects import effects_of

POWER = 0.8
_STEADY_SHARE = 0.5  # of a curve's prior: about so much is as good as constant
_MOST_Z = 100.0


def detectable_effects(subject: Subject) -> dict[str, float]:
    """In the units of the drivers' `mean`."""
    carried = _carried(subject)
    return {
        term.name: _detectable(subject, index, term, carried)
        for index, term in subject.drivers.items()
    }


def _carried(subject: Subject) -> Array:
    """The share of the outcome 1, 2, ... steps earlier that the own past carries over."""
    equation = subject.fit.equation
    if not equation.of_kind(OwnPast):
        return np.zeros(0)
    own = effects_of(equation)[subject.panel.response_name]
    weights = own.by_lag(subject.fit.draws.pooled(200)).mean(axis=0)[equation.response.first_lag :]
    if equation.response.carry:
        return np.cumsum(weights - weights.mean())[:-1]
    return weights * (event_shares(subject.fit.design).mean() if equation.response.is_count else 1)


def _detectable(subject: Subject, index: int, term: Driver, carried: Array) -> float:
    equation, series = subject.fit.equation, subject.fit.design.series[index]
    course = effects_of(equation)[term.name].course_of_one(series)
    padded = np.pad(course, ((len(carried), 0), (0, 0)), mode="edge")
    times = len(equation.window)
    weights = np.append(1, -carried)[::-1]
    signal = sliding_window_view(padded, len(weights), axis=0)[-times:] @ weights
    lags = [term.at(series, option) for option in range(len(term.lags))]
    columns = np.concatenate([*lags, signal[:, None]], axis=1)
    constant = CurvePrior(np.ones(1), columns.shape[1], equation.basis.held)
    sizes = []
    for draw, gram, terms in subject.grams:
        [products], _ = gram.scan(columns, np.ones((1, 1)), constant).beside(terms(index))
        error = max(products[-1, -1], 1e-300) ** -0.5
        odds = subject.log_prior_odds(draw, index) + np.log(_STEADY_SHARE)
        sizes.append(error * (_needed_z(term, products, error, odds) + ndtri(POWER)))
    return float(np.median(sizes))


def _needed_z(term: Driver, products: Array, error: float, log_odds: float) -> float:
    """`products` is the Gram matrix of the term at each single lag, and lastly of the signal."""
    shape = len(term.lags), term.width
    half = np.tensordot(term.profiles, products[:-1, :-1].reshape(shape * 2), 1)
    gram = np.einsum("ol,oflg->ofg", term.profiles, half)
    information, axes = np.linalg.eigh(gram)
    scores = np.einsum("of,ofg->og", term.profiles @ products[-1, :-1].reshape(shape), axes) * error
    variances = term.amplitudes[:, None, None] ** 2
    growth = 1 + variances * information.clip(0)
    with np.errstate(divide="ignore"):
        start = np.log(term.lag_prior / len(variances)) - np.log(growth).sum(axis=2) / 2
    gain = np.sum(scores**2 * variances / growth, axis=2) / 2
    z = np.geomspace(0.5, _MOST_Z, 40)
    odds = log_odds + log_sum(start + z[:, None, None] ** 2 * gain, (1, 2))
    return float(np.sqrt(np.interp(0, odds, z**2, left=0, right=np.inf)))
