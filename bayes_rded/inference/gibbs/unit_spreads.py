"""How much units differ: the spreads of their parts and of their effects.

Each is drawn with the units' coefficients integrated out, since a small spread and the
coefficients that it holds small would otherwise keep each other so.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg.lapack import dtrtrs

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs import unit_kernels
from bayes_rded.inference.gibbs.algebra import cholesky
from bayes_rded.inference.gibbs.reading import UnitPrecision, by_unit
from bayes_rded.inference.gibbs.slice_sampling import slice_quantile, slice_spread
from bayes_rded.inference.gibbs.unit_block import Functions, UnitBlock
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import Parameters


def update_spreads(
    design: Design,
    draw: Parameters,
    precision: UnitPrecision,
    residual: Array,
    rng: np.random.Generator,
    *,
    effects: bool,
) -> UnitBlock:
    """Redraw the spreads, and return the block that they make.

    `residual` is before the block. The draw's unit coefficients are then out of date, until the
    block redraws them.
    """
    equation, values = design.equation, design.equation.functions(draw)
    functions = Functions(precision, values[None])
    own = np.einsum(
        "ftu,fu->tu", design.varied_features(draw), draw.unit_effect[draw.effect_spread > 0]
    )
    left = residual - values @ (design.traits @ draw.trait_coefficient).T - own
    score = (functions.weighted.swapaxes(1, 2) @ by_unit(left))[..., 0]
    evidence = partial(
        unit_kernels.spread_evidence, np.moveaxis(functions.gram, 0, 2).copy(), score.T.copy()
    )
    _update_parts(evidence, draw.part_spread, equation.part_of_function, rng)
    block = UnitBlock.of(design, replace(draw, effect_spread=0 * draw.effect_spread), functions)
    for row in np.flatnonzero(draw.amplitude[equation.varying] >= 0).tolist() * effects:
        left = _update_effect(design, draw, row, block, left, rng)
    if draw.effect_spread.any():
        block = UnitBlock.of(design, draw, functions)
    if len(owner := equation.part_of_trait):
        evidence = partial(_trait_evidence, block.trait_gram, block.trait_score(residual))
        _update_parts(evidence, draw.trait_spread, owner, rng)
        block.trait_spreads = draw.trait_spread[owner]
    return block


def _update_parts(
    evidence: Callable[[Array], float], spreads: Array, owner: Array, rng: np.random.Generator
) -> None:
    """Redraw, in place, the spreads of half of the parts that own some of the coefficients."""

    def log_likelihood(part: int, spread: float) -> float:
        spreads[part] = spread
        return evidence(spreads[owner])

    parts = np.unique(owner)
    for part in rng.permutation(parts)[: (len(parts) + 1) // 2].tolist():
        spreads[part] = slice_spread(partial(log_likelihood, part), spreads[part], rng)


def _trait_evidence(gram: Array, score: Array, spreads: Array) -> float:
    """As `unit_kernels.spread_evidence`, for one large matrix."""
    factor = cholesky(np.eye(len(score)) + spreads[:, None] * gram * spreads)
    white = dtrtrs(factor, spreads * score, lower=1)[0]
    return white @ white / 2 - np.log(factor.diagonal()).sum()


def _update_effect(
    design: Design,
    draw: Parameters,
    row: int,
    block: UnitBlock,
    residual: Array,
    rng: np.random.Generator,
) -> Array:
    """Redraw how a present driver's effect varies. Takes and returns the residual."""
    index = int(design.equation.varying[row])
    feature = design.values(index, draw.option[index])[:, 0]
    residual = residual + feature * draw.unit_effect[row]
    information, score = block.products(by_unit(feature, residual))[:, 0].T

    def log_likelihood(spread: float) -> float:
        shrunk = 1 + spread**2 * information
        return np.sum((spread * score) ** 2 / shrunk - np.log(shrunk)) / 2

    spread = draw.effect_spread[row] = slice_quantile(log_likelihood, draw.effect_spread[row], rng)
    variance = spread**2 / (1 + spread**2 * information)
    draw.unit_effect[row] = rng.normal(variance * score, np.sqrt(variance))
    return residual - feature * draw.unit_effect[row]
