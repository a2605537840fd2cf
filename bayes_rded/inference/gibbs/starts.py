"""Where a chain begins."""

import numpy as np
from scipy.sparse.linalg import svds

from bayes_rded.arrays import Array
from bayes_rded.model.design import Design
from bayes_rded.model.observation import drift_scale
from bayes_rded.model.parameters import Parameters


def scattered(design: Design, rng: np.random.Generator) -> Parameters:
    """A few covariates at random lags, and a drift of about the growth's size."""
    equation, draw = design.equation, design.equation.blank(design.growth.shape[1])
    terms, parts, size = equation.terms, equation.drift, design.growth[design.observed].std()
    share = min(0.5, 3 / len(terms))
    present = np.array([not term.selectable or rng.random() < share for term in terms])
    draw.option = np.array([rng.choice(term.options, p=term.lag_prior) for term in terms])
    draw.amplitude = np.where(present, [len(term.amplitudes) - 2 for term in terms], -1)
    draw.shape = rng.integers(len(equation.basis.shapes), size=len(terms))
    draw.log_scale = np.log(size) + rng.uniform(-0.5, 0.5)
    draw.unit_spread, draw.time_spread = 0.5 * parts.unit_scale, 0.5 * parts.time_scale
    draw.autocorrelation = rng.uniform(0, 0.6) * parts.autocorrelation
    draw.degrees_of_freedom = rng.uniform(5, 20) if parts.student_t else np.inf
    draw.shock_scale, draw.group_scale = 1.0 * parts.shocks, 0.5 * parts.group_shocks
    draw.part_spread[:] = 0.3 * size
    draw.trait_spread[equation.part_of_trait] = 0.3 * size
    return draw


def start_factors(design: Design, draw: Parameters, residual: Array) -> None:
    """Set the factors to the noise's leading principal components, which a chain finds slowly."""
    count = min(len(draw.factor), min(residual.shape) - 1)
    if count:
        standard = (residual / drift_scale(design, draw)).clip(-4, 4)
        series = svds(standard, count, v0=np.ones(min(standard.shape)))[0].T[::-1]
        draw.factor[:count] = series * np.sign(series[:, :1]) * np.sqrt(len(residual))
        draw.part_spread[-len(draw.factor) :] = 0.3 * np.exp(draw.log_scale)
