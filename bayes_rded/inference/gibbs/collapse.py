"""The posterior with the coefficients and the unit block integrated out, given the gamma weights.

The enumeration works within one such posterior. Two Metropolis steps choose between them: one
along the `Ridge`, and one over the delay of an effect that differs between units, whose feature is
part of the unit block.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs.algebra import pick
from bayes_rded.inference.gibbs.curve_priors import CurvePrior
from bayes_rded.inference.gibbs.enumeration import Enumeration
from bayes_rded.inference.gibbs.gram import BasisProducts, Gram
from bayes_rded.inference.gibbs.latent import Latent, Shear
from bayes_rded.inference.gibbs.reading import UnitPrecision
from bayes_rded.inference.gibbs.ridge import Ridge
from bayes_rded.inference.gibbs.shared_series import SharedSeries
from bayes_rded.inference.gibbs.unit_block import Functions, UnitBlock
from bayes_rded.inference.gibbs.unit_spreads import update_spreads
from bayes_rded.model import observation
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.terms import Term


@dataclass(frozen=True, eq=False)
class Fixtures:
    """What stays the same from sweep to sweep."""

    design: Design
    basis: BasisProducts
    priors: list[CurvePrior]
    shared: SharedSeries | None


class Collapse:
    """One sweep's passage through the collapsed posterior. It changes `draw` in place."""

    def __init__(
        self,
        fixtures: Fixtures,
        draw: Parameters,
        weights: Array,
        ridge: Ridge,
        rng: np.random.Generator,
        *,
        effects: bool,
    ) -> None:
        design, equation = fixtures.design, fixtures.design.equation
        self.fixtures, self.draw, self.weights, self.rng = fixtures, draw, weights, rng
        self._ridge, typical = ridge, ridge.typical(equation, draw)
        bands, units = self._bands(draw), None
        self.shear = Shear(
            design,
            draw,
            bands if typical is draw else self._bands(typical),
            units=equation.units_differ,
        )
        self._reads = UnitPrecision.worth_integrating(self.shear.bands, draw.reading_scale)
        precision = UnitPrecision(bands, draw.reading_scale * self._reads)
        self._growth, self._fitted = (
            design.growth - precision.conditioned(draw),
            design.fitted(draw),
        )
        if equation.units_differ:
            residual = self._growth - self._fitted - design.shocks(draw)
            units = update_spreads(design, draw, precision, residual, rng, effects=effects)
        self.held = self.shear.held(draw, self._fitted)
        self.left = self._growth - self.shear.total(self.held)
        self.now = _Integrated(self, draw, bands, units)

    def move_along_ridge(self) -> None:
        if self._ridge.centre is not None:
            trial, gain = self._ridge.proposal(
                self.fixtures.design.equation, self.draw, self.rng, reading=self._reads
            )
            if (
                UnitPrecision.worth_integrating(self.shear.bands, trial.reading_scale)
                == self._reads
            ):
                self._try(trial, gain)

    def move_a_delay(self) -> None:
        """Of one effect that differs between units, which the enumeration leaves alone."""
        equation = self.fixtures.design.equation
        varied = [
            i for i in np.flatnonzero(equation.varied(self.draw)) if equation.terms[i].options > 1
        ]
        if varied:
            index, trial = self.rng.choice(varied), self.draw.copy()
            term, option = equation.terms[index], self.draw.option[index]
            if (chances := _nearby(term, option)).any():
                (other,) = (trial.option[index],) = pick(chances, self.rng)
                odds = term.lag_prior[other] * _nearby(term, other)[option]
                self._try(trial, np.log(odds / (term.lag_prior[option] * chances[other])))

    def finish(self) -> Array:
        """Once the terms are redrawn, bring the blocks up to date.

        Returns the residual before reading errors, which must be redrawn next.
        """
        design, draw, units = self.fixtures.design, self.draw, self.now.units
        fitted = design.fitted(draw)
        self.shear.follow(draw, fitted - self._fitted)
        fitted += design.shocks(draw)
        if units:
            units.redraw(
                draw, observation.weighted(self.now.bands, self._growth - fitted), self.rng
            )
            fitted += design.unit_drift(draw)
        return design.growth - fitted

    def _bands(self, draw: Parameters) -> Array:
        scale = observation.drift_scale(self.fixtures.design, draw)
        return observation.precision_bands(
            self.fixtures.design, scale, draw.autocorrelation, self.weights
        )

    def _try(self, trial: Parameters, gain: float) -> None:
        if not np.isfinite(gain):
            return
        design, bands = self.fixtures.design, self._bands(trial)
        precision = UnitPrecision(bands, trial.reading_scale * self._reads)
        units = UnitBlock.of(
            design, trial, Functions(precision, design.equation.functions(trial)[None])
        )
        proposed = _Integrated(self, trial, bands, units)
        if gain + proposed.log_marginal - self.now.log_marginal > -self.rng.exponential():
            vars(self.draw).update(vars(trial))
            self.now = proposed


class _Integrated:
    """At one value of the noise, of the spreads and of the delays."""

    def __init__(
        self, collapse: Collapse, draw: Parameters, bands: Array, units: UnitBlock | None
    ) -> None:
        self.bands, self.units, self._draw = bands, units, draw
        # Not the `collapse` itself: a cycle would keep every sweep's arrays until a collection.
        self._fixtures, self._left, self._rng = collapse.fixtures, collapse.left, collapse.rng
        self._pull, latent = (
            observation.weighted(bands, collapse.left),
            Latent(collapse.shear, bands, units),
        )
        design, basis, shared = self._fixtures.design, self._fixtures.basis, self._fixtures.shared
        self.gram = Gram(design, basis, latent, latent.pull(collapse.held, self._pull), shared)

    @cached_property
    def log_marginal(self) -> float:
        """Up to what the steps here leave unchanged."""
        design, draw = self._fixtures.design, self._draw
        value = observation.log_jacobian(design, observation.drift_scale(design, draw), draw).sum()
        value += (self.units.log_evidence(self._pull) if self.units else 0) - np.vdot(
            self._pull, self._left
        ) / 2
        return value + Enumeration(self.gram, self._fixtures.priors, draw, self._rng).log_fit()


def _nearby(term: Term, option: int) -> Array:
    """The chance of proposing each other delay, which falls with how far the effect must move."""
    distance = np.abs(np.cumsum(term.profiles - term.profiles[option], axis=1)).sum(axis=1)
    weights = np.sqrt(term.lag_prior) * (distance > 0) / (0.3 + distance) ** 2.5
    return weights / (weights.sum() or 1)
