"""Move what the units of a group have in common between their own parts and the group's shocks.

The likelihood sees only the sum, so each move is a Gibbs step along a translation, under the
priors alone (Liu and Sabatti 2000). Without it the two would trade very slowly.
"""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs.algebra import Tridiagonal, draw_normal
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import Parameters


def recentre(design: Design, draw: Parameters, rng: np.random.Generator) -> None:
    equation, times = design.equation, len(draw.shock)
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
