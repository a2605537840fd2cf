"""Climb to a mode of the hyperparameters, the scales and the tails, for a given set of terms."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import polygamma

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.curve_priors import Priors
from bayes_rded.inference.gaussian.enumeration import Enumeration
from bayes_rded.inference.gaussian.gram import Gram
from bayes_rded.inference.modes.factors import log_factor_volume, move_factors, seek_factor
from bayes_rded.inference.modes.hyperparameters import (
    NOISE,
    Hyperparameters,
    Key,
    optional,
    set_value,
)
from bayes_rded.inference.modes.position import Position
from bayes_rded.inference.scales import Scales
from bayes_rded.model import priors
from bayes_rded.model.design import Design
from bayes_rded.model.families.likelihood import NormalRows
from bayes_rded.model.parameters import Parameters

_NEAR, _NEAR_EACH = 1.0, 2e-4  # the climb ends at so many nats to gain, or so many for each row
_FALL = 5.0  # nats that a step may lose before it is tried again at half the length
_LEAST_PACE = 0.2
_IMMATERIAL = 9.0  # information on a log sd, whose variance is then 1.5 standard errors
_FACTOR_STEPS = 3  # in which a new factor must pay


class Climb:
    """`position` is where it stands. `information` is that on its `hypers`, their prior's too.

    While it is `loose`, terms keep the wide amplitudes that they start with. Narrowed to suit a
    model without covariates, the intercept and the own past could not make room for one.
    """

    def __init__(
        self, design: Design, draw: Parameters, rows: NormalRows, *, loose: bool = True
    ) -> None:
        self.design, self.priors, self._scales = (
            design,
            Priors(design.equation),
            Scales(design),
        )
        self.steps, self.loose = 0, loose
        self._near = max(_NEAR, _NEAR_EACH * design.observed.sum())
        self._last: dict[Key, float] = {}
        self._reach: dict[Key, float] = {}
        self.go_to(draw, rows)

    def go_to(self, draw: Parameters, rows: NormalRows) -> None:
        self.promise = np.inf  # the larger of the last step's gain, and that expected of the next
        self._arrive(self._position(draw, rows))

    def run(self, steps: int, give_up: Callable[[], bool] = lambda: False) -> bool:
        """Take up to so many steps. Returns whether the top is near."""
        pace, rise = 1.0, 0.0
        for _ in range(steps):
            draw, rows, gain = self._stepped(pace)
            self.promise = max(gain, rise / 2)
            if self.promise < self._near or give_up():
                break
            position, self.steps = self._position(draw, rows), self.steps + 1
            rise = _height(position) - _height(self.position)
            if rise > -_FALL or self.steps < 3:
                self._arrive(position)
                pace = min(1.0, 1.5 * pace)
            elif (pace := pace / 2) < _LEAST_PACE:
                break
        return self.promise < self._near

    def add_factor(self) -> bool:
        """Go on with one more factor, if one stands out and is worth its place."""
        before, draw = self.position, seek_factor(self.position)
        if draw is None:
            return False
        self.go_to(draw, before.rows)
        self.run(_FACTOR_STEPS)
        if _height(self.position) > _height(before):
            return True
        self._arrive(before)
        return False

    def log_evidence(self) -> float:
        """By Laplace's method, with all but the discrete parts integrated out."""
        position, draw = self.position, self.position.draw
        value = _height(position) + self.hypers.log_prior(draw)
        value -= np.linalg.slogdet(self.information / (2 * np.pi))[1] / 2
        if np.isfinite(excess := draw.degrees_of_freedom - priors.LEAST_DEGREES):
            value += (
                priors.EXCESS_DEGREES.shape * np.log(excess) - priors.EXCESS_DEGREES.rate * excess
            )
        return value + self._scales.log_volume(draw, position.residual, self._on_scale)

    def _position(self, draw: Parameters, rows: NormalRows) -> Position:
        """Each present term is at its likeliest amplitude and kernel, unless those are `loose`."""
        gram, draw = Gram.at(self.design, self.priors, draw, rows), draw.copy()
        terms = Enumeration(gram, draw, None)
        for index in () if self.loose else terms.menus:
            terms.rescale(index)
        return Position(gram, draw, rows)

    def _arrive(self, position: Position) -> None:
        self.position, self.hypers = (
            position,
            Hyperparameters.of(self.design.equation, position.draw),
        )
        self._gradient, information = position.slopes(self.hypers)
        self.information = information + np.eye(len(information))
        self._on_scale = self.information[0, 0] if NOISE in self.hypers.keys else None

    def _stepped(self, pace: float) -> tuple[Parameters, NormalRows, float]:
        """Also returns the gain to expect."""
        design, position, keys = self.design, self.position, self.hypers.keys
        draw = position.draw.copy()
        residuals = move_factors(position, draw)
        gain = self._scales.climb(draw, residuals, pace, self._on_scale)
        if design.equation.error_model.student_t:
            gain += self._climb_tails(draw, pace)
        gradient = self._gradient + self.hypers.priors(position.draw)[1]
        # Far from the top the log evidence is more like an exponential than a parabola.
        step = np.linalg.solve(self.information + np.diag(np.abs(gradient) / 2), gradient)
        draw = self.hypers.written(draw, self.hypers.read(draw) + pace * self._restrained(step))
        for key, slope, information in zip(
            keys, gradient, self.information.diagonal(), strict=True
        ):
            if optional(key) and information < _IMMATERIAL and slope < 1 and self.steps > 1:
                set_value(draw, key, 0.0)
                gain += self._near
        matched = design.normal_rows(draw, residuals)
        return draw, position.rows.towards(matched, pace), gain + gradient @ step / 2

    def _restrained(self, step: Array) -> Array:
        """A coordinate that keeps its direction moves further, and one that turns back less far."""
        for key, value in zip(self.hypers.keys, step, strict=True):
            reach, agrees = self._reach.get(key, 1.0), value * self._last.get(key, 0)
            reach = 0.6 * min(reach, 1.3) if agrees < 0 else reach * (1.3 if agrees else 1)
            self._reach[key], self._last[key] = min(max(reach, 0.1), 2.5), value
        reaches = np.array([self._reach[key] for key in self.hypers.keys])
        together = np.minimum(reaches, max(1, reaches @ step**2 / (step @ step + 1e-300)))
        return (step.clip(-1, 1) * together).clip(-1, 1)

    def _climb_tails(self, draw: Parameters, pace: float) -> float:
        """A scoring step in log(degrees - 2), with the scale moved so that it stays at its best."""
        position, rows = self.position, self.design.observed.sum()
        degrees = position.draw.degrees_of_freedom
        excess = degrees - priors.LEAST_DEGREES
        trial = replace(position.draw, degrees_of_freedom=degrees + 1e-4 * excess)
        slope = (
            self.design.likelihood(trial, position.residuals).excess(position.rows)
            - position.excess
        ) / 1e-4
        slope += priors.EXCESS_DEGREES.shape - priors.EXCESS_DEGREES.rate * excess
        own = np.diff(polygamma(1, [(degrees + 1) / 2, degrees / 2]))[0] / 4
        own -= (degrees + 5) / (2 * degrees * (degrees + 1) * (degrees + 3))
        follows = 1 / (degrees * (degrees + 1))  # the best log scale, for each degree
        own -= 2 * follows / ((degrees + 1) * (degrees + 3))
        slope += follows * excess * self._gradient[0]
        step = slope / (
            rows * own * excess**2 + priors.EXCESS_DEGREES.rate * excess + abs(slope) / 2
        )
        draw.degrees_of_freedom = priors.LEAST_DEGREES + excess * np.exp(pace * step)
        draw.log_scale += np.log1p(1 / degrees) - np.log1p(1 / draw.degrees_of_freedom)
        return slope * step / 2


def _height(position: Position) -> float:
    return position.log_evidence + log_factor_volume(position)
