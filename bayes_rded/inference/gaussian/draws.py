"""Whole draws of every coefficient, given the hyperparameters and the terms' discrete parts."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.gram import Gram, Member, Terms
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters


def set_terms(gram: Gram, terms: Terms, values: Array, draws: Parameters) -> None:
    """Write the terms' coefficients (column x draw) into the draws."""
    equation = gram.design.equation
    for member, blocks in zip(terms.members, gram.split(terms, values), strict=True):
        set_term(equation, member, gram.priors.of(*member).lift, *blocks, draws)


def set_term(
    equation: Equation,
    member: Member,
    lift: Array,
    moving: Array,
    constant: Array,
    draws: Parameters,
) -> None:
    """One term's, as `Gram.split` has them."""
    term, rows = equation.terms[member[0]], equation.features[member[0]]
    draws.coefficient[:, rows] = moving.transpose(2, 0, 1) @ lift
    if constant.size:
        standard = constant.reshape(len(term.lags), term.width, -1).T
        draws.departure[:, rows, : len(term.lags)] = standard @ term.delay.root(member[1]).T


def draw_coefficients(
    gram: Gram, terms: Terms, draw: Parameters, count: int, rng: np.random.Generator
) -> tuple[Parameters, Array]:
    """`count` independent completions of the draw, and their residuals: draw x time x unit."""
    design, noise = gram.design, gram.latent.noise
    values = terms.colour(terms.score[:, None] + rng.standard_normal((len(terms.score), count)))
    latent = gram.latent_draws(terms.columns, values, rng)
    residuals = design.growth[..., None] - gram.fitted(terms, values) - latent.total

    draws = draw.map(lambda value: np.asarray(value)[None].repeat(count, axis=0))
    draws.coefficient[:] = draws.departure[:] = draws.unit_effect[:] = 0
    set_terms(gram, terms, values, draws)
    series, units = latent.series.transpose(2, 0, 1), latent.units.transpose(2, 0, 1)
    draws.shock, draws.group_shock = series[:, 0], series[:, 1:]
    draws.mundlak_coefficient = latent.mundlak.T
    draws.unit_coefficient, effects = np.split(units, [draw.unit_coefficient.shape[1]], axis=2)
    draws.unit_effect[:, draw.effect_spread > 0] = effects.swapaxes(1, 2)
    draws.reading = draws.reading[:, :0]
    if draw.reading_scale:
        errors = noise.reading_errors(residuals, rng)
        draws.reading, residuals = errors.transpose(2, 0, 1), residuals - np.diff(errors, axis=0)
    return draws, np.ascontiguousarray(residuals.transpose(2, 0, 1)) * design.observed
