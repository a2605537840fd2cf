"""Draws of the equation's curves in the data's own, uncentred units.

Draws here have one leading axis, as from `Parameters.pooled`.
"""

from dataclasses import dataclass

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model.design import features
from bayes_rded.model.equation import Equation, Term
from bayes_rded.model.parameters import Parameters


@dataclass(frozen=True, eq=False)
class Effect:
    """All that one column contributes: a driver's term, or the terms of the own past."""

    equation: Equation
    indices: list[int]

    @property
    def term(self) -> Term:
        return self.equation.terms[self.indices[0]]

    @property
    def lags(self) -> Array:
        """The lags of a distributed effect's rows."""
        return self.term.lags[0] + np.arange(self.term.filters.shape[1])

    def coefficients(self, draws: Parameters) -> Array:
        """draw x lag x basis, with one row for a discrete effect, whichever lag it is at."""
        equation = self.equation
        return equation.growth_scale * np.sum(
            [
                equation.terms[index].filters.T @ draws.coefficient[:, equation.features[index]]
                for index in self.indices
            ],
            axis=0,
        )

    def total(self, draws: Parameters) -> Array:
        """The effect summed over lags: draw x time."""
        return self.coefficients(draws).sum(axis=1) @ self.equation.basis.values.T

    def average(self, draws: Parameters) -> Array:
        """`total` averaged over the window: draw."""
        return self.coefficients(draws).sum(axis=1) @ self.equation.basis.values.mean(axis=0)


def effects_of(equation: Equation) -> dict[str, Effect]:
    """The own past and the drivers, by column name."""
    indices: dict[str, list[int]] = {}
    for index in equation.indices("own", "driver"):
        indices.setdefault(equation.terms[index].name, []).append(index)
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
    smooth_span = np.linalg.qr(np.vander(np.linspace(-1, 1, len(window)), 2))[0]
    smooth_span = np.linalg.svd(np.hstack([smooth_span, basis]), full_matrices=False)[0]
    shock = draws.shock[:, times].copy()
    intercept = np.zeros_like(shock)
    for index, term in enumerate(equation.terms):
        present = np.flatnonzero(draws.amplitude[:, index] >= 0)
        if term.role in ("intercept", "periodic"):
            smooth = term.shared_features(window)[None]
            rough = np.zeros_like(smooth)
        else:
            centre = term.centre[None]
            taken = np.array([features(term, centre, window - lag)[..., 0] for lag in term.lags])
            smooth = -smooth_span @ (smooth_span.T @ taken)
            rough = -taken - smooth
        options = draws.option[present, index]
        for feature in range(term.width):
            curve = draws.coefficient[present, equation.features[index].start + feature]
            curve = curve @ basis[times].T
            intercept[present] += curve * smooth[:, times, feature][options]
            shock[present] += curve * rough[:, times, feature][options]
    return equation.growth_centre + equation.growth_scale * intercept, equation.growth_scale * shock
