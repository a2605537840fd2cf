"""Draws of the equation's curves in the data's own, uncentred units.

Draws here have one leading axis, as from `Parameters.pooled`.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model.derived_terms import SharedShock
from bayes_rded.model.equation import Equation
from bayes_rded.model.observation import scale_at
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.terms import Cycle, Driver, Lagged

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
        return isinstance(self.term, Driver)

    @property
    def lags(self) -> Array:
        """The lags of a distributed effect's rows."""
        return self.term.lags[0] + np.arange(self.term.filters.shape[1])

    def coefficients(self, draws: Parameters) -> Array:
        """draw x lag x basis, with one row for a discrete effect, whatever its delay."""
        equation, rise = self.equation, self.term.rise
        return equation.growth_scale * np.sum(
            [
                equation.terms[index].filters.T
                * rise
                @ draws.coefficient[:, equation.features[index]]
                for index in self.indices
            ],
            axis=0,
        )

    def total(self, draws: Parameters) -> Array:
        """The effect summed over lags, but for any rebound: draw x time."""
        return self.coefficients(draws).sum(axis=1) @ self.equation.basis.values.T

    def average(self, draws: Parameters) -> Array:
        """`total` averaged over the window: draw."""
        return self.coefficients(draws).sum(axis=1) @ self.equation.over_time(
            self.equation.basis.values
        )

    def varies(self, draws: Parameters) -> float:
        """The share of the draws that include it in which `total` moves over time."""
        curves = self.total(draws[self.included(draws)]).T
        if not curves.size:
            return np.nan
        over_time = self.equation.over_time
        movement = over_time((curves - over_time(curves)) ** 2)
        return float(np.mean(movement > MOVES**2 * over_time(curves**2)))

    def by_lag(self, draws: Parameters) -> Array:
        """The effect at each lag from 0 up, averaged over the window: draw x lag."""
        terms, total = self.equation.of_kind(Lagged), np.zeros((len(draws), self.term.reach + 1))
        for index in self.indices:
            sizes, taps = self.sizes(draws, index), terms[index].taps[draws.option[:, index]]
            total += np.einsum("df,dfs->ds", sizes * self.term.rise, taps)
        return total

    def shape(self, draws: Parameters, values: Array) -> Array:
        """A driver's term at these values less that at its origin, on average: draw x value."""
        term, sizes = self.term, sum(self.sizes(draws, index) for index in self.indices)
        return sizes * term.filters.sum(axis=1) @ (term.channels(values) - term.origin[:, None])

    def surface(self, draws: Parameters, values: Array) -> Array:
        """The `shape` at each lag from 0 up: draw x value x lag."""
        term = self.term  # a second delay has the same taps
        weights = sum(
            self.sizes(draws, index)[..., None] * term.taps[draws.option[:, index]]
            for index in self.indices
        )
        return (term.channels(values) - term.origin[:, None]).T @ weights

    def course_of_one(self, features: Array) -> Array:
        """What a constant effect of 1 adds to the growth, from time x feature x unit."""
        reading = self.equation.growth_scale * self.term.rise * self.term.filters.sum(axis=1)
        return features.swapaxes(1, 2) @ (reading / (reading @ reading))

    def included(self, draws: Parameters) -> Array:
        return self.equation.included(self.indices[0], draws.amplitude[..., self.indices[0]])

    def sizes(self, draws: Parameters, index: int) -> Array:
        """A term's curves averaged over the window: draw x feature."""
        curves = draws.coefficient[:, self.equation.features[index]]
        return (
            self.equation.growth_scale
            * curves
            @ self.equation.over_time(self.equation.basis.values)
        )


def effects_of(equation: Equation) -> dict[str, Effect]:
    """The own past and the drivers, by column name."""
    indices: dict[str, list[int]] = {}
    for index, term in equation.of_kind(Lagged).items():
        if not isinstance(term, SharedShock):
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
        if isinstance(term, Lagged):
            taken = term.at_each(term.centre_series(equation.window), np.arange(term.options))
            taken = taken.reshape(len(window), term.options, term.width).swapaxes(0, 1)
            smooth = -smooth_span @ (smooth_span.T @ taken)
            rough = -taken - smooth
        elif isinstance(term, Cycle):
            smooth = term.course(window)[None]
            rough = np.zeros_like(smooth)
        options = draws.option[present, index]
        for feature in range(term.width):
            curve = draws.coefficient[present, equation.features[index].start + feature]
            curve = curve @ basis[times].T
            intercept[present] += curve * smooth[:, times, feature][options]
            shock[present] += curve * rough[:, times, feature][options]
    return equation.growth_centre + equation.growth_scale * intercept, equation.growth_scale * shock


def dispersion(equation: Equation, draws: Parameters) -> Array:
    """A typical count's negative binomial shape k, where variance = mean + mean^2 / k: draw."""
    over_time = draws.log_scale + draws.time_log_scale @ equation.over_time(equation.basis.values)
    scale = scale_at(equation, over_time, draws.unit_log_scale.mean(axis=1), 0, np.zeros(()))
    return (equation.growth_scale * scale) ** -2.0
