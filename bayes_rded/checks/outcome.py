"""What a check finds, and what all checks are given."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.inference.gibbs.reading import update_reading
from bayes_rded.model import observation
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.terms import Driver
from bayes_rded.posterior import tables
from bayes_rded.posterior.result import Posterior, filled

TRY_DEFAULT = "Try the default model, --model hybrid (DelayModel())"
_DRAWS = 3  # each check takes its middle answer over these


class Outcome(NamedTuple):
    """A failed check's `detail` names the finding, the likely cause and what to try."""

    check: str
    covariate: str  # empty for a check of the whole fit
    passed: bool
    detail: str
    estimate: float = np.nan  # the second opinion's, with its standard error
    error: float = np.nan


class State(NamedTuple):
    """A draw with its reading errors, and the weights and growth that make its model normal."""

    draw: Parameters
    weights: Array
    growth: Array


@dataclass(frozen=True, eq=False)
class Subject:
    """A fit, with what several checks need of it."""

    fit: Posterior
    rng: np.random.Generator

    @cached_property
    def panel(self) -> Panel:
        return filled(self.fit)

    @cached_property
    def table(self) -> pd.DataFrame:
        return tables.drivers(self.fit).set_index("covariate")

    @cached_property
    def drivers(self) -> dict[int, Driver]:
        return self.fit.equation.of_kind(Driver)

    @cached_property
    def found(self) -> dict[int, Driver]:
        """The drivers that are more probably in than out."""
        probability = self.table["probability"]
        return {i: term for i, term in self.drivers.items() if probability[term.name] >= 0.5}

    @cached_property
    def states(self) -> list[State]:
        draws = self.fit.draws.pooled(_DRAWS)
        return [self._state(draws[index].in_full()) for index in range(len(draws))]

    def _state(self, draw: Parameters) -> State:
        design = self.fit.design
        residual, weights = design.residual(draw), np.ones_like(design.growth)
        if design.equation.response.is_count:
            scale = observation.drift_scale(design, draw)
            normal, weights = observation.linearised(design, residual, scale)
            return State(draw, weights, normal.growth)
        for _ in range(3 if draw.reading_scale else 1):
            left = residual
            if draw.reading_scale:
                scale = observation.drift_scale(design, draw)
                bands = observation.precision_bands(design, scale, draw.autocorrelation, weights)
                left = update_reading(design, draw, weights, bands, residual, self.rng)[1]
            weights = observation.draw_weights(design, draw, left, self.rng)
        return State(draw, weights, design.growth)

    @cached_property
    def precision(self) -> Array:
        """How much the fit weighs each row: time x unit."""
        design = self.fit.design
        each = [s.weights / observation.drift_scale(design, s.draw) ** 2 for s in self.states]
        return np.mean(each, axis=0) * design.observed
