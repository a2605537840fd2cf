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
from bayes_rded.inference.gaussian.leaving_out import LeavingOut
from bayes_rded.inference.gaussian.scans import lag_columns
from bayes_rded.model.effects import effects_of
from bayes_rded.model.terms import Driver
from bayes_rded.posterior.result import Posterior

POWER = 0.8
_STEADY_SHARE = 0.5  # of a curve's prior: about so much is as good as constant
_MOST_Z = 100.0


def detectable_effects(subject: Subject) -> dict[str, float]:
    """In the units of the drivers' `mean`."""
    carried = _carried(subject.fit)
    return {
        term.name: _detectable(subject, index, carried) for index, term in subject.drivers.items()
    }


def _carried(fit: Posterior) -> Array:
    """The share of the outcome 1, 2, ... steps earlier that the own past carries over."""
    shares = fit.equation.carried_over(fit.reported.pooled(200)).mean(axis=0)
    damping = fit.design.damping()
    return shares * damping.gains.mean() if damping else shares


def _detectable(subject: Subject, index: int, carried: Array) -> float:
    gram, draw, term = subject.gram, subject.fit.typical, subject.drivers[index]
    design, equation = gram.design, gram.design.equation
    course = effects_of(equation)[term.name].course_of_one(design.series[index])
    padded = np.pad(course, ((len(carried), 0), (0, 0)), mode="edge")
    weights = np.append(1, -carried)[::-1]
    signal = sliding_window_view(padded, len(weights), axis=0)[-len(equation.window) :] @ weights
    white = gram.latent.noise.white(np.dstack([lag_columns(design, index), signal]))
    others = gram.terms(draw, index)
    products, _ = gram.products(white).beside(others)
    if equation.plain:
        products /= LeavingOut(gram, draw).covariance(others, white[..., -1:])[1].max(initial=1)
    error = max(products[-1, -1], 1e-300) ** -0.5
    odds = subject.log_prior_odds(draw, index) + np.log(_STEADY_SHARE)
    return error * (_needed_z(term, draw.carried, products, error, odds) + ndtri(POWER))


def _needed_z(
    term: Driver, carried: Array, products: Array, error: float, log_odds: float
) -> float:
    """`products` is the Gram matrix of the term at each single lag, and lastly of the signal."""
    delay, shape = term.delay, (term.delay.span, term.width)
    options = np.flatnonzero((delay.growth == 0) & ~delay.free)
    profiles = delay.rows(options, carried)[:, 0]
    half = np.tensordot(profiles, products[:-1, :-1].reshape(shape * 2), 1)
    information, axes = np.linalg.eigh(np.einsum("ol,oflg->ofg", profiles, half))
    scores = np.einsum("of,ofg->og", profiles @ products[-1, :-1].reshape(shape), axes) * error
    variances = term.amplitudes[:, None, None] ** 2
    growth = 1 + variances * information.clip(0)
    prior = delay.prior[options] / delay.prior[options].sum() / len(variances)
    with np.errstate(divide="ignore"):
        start = np.log(prior) - np.log(growth).sum(axis=2) / 2
    gain = np.sum(scores**2 * variances / growth, axis=2) / 2
    z = np.geomspace(0.5, _MOST_Z, 40)
    odds = log_odds + log_sum(start + z[:, None, None] ** 2 * gain, (1, 2))
    return float(np.sqrt(np.interp(0, odds, z**2, left=0, right=np.inf)))
