"""The direction in which the noise's autocorrelation trades against the rest of the drift.

Persistence can be put down to the autocorrelation, the own past, the wander or the baselines, and
each holds the others in place. A chain learns from its own draws which way they move together, at
a few fixed sweeps and then never again (adaptive Metropolis: Haario, Saksman and Tamminen 2001).
"""

from dataclasses import dataclass, field, replace

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model import parameters as prior
from bayes_rded.model.design import Design
from bayes_rded.model.observation import time_log_scale
from bayes_rded.model.parameters import Parameters

_REVIEWS = (80, 125, 250, 500, 1000)  # each looks back over the later half of the sweeps
_LONG = 3.5  # the autocorrelation's variance, over that given all else, from which the move pays
_STEP = 2.2  # standard deviations


@dataclass(eq=False)
class Ridge:
    """A point is the autocorrelation, the mean log scale, the reading scale and the log spreads."""

    trail: list[Array] = field(default_factory=list)
    centre: Array | None = None  # None while there is no need to move along it
    direction: Array = field(default_factory=lambda: np.zeros(0))

    def note(self, design: Design, draw: Parameters) -> None:
        if len(self.trail) < _REVIEWS[-1]:
            self.trail.append(_point(design, draw))
            if len(self.trail) in _REVIEWS:
                self._review(np.array(self.trail[len(self.trail) // 2 :]), design.observed.sum())

    def _review(self, points: Array, rows: int) -> None:
        centre = points.mean(axis=0)
        apart, rho = points - centre, points[:, 0] - centre[0]
        self.centre = centre if rho.var() > _LONG * (1 - centre[0] ** 2) / rows else None
        self.direction = _STEP * rho @ apart / (len(rho) * (rho.std() or 1))

    def typical(self, design: Design, draw: Parameters) -> Parameters:
        """The draw with a noise that does not depend on where along the ridge it is."""
        if self.centre is None:
            return draw
        return _shifted(
            draw, (self.centre - _point(design, draw)) * (np.arange(len(self.centre)) < 2)
        )

    def proposal(
        self, draw: Parameters, rng: np.random.Generator, *, reading: bool
    ) -> tuple[Parameters, float]:
        """A symmetric step, and its gain in the log prior. It may leave the `reading` scale be."""
        step = rng.standard_normal() * self.direction
        step[2] *= reading
        trial = _shifted(draw, step)
        inside = (
            abs(trial.autocorrelation) < prior.AUTOCORRELATION_BOUND and trial.reading_scale >= 0
        )
        inside &= bool(np.all(np.abs(np.log(_spreads(trial))) < prior.LOG_SPREAD_BOUND))
        return trial, _log_prior(trial) - _log_prior(draw) if inside else -np.inf


def _point(design: Design, draw: Parameters) -> Array:
    scale = time_log_scale(design.equation, draw).mean() + draw.unit_log_scale.mean()
    return np.array([draw.autocorrelation, scale, draw.reading_scale, *np.log(_spreads(draw))])


def _spreads(draw: Parameters) -> Array:
    return np.append(draw.part_spread, draw.trait_spread[draw.trait_spread > 0])


def _shifted(draw: Parameters, step: Array) -> Parameters:
    factors, traits = np.exp(step[3:]), draw.trait_spread.copy()
    traits[traits > 0] *= factors[len(traits) :]
    return replace(
        draw,
        autocorrelation=draw.autocorrelation + step[0],
        log_scale=draw.log_scale + step[1],
        reading_scale=draw.reading_scale + step[2],
        part_spread=draw.part_spread * factors[: len(traits)],
        trait_spread=traits,
    )


def _log_prior(draw: Parameters) -> float:
    spreads = np.sum(prior.log_half_cauchy(np.log(_spreads(draw)), prior.PART_SCALE))
    reading = np.log1p((draw.reading_scale / prior.PART_SCALE) ** 2)
    return spreads - reading - (draw.log_scale / prior.LOG_SCALE_SD) ** 2 / 2
