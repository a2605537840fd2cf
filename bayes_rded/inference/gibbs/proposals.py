"""Metropolis proposals that are weighed with every coefficient integrated out.

Each returns a trial draw, and its gain in all but the marginal likelihood.
"""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import pick
from bayes_rded.inference.modes.components import NOISE
from bayes_rded.inference.modes.mode import Guide
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters

_DEGREES = 8.0
_ENOUGH = 0.3  # delays with this chance of the menu, or more, are offered alike
_KEPT = (0.0, 0.5, 0.85)  # shares of the way from the mode that a step may keep


def new_spreads(
    guide: Guide, draw: Parameters, rng: np.random.Generator
) -> tuple[Parameters, float]:
    """Those that trade places, by a step that keeps a Student-t about the mode (Kamatani 2017).

    The noise's scale follows them from where it is, since its own best value shifts with the tails.
    """
    used = guide.spreads.in_use(draw) & guide.trading
    leading = used & np.array([key != NOISE for key in guide.spreads.keys], dtype=bool)
    if not leading.any():
        return draw, -np.inf
    root = np.linalg.cholesky(guide.covariance[np.ix_(leading, leading)])
    here = np.linalg.solve(root, guide.spreads[leading].read(draw) - guide.centre[leading])
    shape, kept = (_DEGREES + len(root)) / 2, rng.choice(_KEPT)
    variance = (_DEGREES + here @ here) / 2 / rng.standard_gamma(shape)
    there = kept * here + np.sqrt((1 - kept**2) * variance) * rng.standard_normal(len(root))
    step = guide.covariance[np.ix_(used, leading)] @ np.linalg.solve(root.T, there - here)
    spreads = guide.spreads[used]
    trial = spreads.written(draw, spreads.read(draw) + step)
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
    offers = chances[index].clip(max=_ENOUGH)
    (new,) = (trial.option[index],) = pick(offers, rng)
    return trial, -np.inf if new == old else np.log(
        prior[new] / prior[old] * offers[old] / offers[new]
    )
