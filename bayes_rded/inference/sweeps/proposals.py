"""Metropolis proposals that are weighed with every coefficient integrated out.

Each returns a trial draw, and its gain in all but the marginal likelihood.
"""

from typing import NamedTuple

import numpy as np

from bayes_rded.inference.gaussian.algebra import pick
from bayes_rded.inference.modes.hyperparameters import NOISE
from bayes_rded.inference.modes.mode import Guide
from bayes_rded.model import priors
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters

_DEGREES = 8.0
_ENOUGH = 0.3  # delays with this chance of the menu, or more, are offered alike
_KEPT = (0.0, 0.5, 0.85)  # shares of the way from the mode that a step may keep
_OFFER_SD = 0.6  # of a log sd that is offered


class Offer(NamedTuple):
    """For one term. Its gain leaves out the prior of that term's discrete parts too."""

    term: int
    trial: Parameters
    gain: float


def new_hyperparameters(
    guide: Guide, draw: Parameters, rng: np.random.Generator
) -> tuple[Parameters, float]:
    """Those that trade places, by a step that keeps a Student-t about the mode (Kamatani 2017).

    The noise's scale follows them from where it is, since its own best value shifts with the tails.
    """
    used = guide.hypers.in_use(draw) & guide.trading
    leading = used & np.array([key != NOISE for key in guide.hypers.keys], dtype=bool)
    if not leading.any():
        return draw, -np.inf
    root = np.linalg.cholesky(guide.covariance[np.ix_(leading, leading)])
    here = np.linalg.solve(root, guide.hypers[leading].read(draw) - guide.centre[leading])
    shape, kept = (_DEGREES + len(root)) / 2, rng.choice(_KEPT)
    variance = (_DEGREES + here @ here) / 2 / rng.standard_gamma(shape)
    there = kept * here + np.sqrt((1 - kept**2) * variance) * rng.standard_normal(len(root))
    step = guide.covariance[np.ix_(used, leading)] @ np.linalg.solve(root.T, there - here)
    hypers = guide.hypers[used]
    trial = hypers.written(draw, hypers.read(draw) + step)
    gain = shape * np.log((_DEGREES + there @ there) / (_DEGREES + here @ here))
    return trial, gain + hypers.log_prior(trial) - hypers.log_prior(draw)


def new_delay(
    equation: Equation, guide: Guide, draw: Parameters, rng: np.random.Generator
) -> Offer | None:
    """For a term that the enumeration leaves at its delay: its effect differs, or it is tied."""
    sizes = np.bincount(equation.leader, draw.amplitude >= 0)[equation.leader]
    held = np.flatnonzero(equation.varied(draw) | ((sizes > 1) & (draw.amplitude >= 0)))
    if not len(held):
        return None
    index, trial = int(rng.choice(held)), draw.copy()
    old, offers = draw.option[index], guide.chances[index].clip(max=_ENOUGH)
    (new,), kin = pick(offers, rng), equation.tied_to(index, draw.amplitude)
    trial.option[[index, *kin]] = new
    odds = offers / equation.terms[index].delay.prior[[old, new]][:, None] ** bool(kin)
    return None if new == old else Offer(index, trial, np.log(odds[0, old] / odds[1, new]))


def entrance(
    equation: Equation, guide: Guide, draw: Parameters, rng: np.random.Generator
) -> Offer | None:
    """A driver comes or goes together with its units' effects (Green 1995).

    One whose average effect is near zero would seldom pass through the state without them.
    """
    chances = guide.entrances.sum(axis=1)
    if rng.random() >= chances.sum():
        return None
    (index,), trial = pick(chances, rng), draw.copy()
    row, offers = equation.drivers.index(index), guide.entrances[index] / chances[index]
    if equation.tied_to(index, draw.amplitude) or equation.is_needed(index, draw.amplitude):
        return None
    comes = draw.amplitude[index] < 0
    if comes:
        (option,) = (trial.option[index],) = pick(offers, rng)
        sd = guide.entrance_sds[index, option] * np.exp(_OFFER_SD * rng.standard_normal())
        trial.amplitude[index], trial.effect_spread[row] = 0, sd
    else:
        option, sd = draw.option[index], draw.effect_spread[row]
        if not sd or not offers[option]:
            return None
        trial.amplitude[index], trial.effect_spread[row] = -1, 0.0
        (trial.option[index],) = pick(equation.terms[index].delay.prior, rng)
    apart = np.log(sd / guide.entrance_sds[index, option]) / _OFFER_SD
    offered = np.log(offers[option] / _OFFER_SD) - (apart**2 + np.log(2 * np.pi)) / 2
    gain = priors.EFFECT_SPREAD.log_density(sd)[0] - offered
    return Offer(index, trial, gain if comes else -gain)
