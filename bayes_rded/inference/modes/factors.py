"""Find the latent factors on the way to a mode. A factor that is all zeros has not been found."""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import Tridiagonal
from bayes_rded.inference.gaussian.series_block import SeriesBlock
from bayes_rded.inference.modes.position import Position
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.parts.noise import innovations

_ABOVE_NOISE = 1.08  # times the largest singular value that noise alone would have
_CLIP = 4.0


def move_factors(position: Position, draw: Parameters) -> Array:
    """Set the draw's factors to their means at the position's loadings.

    Returns the position's residuals with the doubt about the factors added. Without that, a factor
    would take over the noise of one unit.
    """
    noise, residual = position.gram.latent.noise, position.residual
    residuals, rng = position.residuals.copy(), np.random.default_rng(0)
    for number, block in _blocks(position).items():
        residual = residual + block.scatter(position.draw.factor[number])
        posterior = block.posterior(1.0, draw.factor_autocorrelation[number])
        series = posterior.solve(block.gather(noise.slope(residual)))
        residual = residual - block.scatter(series)
        _set(draw, number, series)
        standard = rng.standard_normal((len(series), len(residuals)))
        residuals += posterior.solve(0 * standard, standard).T[..., None] * block.loadings
    return residuals * position.gram.design.observed


def log_factor_volume(position: Position) -> float:
    """The log prior of the factors, times their posterior's width."""
    draw, total = position.draw, 0.0
    for number, block in _blocks(position).items():
        series, phi = draw.factor[number], draw.factor_autocorrelation[number]
        total += block.integrated(0.0, phi, np.zeros((len(series), 1)))[0]
        total -= series @ Tridiagonal.autoregression(1.0, phi, len(series)).times(series) / 2
    return total


def _blocks(position: Position) -> dict[int, SeriesBlock]:
    design, blocks = position.gram.design, {}
    equation, bands = design.equation, position.gram.latent.noise.bands
    for number in np.flatnonzero(position.draw.factor.any(axis=1)).tolist():
        place = number - equation.error_model.factors
        part = len(equation.parts) + place
        loadings = position.mean(("part_spread", part))
        if equation.parts[part].mundlak:
            mundlak = design.mundlak[:, place, equation.part_of_mundlak == part]
            loadings = loadings + mundlak @ position.mean(("mundlak_spread", part))
        blocks[number] = SeriesBlock.of(bands, loadings[None])
    return blocks


def seek_factor(position: Position) -> Parameters | None:
    """The draw with one more factor, the noise's leading principal component, if it stands out."""
    draw, residual = position.draw.copy(), position.residual
    if draw.factor.any(axis=1).all() or position.gram.design.equation.plain:
        return None
    number = int(draw.factor.any(axis=1).argmin())
    design, rho = position.gram.design, position.draw.autocorrelation
    scale = design.row_scale(position.draw) * position.rows.weight**-0.5
    white = innovations(design, residual / scale, rho).clip(-_CLIP, _CLIP)
    _, values, loadings = np.linalg.svd(white, full_matrices=False)
    edge = np.sqrt(np.sum(white**2) / design.observed.sum()) * np.sqrt(white.shape).sum()
    if values[0] <= _ABOVE_NOISE * edge:
        return None
    size = 1 / np.mean(1 / scale, axis=0)
    series = (residual / size) @ loadings[0]
    _set(draw, number, series * np.sign(series[np.abs(series).argmax()]))
    sd = np.sqrt(np.mean(series**2) * np.mean((size * loadings[0]) ** 2))
    draw.part_spread[number - len(draw.factor)] = sd
    return draw


def _set(draw: Parameters, number: int, series: Array) -> None:
    series = draw.factor[number] = series / (np.sqrt(np.mean(series**2)) or 1)
    draw.factor_autocorrelation[number] = np.clip(series[1:] @ series[:-1] / len(series), -0.9, 0.9)
