"""Moves that the likelihood cannot see, between parts of the drift that would trade very slowly.

What units have in common may lie in their own parts or in their shocks, and a factor may hold what
the fixed functions could. Each move is a step along a translation or a scaling, under the priors
alone (the generalised Gibbs sampler of Liu and Sabatti 2000).
"""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs.algebra import Tridiagonal, draw_normal
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import LOG_SPREAD_BOUND, PART_SCALE, Parameters, log_half_cauchy


def recentre(design: Design, draw: Parameters, rng: np.random.Generator) -> None:
    equation, times = design.equation, len(draw.shock)
    for number in range(len(draw.factor) * bool(draw.factor.any())):
        _recentre_factor(design, draw, number, rng)
    functions = equation.functions(draw)
    precisions = draw.part_spread[equation.part_of_function] ** -2.0
    expected = design.traits @ draw.trait_coefficient

    def trade(series: Array, prior: Tridiagonal, members: Array | slice) -> None:
        apart = draw.unit_coefficient[members] - expected[members]
        pulled = prior.times(functions)
        precision = functions.T @ pulled + np.diag(len(apart) * precisions)
        shift = draw_normal(precision, series @ pulled - apart.sum(axis=0) * precisions, rng)
        draw.unit_coefficient[members] += shift
        series -= functions @ shift

    if equation.groups:
        of_group = Tridiagonal.autoregression(draw.group_scale, draw.group_autocorrelation, times)
        for group, series in enumerate(draw.group_shock):
            trade(series, of_group, design.group_of == group)
    if equation.drift.shocks:
        of_all = Tridiagonal.autoregression(draw.shock_scale, draw.shock_autocorrelation, times)
        trade(draw.shock, of_all, slice(None))


def _recentre_factor(
    design: Design, draw: Parameters, number: int, rng: np.random.Generator
) -> None:
    """Add fixed functions to a factor, at the units' cost; then rescale it, at its loadings'."""
    equation, place = design.equation, number - len(draw.factor)
    fixed, series, loadings = (
        equation.fixed_functions,
        draw.factor[number],
        draw.unit_coefficient[:, place],
    )
    prior = Tridiagonal.autoregression(1.0, draw.factor_autocorrelation[number], len(series))
    if count := fixed.shape[1]:
        precisions = draw.part_spread[equation.part_of_function[:count]] ** -2.0
        apart = (draw.unit_coefficient - design.traits @ draw.trait_coefficient)[:, :count]
        pulled = prior.times(fixed)
        precision = fixed.T @ pulled + np.diag(loadings @ loadings * precisions)
        shift = draw_normal(precision, loadings @ apart * precisions - series @ pulled, rng)
        series += fixed @ shift
        draw.unit_coefficient[:, :count] -= np.outer(loadings, shift)
    stretch = np.sqrt(rng.chisquare(len(series)) / (series @ prior.times(series)))
    spreads = np.array([draw.part_spread[place], draw.trait_spread[place]])
    logs = np.log(spreads[spreads > 0] / [[1], [stretch]])
    before, after = log_half_cauchy(logs, PART_SCALE).sum(axis=1)
    if after - before > -rng.exponential() and np.abs(logs[1]).max() < LOG_SPREAD_BOUND:
        series *= stretch
        loadings /= stretch
        draw.trait_coefficient[equation.part_of_trait == len(equation.parts) + place] /= stretch
        draw.part_spread[place], draw.trait_spread[place] = spreads / stretch
