"""Whole draws of every coefficient, given the hyperparameters and the terms' discrete parts."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.gram import Gram, Terms
from bayes_rded.inference.gaussian.known import above_zero
from bayes_rded.model.parameters import Parameters


def draw_coefficients(
    gram: Gram, terms: Terms, draw: Parameters, count: int, rng: np.random.Generator
) -> tuple[Parameters, Array]:
    """`count` independent completions of the draw, and their residuals: draw x time x unit."""
    design, noise = gram.design, gram.latent.noise
    values = terms.colour(terms.score[:, None] + rng.standard_normal((len(terms.score), count)))
    if gram.known and len(rows := gram.known.signed_rows(terms.members)):
        mean, pulled = terms.colour(terms.score[:, None]), terms.colour(terms.whiten(rows.T))
        values = above_zero(np.hstack([mean, values]), rows, pulled, rng)
    latent = gram.latent_draws(terms.columns, values, rng)
    residuals = design.growth[..., None] - gram.fitted(terms, values) - latent.total

    draws = draw.map(lambda value: np.asarray(value)[None].repeat(count, axis=0))
    draws.coefficient[:] = draws.departure[:] = draws.unit_effect[:] = 0
    gram.write(terms, values, draws)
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
