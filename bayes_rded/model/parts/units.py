"""What is a unit's own: its coefficients on the `unit_parts`, and its slopes on the drivers."""

from dataclasses import dataclass

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model import priors
from bayes_rded.model.parts.shocks import stationary
from bayes_rded.model.parts.unknowns import unknown


@dataclass(eq=False)
class UnitUnknowns:
    part_spread: Array = unknown("part", prior=priors.PART_SPREAD)
    mundlak_spread: Array = unknown("part", prior=priors.PART_SPREAD, saved_as="trait_spread")
    mundlak_coefficient: Array = unknown("trait", saved_as="trait_coefficient")
    unit_coefficient: Array = unknown("unit", "function")
    factor: Array = unknown("factor_number", "time")
    factor_autocorrelation: Array = unknown("factor_number")
    effect_spread: Array = unknown("covariate", prior=priors.EFFECT_SPREAD)  # 0 while it is absent
    unit_effect: Array = unknown("covariate", "unit")  # added to the curve of its first feature


def draw_parts(
    draw: UnitUnknowns,
    mundlak: Array,
    part_of_function: Array,
    part_of_mundlak: Array,
    rng: np.random.Generator,
) -> None:
    """From the prior, given the units' Mundlak terms: unit x function x term."""
    parts = len(draw.part_spread)
    draw.factor_autocorrelation = priors.SERIES_AUTOCORRELATION.draw(rng, len(draw.factor))
    draw.factor = stationary(1.0, draw.factor_autocorrelation, draw.factor.shape, rng)
    draw.part_spread = priors.PART_SPREAD.draw(rng, parts)
    draw.mundlak_spread[part_of_mundlak] = priors.PART_SPREAD.draw(rng, parts)[part_of_mundlak]
    draw.mundlak_coefficient = rng.normal(0, draw.mundlak_spread[part_of_mundlak])
    expected = mundlak @ draw.mundlak_coefficient
    draw.unit_coefficient = rng.normal(expected, draw.part_spread[part_of_function])


def draw_slopes(draw: UnitUnknowns, present: Array, rng: np.random.Generator) -> None:
    """From the prior, for the drivers that are `present`."""
    draw.effect_spread = priors.EFFECT_SPREAD.draw(rng, len(present)) * present
    draw.unit_effect = rng.normal(0, draw.effect_spread[:, None], draw.unit_effect.shape)
