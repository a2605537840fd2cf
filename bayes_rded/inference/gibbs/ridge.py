"""The directions in which the sizes of the drift's parts and of the own past trade places.

Persistence can be put down to the autocorrelation, the own past, the wander or the baselines, and
each holds the others in place. The chains learn from their draws which combinations move slowly
(slow feature analysis: Wiskott and Sejnowski 2002), at a few fixed sweeps and then never again
(adaptive Metropolis: Haario, Saksman and Tamminen 2001).
"""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import eigh

from bayes_rded.arrays import Array
from bayes_rded.model import parameters as prior
from bayes_rded.model.equation import Equation
from bayes_rded.model.observation import time_log_scale
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.terms import OwnPast

REVIEWS = (80, 125, 250, 500, 1000)  # each looks back over the later half of the sweeps
_SLOW = 6.0  # a variance, over half that of the steps, from which a move pays
_MOST_DIRECTIONS = 2
_STEP = 2.0  # standard deviations


@dataclass(eq=False)
class Ridge:
    """A point is the autocorrelation, the mean log scale, the reading scale, the log spreads, and
    the numbers of the own past's amplitudes."""

    trail: list[Array] = field(default_factory=list)
    centre: Array | None = None  # None while there is no need to move along it
    directions: Array = field(default_factory=lambda: np.zeros((0, 0)))

    def note(self, equation: Equation, draw: Parameters) -> None:
        if len(self.trail) < REVIEWS[-1]:
            self.trail.append(point(equation, draw))
            if len(self.trail) in REVIEWS:
                self.review(equation, [self.trail])

    def review(self, equation: Equation, trails: list[list[Array]]) -> None:
        """Learn from some chains' trails, of one length."""
        points: Array = np.array(trails)[:, len(trails[0]) // 2 :]
        centre = points.mean(axis=(0, 1))
        apart = (points - centre) * _movable(equation)
        size = np.sqrt(np.mean(apart**2, axis=(0, 1))).clip(1e-9)
        standard = (apart / size).reshape(-1, len(centre))
        steps = np.diff(apart / size, axis=1).reshape(-1, len(centre))
        spread = standard.T @ standard / len(standard)
        pace = steps.T @ steps / (2 * len(steps)) + 0.01 * np.eye(len(centre))
        slowness, features = (
            values[..., ::-1][..., :_MOST_DIRECTIONS] for values in eigh(spread, pace)
        )
        slow = slowness > _SLOW
        directions = (spread @ features[:, slow] / np.sqrt(slowness[slow])).T * size
        signs = np.sign(directions @ np.arange(1, len(centre) + 1))  # which rounding would decide
        self.centre, self.directions = (
            centre if slow.any() else None,
            _STEP * signs[:, None] * directions,
        )

    def typical(self, equation: Equation, draw: Parameters) -> Parameters:
        """The draw with a noise that does not depend on where along the ridge it is."""
        if self.centre is None or equation.response.is_count:
            return draw
        step = (self.centre - point(equation, draw)) * (np.arange(len(self.centre)) < 2)
        return _shifted(equation, draw, step)

    def proposal(
        self, equation: Equation, draw: Parameters, rng: np.random.Generator, *, reading: bool
    ) -> tuple[Parameters, float]:
        """A symmetric step, and its gain in the log prior. It may leave the `reading` scale be."""
        step = rng.standard_normal() * rng.choice(self.directions)
        step[2] *= reading
        own = equation.of_kind(OwnPast)
        whole = step[len(step) - len(own) :]
        whole[:] = np.floor(whole + rng.random(len(own)))
        trial = _shifted(equation, draw, step)
        inside = (
            abs(trial.autocorrelation) < prior.AUTOCORRELATION_BOUND and trial.reading_scale >= 0
        )
        inside &= bool(np.all(np.abs(np.log(_spreads(trial))) < prior.LOG_SPREAD_BOUND))
        inside &= all(0 <= trial.amplitude[i] < len(term.amplitudes) for i, term in own.items())
        return trial, _log_prior(trial) - _log_prior(draw) if inside else -np.inf


def point(equation: Equation, draw: Parameters) -> Array:
    scale = time_log_scale(equation, draw).mean() + draw.unit_log_scale.mean()
    noise = [draw.autocorrelation, scale, draw.reading_scale]
    return np.concatenate(
        [noise, np.log(_spreads(draw)), draw.amplitude[[*equation.of_kind(OwnPast)]]]
    )


def _movable(equation: Equation) -> Array:
    """Not a factor's spreads, since chains number the factors differently; nor a count's scale."""
    fixed = np.arange(len(equation.parts)) < len(equation.parts) - equation.drift.factors
    noise = [True, not equation.response.is_count, True]
    own = np.ones(len(equation.of_kind(OwnPast)))
    return np.concatenate([noise, fixed, fixed[np.unique(equation.part_of_trait)], own])


def _spreads(draw: Parameters) -> Array:
    return np.append(draw.part_spread, draw.trait_spread[draw.trait_spread > 0])


def _shifted(equation: Equation, draw: Parameters, step: Array) -> Parameters:
    traits, amplitude, end = (
        draw.trait_spread.copy(),
        draw.amplitude.copy(),
        3 + len(_spreads(draw)),
    )
    factors = np.exp(step[3:end])
    traits[traits > 0] *= factors[len(traits) :]
    amplitude[[*equation.of_kind(OwnPast)]] += step[end:].astype(int)
    return replace(
        draw,
        autocorrelation=draw.autocorrelation + step[0],
        log_scale=draw.log_scale + step[1],
        reading_scale=draw.reading_scale + step[2],
        part_spread=draw.part_spread * factors[: len(traits)],
        trait_spread=traits,
        amplitude=amplitude,
    )


def _log_prior(draw: Parameters) -> float:
    spreads = np.sum(prior.log_half_cauchy(np.log(_spreads(draw)), prior.PART_SCALE))
    reading = np.log1p((draw.reading_scale / prior.PART_SCALE) ** 2)
    return spreads - reading - (draw.log_scale / prior.LOG_SCALE_SD) ** 2 / 2
