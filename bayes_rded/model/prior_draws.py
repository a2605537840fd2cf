"""The model run generatively: parameters from their prior, and growth given parameters."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model import priors
from bayes_rded.model.design import Design
from bayes_rded.model.effects import effects_of
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.parts import readings, units
from bayes_rded.model.parts.noise import draw_noise


def draw_parameters(design: Design, rng: np.random.Generator) -> Parameters:
    """One draw from the prior. The design's growth is not read."""
    equation, draw = design.equation, design.equation.blank(design.growth.shape[1])
    draw_terms(design, draw, rng)
    for shocks in equation.shocks:
        shocks.draw_prior(draw, rng)
    units.draw_parts(draw, design.mundlak, equation.part_of_function, equation.part_of_mundlak, rng)
    units.draw_slopes(draw, draw.amplitude[equation.varying] >= 0, rng)
    equation.noise.draw_prior(draw, design.doubts, rng)
    if equation.error_model.reading_error:
        draw.reading_scale = priors.READING_SCALE.draw(rng)
        readings.redraw(draw, len(design.growth), rng)
    return draw


def draw_growth(design: Design, draw: Parameters, rng: np.random.Generator) -> Array:
    """New values for `design.growth`, with its features and recent sizes held as they are."""
    family, centre, size = (
        design.equation.family,
        design.equation.growth_centre,
        design.growth_scale,
    )
    predictor = centre + size * (design.fitted(draw) + design.latent(draw))
    noise = size * design.noise_scale(draw), draw_noise(design, draw, rng)
    seen = family.observe(predictor, *noise, design.exposure, rng)
    return (family.as_outcomes(seen, design.exposure) - centre) / size * design.observed


def draw_terms(design: Design, draw: Parameters, rng: np.random.Generator) -> None:
    """Set those of a blank draw."""
    equation = design.equation
    terms, basis = equation.terms, equation.basis
    draw.option = np.array([rng.choice(term.options, p=term.delay.prior) for term in terms])
    draw.amplitude = _draw_amplitudes(equation, rng)
    draw.kernel = rng.choice(len(basis.smoothness), len(terms), p=basis.kernel_prior)
    for index in np.flatnonzero(draw.amplitude >= 0).tolist():
        term, option, rows = terms[index], draw.option[index], equation.features[index]
        draw.option[equation.tied_to(index, draw.amplitude)] = option
        size = term.amplitudes[draw.amplitude[index]]
        root = np.linalg.cholesky(equation.basis_of(term).covariances[draw.kernel[index]])
        values = rng.normal(0, size, (term.width, basis.size))
        if len(term.delay.covariances):
            values = np.linalg.cholesky(term.delay.covariances[option]) @ values
        draw.coefficient[rows] = values @ root.T
        if term.delay.free[option]:
            values = rng.normal(0, size, (term.width, len(term.lags)))
            draw.departure[rows, : len(term.lags)] = values @ term.delay.root(option).T
    if draw.carried.size:
        [draw.carried] = equation.carried_over(Parameters.join([draw]))
    for name, belief in equation.beliefs.items():
        effect = effects_of(equation)[name]
        with np.errstate(all="ignore"):
            size = effect.response(Parameters.join([draw]), belief.step, design.damping())[0, -1]
        wanted = size
        if belief.sd:
            while (wanted := rng.normal(belief.mean, belief.sd)) * belief.sign < 0:
                pass
        elif belief.sign * size < 0:
            wanted = -size
        for rows in (equation.features[i] for i in effect.indices if 0 < abs(size) < np.inf):
            draw.coefficient[rows] *= wanted / size
            draw.departure[rows] *= wanted / size


def _draw_amplitudes(equation: Equation, rng: np.random.Generator) -> Array:
    """Again and again, until no second delay lacks its first."""
    sparsity = equation.sparsity
    while True:
        cells = sparsity.weights[
            rng.choice(len(sparsity.sparsity_prior), p=sparsity.sparsity_prior)
        ]
        amplitude = np.array(
            [
                rng.choice(len(cells), p=cells) - 1
                if term.selectable
                else rng.integers(len(term.amplitudes))
                for term in equation.terms
            ]
        )
        for second in equation.firsts:
            amplitude[second] = amplitude[second] if rng.random() < priors.SECOND_DELAY else -1
        if not any(
            equation.is_needed(i, amplitude) for i in np.flatnonzero(amplitude < 0).tolist()
        ):
            return amplitude
