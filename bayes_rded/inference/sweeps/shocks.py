"""Update the series that units share: the shocks, the groups' shocks and the factors.

A series' scale and autocorrelation are drawn with the series integrated out.
"""

from collections.abc import Callable

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import Tridiagonal, draw_normal
from bayes_rded.inference.gaussian.series_block import SeriesBlock
from bayes_rded.inference.gaussian.whitening import Noise
from bayes_rded.inference.sweeps.slice_sampling import slice_sd, slice_step
from bayes_rded.model import priors
from bayes_rded.model.design import Design
from bayes_rded.model.distributions import HalfCauchy
from bayes_rded.model.parameters import Parameters


def update_series(
    noise: Noise, draw: Parameters, residual: Array, rng: np.random.Generator
) -> Array:
    """Takes and returns the residual."""
    design, bands = noise.design, noise.bands

    def redrawn(
        block: SeriesBlock, values: Array, scale: float, phi: float, prior: HalfCauchy | None
    ) -> tuple[Array, float, float]:
        """The scale stays as it is unless it has a `prior`."""
        nonlocal residual
        residual = residual + block.scatter(values)
        score = block.gather(noise.slope(residual))

        def evidence(scale: float, phi: float) -> float:
            return block.integrated(np.log(scale), phi, score[:, None])[0]

        if prior:
            scale = slice_sd(lambda each: evidence(each, phi), scale, rng, prior)
        phi = _slice_autocorrelation(lambda each: evidence(scale, each), phi, rng)
        values = block.posterior(scale, phi).draw(score, rng).reshape(values.shape)
        residual = residual - block.scatter(values)
        return values, scale, phi

    for shocks in design.equation.shocks:
        block = SeriesBlock.of_shocks(bands, design.members(shocks))
        shocks.set(draw, *redrawn(block, *shocks.of(draw), shocks.prior))
    for number, phi in enumerate(draw.factor_autocorrelation):
        block = SeriesBlock.of(bands, draw.unit_coefficient[None, :, number - len(draw.factor)])
        new = redrawn(block, draw.factor[number], 1.0, phi, None)
        draw.factor[number], _, draw.factor_autocorrelation[number] = new
        _recentre_factor(design, draw, number, rng)
    return residual


def _slice_autocorrelation(
    log_density: Callable[[float], float], phi: float, rng: np.random.Generator
) -> float:
    return slice_step(log_density, phi, 1, rng, priors.SERIES_AUTOCORRELATION.bound)


def _recentre_factor(
    design: Design, draw: Parameters, number: int, rng: np.random.Generator
) -> None:
    """Add fixed functions to a factor, at the units' cost; then rescale it, at its loadings'.

    The likelihood sees neither move (the generalised Gibbs sampler of Liu and Sabatti 2000).
    """
    equation, place = design.equation, number - len(draw.factor)
    fixed, series, loadings = (
        equation.fixed_functions,
        draw.factor[number],
        draw.unit_coefficient[:, place],
    )
    prior = Tridiagonal.autoregression(1.0, draw.factor_autocorrelation[number], len(series))
    if count := fixed.shape[1]:
        precisions = draw.part_spread[equation.part_of_function[:count]] ** -2.0
        apart = (draw.unit_coefficient - design.mundlak @ draw.mundlak_coefficient)[:, :count]
        pulled = prior.times(fixed)
        precision = fixed.T @ pulled + np.diag(loadings @ loadings * precisions)
        shift = draw_normal(precision, loadings @ apart * precisions - series @ pulled, rng)
        series += fixed @ shift
        draw.unit_coefficient[:, :count] -= np.outer(loadings, shift)
    stretch = np.sqrt(rng.chisquare(len(series)) / (series @ prior.times(series)))
    sds = np.array([draw.part_spread[place], draw.mundlak_spread[place]])
    before, after = (
        sum(priors.PART_SPREAD.log_density(sd)[0] for sd in sds[sds > 0] / each)
        for each in (1, stretch)
    )
    if after - before > -rng.exponential():
        series *= stretch
        loadings /= stretch
        draw.mundlak_coefficient[equation.part_of_mundlak == len(equation.parts) + place] /= stretch
        draw.part_spread[place], draw.mundlak_spread[place] = sds / stretch
