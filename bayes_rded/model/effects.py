"""Draws of the equation's curves in the data's own, uncentred units.

Draws here have one leading axis, as from `Parameters.pooled`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model.derived_terms import SharedShock
from bayes_rded.model.equation import Equation
from bayes_rded.model.families.damping import Damping
from bayes_rded.model.lasting_rise import after_rise
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.terms import Bend, Cycle, Lagged, OwnPast

MOVES = 0.15  # a curve's standard deviation over time, as a share of its root mean square


@dataclass(frozen=True, eq=False)
class Effect:
    """All that one column contributes: a driver's one or two terms, or those of the own past."""

    equation: Equation
    indices: list[int]

    @cached_property
    def term(self) -> Lagged:
        return self.equation.of_kind(Lagged)[self.indices[0]]

    @property
    def is_driver(self) -> bool:
        return not isinstance(self.term, OwnPast)

    @property
    def lags(self) -> Array:
        """The lags of a distributed effect's rows."""
        return self.term.lags[0] + np.arange(self.term.filters.shape[1])

    def coefficients(self, draws: Parameters) -> Array:
        """draw x lag x basis, with one row for a discrete effect, whatever its delay."""
        total = np.zeros(())
        for index in self.indices:
            curves, taps = self.equation.pieces(draws, index, undoing=False)
            taps = taps * np.resize(self.term.rise, taps.shape[1])[:, None]
            if self.term.distributed:
                weights = taps[..., self.lags]
            else:
                delay = self.equation.terms[index].delay
                weights = delay.total(taps, draws.option[:, index])[..., None]
            total = total + weights.swapaxes(1, 2) @ curves
        return self.equation.growth_scale * total

    def total(self, draws: Parameters) -> Array:
        """The effect summed over lags, before the own past acts on it: draw x time."""
        return self.coefficients(draws).sum(axis=1) @ self.equation.basis.values.T

    def average(self, draws: Parameters) -> Array:
        """`total` averaged over the times at which it moves: draw."""
        means = self.equation.averaging(self.indices[0], draws.option[:, self.indices[0]])
        return np.sum(self.coefficients(draws).sum(axis=1) * means, axis=1)

    def varies(self, draws: Parameters) -> float:
        """The share of the draws that include it in which `total` moves over time."""
        curves = self.total(draws[self.included(draws)]).T
        if not curves.size:
            return np.nan
        over_time = self.equation.over_time
        movement = over_time((curves - over_time(curves)) ** 2)
        return float(np.mean(movement > MOVES**2 * over_time(curves**2)))

    def weights(self, draws: Parameters, *, undoing: bool = False) -> Array:
        """Each feature's on its channel so many steps back, on average: draw x feature x step."""
        total = np.zeros(())
        for index in self.indices:
            curves, taps = self.equation.pieces(draws, index, undoing=undoing)
            means = self.equation.averaging(index, draws.option[:, index])
            rows = (curves @ means[..., None]) * taps
            if self.is_driver:
                rows = np.sum(np.split(rows, rows.shape[1] // self.term.width, axis=1), axis=0)
            total = total + (rows if self.is_driver else rows.sum(axis=1, keepdims=True))
        return self.equation.growth_scale * total[..., : None if undoing else self.term.longest + 1]

    def by_lag(self, draws: Parameters, *, undoing: bool = False) -> Array:
        """The effect at each lag from 0 up, on average over time: draw x lag."""
        return np.sum(self.weights(draws, undoing=undoing) * self.term.rise[:, None], axis=1)

    def peaks(self, draws: Parameters) -> Array:
        """The lag at which each draw of a discrete effect is strongest."""
        options = draws.option[:, self.indices[0]]
        peaks, free = self.term.delay.peaks[options], self.term.delay.free[options]
        if (free := free & self.included(draws)).any():
            peaks[free] = np.abs(self.by_lag(draws[free])).argmax(axis=1)
        return peaks

    def response(self, draws: Parameters, horizon: int, damping: Damping | None = None) -> Array:
        """The change in the outcome 0 to `horizon` steps after a lasting rise of 1: draw x step.

        Every coefficient is at its mean over time.
        """
        by_lag, own = self.by_lag(draws, undoing=True), self.equation.own_weights(draws)
        return after_rise(self.equation, by_lag, own, horizon, damping)

    def shape(self, draws: Parameters, values: Array) -> Array:
        """A driver's term at these values less that at its origin, on average: draw x value."""
        return self.totals(draws) @ (self.term.channels(values) - self.term.origin[:, None])

    def totals(self, draws: Parameters) -> Array:
        """The `weights` summed over lags: draw x feature."""
        each = [
            (Effect(self.equation, [i]).weights(draws), draws.option[:, i]) for i in self.indices
        ]
        return np.sum([self.term.delay.total(*pair) for pair in each], axis=0)

    def surface(self, draws: Parameters, values: Array) -> Array:
        """The `shape` at each lag from 0 up: draw x value x lag."""
        return (self.term.channels(values) - self.term.origin[:, None]).T @ self.weights(draws)

    def course_of_one(self, features: Array) -> Array:
        """What a constant effect of 1 adds to the growth, from time x feature x unit."""
        reading = self.equation.growth_scale * self.term.rise * self.term.filters.sum(axis=1)
        return features.swapaxes(1, 2) @ (reading / (reading @ reading))

    def included(self, draws: Parameters) -> Array:
        return self.equation.included(self.indices[0], draws.amplitude[..., self.indices[0]])


def effects_of(equation: Equation) -> dict[str, Effect]:
    """The own past and the drivers, by column name."""
    indices: dict[str, list[int]] = {}
    for index, term in equation.of_kind(Lagged).items():
        if not isinstance(term, SharedShock | Bend):
            indices.setdefault(term.name, []).append(index)
    return {name: Effect(equation, members) for name, members in indices.items()}


def shared_parts(
    equation: Equation, draws: Parameters, times: Array | slice = slice(None)
) -> tuple[Array, Array]:
    """The intercept, periodic terms included, and the shocks: each draw x time.

    Centring took effect times centre out of each term. Here it goes back: the smooth part of a
    centre to the intercept, the rough part to the shocks. Their sum with the terms on uncentred
    data is the fitted growth, exactly.
    """
    window, basis = np.array(equation.window), equation.basis.values
    directions, sizes, _ = np.linalg.svd(basis, full_matrices=False)
    smooth_span = directions[:, sizes > 1e-9 * sizes[0]]  # rounding would choose any others
    shock = draws.shock[:, times].copy()
    intercept = np.zeros_like(shock)
    for index, term in enumerate(equation.terms):
        present = np.flatnonzero(draws.amplitude[:, index] >= 0)
        if isinstance(term, Cycle):
            curves = draws.coefficient[:, equation.features[index]] @ basis[times].T
            intercept += np.sum(curves * term.course(window)[times].T, axis=1)
        elif isinstance(term, Lagged) and len(present):
            taken = term.centre_under(window) - term.origin[:, None, None]
            smooth = smooth_span @ (smooth_span.T @ np.nan_to_num(taken))
            curves, taps = equation.pieces(draws[present], index)
            curves = (curves @ basis[times].T).swapaxes(1, 2)
            for total, part in ((intercept, smooth), (shock, np.nan_to_num(taken) - smooth)):
                total[present] -= np.sum(curves * term.tapped(part[:, times], taps), axis=2)
    return equation.growth_centre + equation.growth_scale * intercept, equation.growth_scale * shock


def dispersion(equation: Equation, draws: Parameters) -> Array:
    """A typical count's negative binomial shape k, where variance = mean + mean^2 / k: draw."""
    over_time = draws.log_scale + draws.time_log_scale @ equation.over_time(equation.basis.values)
    scale = equation.noise.scale_at(over_time, draws.unit_log_scale.mean(axis=1), 0, np.zeros(()))
    return (equation.growth_scale * scale) ** -2.0
