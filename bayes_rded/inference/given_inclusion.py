"""Draws of a driver given that it is in, for one that a fit's own draws seldom include.

They are exact given the other terms' delays and the noise of one typical draw, for an effect that
is alike in all units and smooth over time.
"""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.clustered import likeliest, widened
from bayes_rded.inference.gaussian.algebra import inverse_root, log_sum
from bayes_rded.inference.gaussian.curve_priors import set_term
from bayes_rded.inference.gaussian.gram import Gram
from bayes_rded.inference.gaussian.known import above_zero
from bayes_rded.inference.gaussian.scans import LagScan
from bayes_rded.model.parameters import Parameters


def given_inclusion(
    gram: Gram,
    typical: Parameters,
    tables: Array,
    index: int,
    draws: Parameters,
    rng: np.random.Generator,
) -> Parameters:
    """A copy of the `draws` in which this term is in. `gram` is the `typical` draw's."""
    equation = gram.design.equation
    term, draws = equation.terms[index], draws.copy()
    if equation.plain:
        gram = widened(gram, typical, likeliest(gram.design, tables, [index]))
    options = np.flatnonzero(term.delay.prior)
    if kin := equation.tied_to(index, typical.amplitude):
        options = typical.option[kin[:1]]
    scan = LagScan(gram, index, typical.carried, sized=False, hasty=True)
    counted = np.where(equation.included(index, np.arange(len(term.amplitudes))), 0, -np.inf)
    cells = counted[:, None] + np.log(equation.basis.kernel_prior)
    logs, each = [], []
    for batch, prior, matrices, scores in scan.beside(gram.terms(typical, index), options):
        evidence = prior.log_evidence(matrices, scores)
        if gram.known:
            members = [(index, option) for option in batch.tolist()]
            evidence += gram.known.log_sign_factors(members, prior, matrices, scores)
        logs.append(evidence + cells + np.log(term.delay.prior[batch, None, None]))
        each += [(*one, prior) for one in zip(batch, matrices, scores, strict=True)]
    table = np.concatenate(logs)
    counts = rng.multinomial(len(draws), np.exp(table - log_sum(table)).ravel())
    end = 0
    for (option, matrix, score, prior), own in zip(each, counts.reshape(table.shape), strict=True):
        if not own.any():
            continue
        some, end = draws[end : end + own.sum()], end + own.sum()
        some.option[:, index], some.departure[:, equation.features[index]] = option, 0
        components = np.argwhere(own).repeat(own[own > 0], axis=0)
        some.amplitude[:, index], some.kernel[:, index] = components.T
        rows = np.zeros((0, prior.size))
        if gram.known and (sign := gram.known.sign_of(index)):
            rows = sign * gram.known.reading((index, option), prior)[None]
        values = np.hstack(
            [
                _coefficients(matrix + prior.precision(*cell), score, own[tuple(cell)], rows, rng)
                for cell in np.argwhere(own)
            ]
        )
        set_term(equation, (index, option), prior, values, some)
    return draws


def _coefficients(
    precision: Array, score: Array, count: int, rows: Array, rng: np.random.Generator
) -> Array:
    """Draws (column x draw) in which these `rows` come out above zero."""
    root = inverse_root(precision)
    standard = np.pad(rng.standard_normal((len(score), count)), ((0, 0), (1, 0)))
    values = root.T @ (root @ score[:, None] + standard)
    return above_zero(values, rows, root.T @ root @ rows.T, rng) if len(rows) else values[:, 1:]
