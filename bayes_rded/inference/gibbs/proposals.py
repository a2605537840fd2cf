"""Metropolis proposals that are weighed with every coefficient integrated out.

Each returns a trial draw, and its gain in all but the marginal likelihood.
"""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import pick
from bayes_rded.inference.modes.search import Guide
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters

_DEGREES = 8.0
_KEPT = (0.0, 0.6, 0.8, 0.9, 0.97)  # shares of the way from the mode that a step may keep


def new_spreads(
    guide: Guide, draw: Parameters, rng: np.random.Generator
) -> tuple[Parameters, float]:
    """All at once, by a step that would keep a Student-t about the mode (Kamatani 2017)."""
    used = guide.spreads.in_use(draw)
    spreads, centre = guide.spreads[used], guide.centre[used]
    root = np.linalg.cholesky(guide.covariance[np.ix_(used, used)])
    here, shape = np.linalg.solve(root, spreads.read(draw) - centre), (_DEGREES + len(root)) / 2
    kept, variance = rng.choice(_KEPT), (_DEGREES + here @ here) / 2 / rng.standard_gamma(shape)
    there = kept * here + np.sqrt((1 - kept**2) * variance) * rng.standard_normal(len(root))
    trial = spreads.written(draw, centre + root @ there)
    gain = shape * np.log((_DEGREES + there @ there) / (_DEGREES + here @ here))
    return trial, gain + spreads.log_prior(trial) - spreads.log_prior(draw)


def new_delay(
    equation: Equation, chances: Array, draw: Parameters, rng: np.random.Generator
) -> tuple[Parameters, float]:
    """For one effect that differs between units, which the enumeration leaves alone."""
    varied = np.flatnonzero(equation.varied(draw))
    if not len(varied):
        return draw, -np.inf
    index, trial = rng.choice(varied), draw.copy()
    prior, old = equation.terms[index].lag_prior, draw.option[index]
    (new,) = (trial.option[index],) = pick(chances[index], rng)
    odds = prior[new] * chances[index, old] / (prior[old] * chances[index, new])
    return trial, -np.inf if new == old else np.log(odds)
