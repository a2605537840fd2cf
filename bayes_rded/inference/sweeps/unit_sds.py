"""How much units differ: the sds of their parts, of their Mundlak terms and of their effects.

Each is drawn with the coefficients that it sds integrated out, since a small sd and the
coefficients that it holds small would otherwise keep each other so. The draw's coefficients are
then out of date, until all are drawn again.
"""

from functools import partial

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import bordered, log_integral
from bayes_rded.inference.gaussian.gram import Gram
from bayes_rded.inference.gaussian.unit_block import UnitBlock, slope_evidence
from bayes_rded.inference.gaussian.whitening import Noise
from bayes_rded.inference.sweeps.slice_sampling import slice_quantile, slice_sd
from bayes_rded.model.parameters import Parameters


def update_unit_sds(
    noise: Noise, draw: Parameters, residual: Array, rng: np.random.Generator
) -> None:
    """Of the parts and the effects. The `residual` holds the reading errors."""
    design, equation = noise.design, noise.design.equation
    functions = equation.functions(draw)
    own = draw.unit_coefficient - design.mundlak @ draw.mundlak_coefficient
    left = noise.white_residual((residual + functions @ own.T)[..., None])
    white = noise.white(functions[:, None])
    across = white.transpose(1, 2, 0)
    both = bordered(across @ across.swapaxes(1, 2), (across @ left.swapaxes(0, 1))[..., 0])
    _update_some(both, draw.part_spread, equation.part_of_function, rng)

    rows = np.flatnonzero(draw.amplitude[equation.varying] >= 0)
    if not len(rows):
        return
    block = UnitBlock(white, draw.part_spread[equation.part_of_function])
    features = [design.own_feature(index, draw) for index in equation.varying[rows]]
    white = noise.white(np.stack(features, axis=2))
    columns = block.left(white).swapaxes(0, 1)
    gram, scores = white.transpose(1, 2, 0) @ columns, left.transpose(1, 2, 0) @ columns
    for place, row in enumerate(rows):
        information = gram[:, place, place].clip(0)
        score = scores[:, 0, place] + information * draw.unit_effect[row]
        sd = slice_quantile(
            partial(slope_evidence, information, score), draw.effect_spread[row], rng
        )
        variance = sd**2 / (1 + sd**2 * information)
        effects = rng.normal(variance * score, np.sqrt(variance))
        scores[:, 0] -= gram[:, place] * (effects - draw.unit_effect[row])[:, None]
        draw.effect_spread[row], draw.unit_effect[row] = sd, effects


def update_mundlak_sds(gram: Gram, draw: Parameters, rng: np.random.Generator) -> None:
    owner = gram.design.equation.part_of_mundlak

    def choose(matrix: Array, score: Array) -> Array:
        _update_some(bordered(matrix, score), draw.mundlak_spread, owner, rng)
        return draw.mundlak_spread[owner]

    if len(owner):
        gram.set_mundlak_sds(draw, choose)


def _update_some(both: Array, sds: Array, owner: Array, rng: np.random.Generator) -> None:
    """Redraw, in place, the sds of half of the parts that own some of the coefficients."""

    def log_likelihood(part: int, sd: float) -> float:
        sds[part] = sd
        each = sds[owner]
        return np.sum(log_integral(both + np.diag(np.append(each**-2.0, 0))) - np.log(each).sum())

    parts = np.unique(owner)
    for part in rng.permutation(parts)[: (len(parts) + 1) // 2].tolist():
        sds[part] = slice_sd(partial(log_likelihood, part), sds[part], rng)
