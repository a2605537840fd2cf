"""What a check finds, and what all checks are given."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.inference.gaussian.gram import Gram, gram_at
from bayes_rded.inference.gaussian.whitening import Noise
from bayes_rded.model import priors
from bayes_rded.model.effects import effects_of
from bayes_rded.model.families.likelihood import NormalRows
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.terms import Driver
from bayes_rded.posterior.bands import BAND_DRAWS
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.summaries import tables

TRY_DEFAULT = "Try the default model, --model hybrid (DelayModel())"
# That each test fails a right fit, for all its drivers together.
CHANCE = {"leads": 0.02, "second opinion": 0.01, "curvature": 0.004, "longest lag": 0.004}
CHANCE["prior"] = 0.02  # for each sign or prior that is right
CHANCE |= dict.fromkeys(("unit differences", "rhythm"), 0.001)
_FOR_FINDINGS = 0.75
_DRAWS = 3  # each check takes its middle answer over these
_NEIGHBOURS = 5  # draws for each of those, to match the normal rows to


class Outcome(NamedTuple):
    """A failed check's `detail` names the finding, the likely cause and what to try."""

    check: str
    covariate: str  # empty for a check of the whole fit
    passed: bool
    detail: str
    estimate: float = np.nan  # the second opinion's, with its standard error
    error: float = np.nan
    by_weights: bool = False  # whether the rows' weights set the fit apart from that


class State(NamedTuple):
    """A draw with its reading errors, and normal rows that are matched to its neighbourhood."""

    draw: Parameters
    rows: NormalRows


@dataclass(frozen=True, eq=False)
class Subject:
    """A fit, with what several checks need of it."""

    fit: Posterior
    rng: np.random.Generator

    @cached_property
    def panel(self) -> Panel:
        return self.fit.inputs.panel

    @cached_property
    def table(self) -> pd.DataFrame:
        return tables.drivers(self.fit).set_index("covariate")

    @cached_property
    def drivers(self) -> dict[int, Driver]:
        return self.fit.equation.of_kind(Driver)

    def column(self, term: Driver) -> Array | None:
        """The numeric covariate (unit x position) that a driver is, if it is one."""
        numeric = term.name in self.panel.covariate_names and term.name not in self.panel.levels
        return self.fit.inputs.column(term.name) if numeric else None

    @cached_property
    def found(self) -> dict[int, Driver]:
        """The drivers that are more probably in than out."""
        probability = self.table["probability"]
        return {i: term for i, term in self.drivers.items() if probability[term.name] >= 0.5}

    @cached_property
    def states(self) -> list[State]:
        design, draws = self.fit.design, self.fit.draws.pooled(_DRAWS * _NEIGHBOURS)
        whole = [self._with_errors(draws[index].in_full()) for index in range(len(draws))]
        residuals = np.array([design.residual(draw) for draw in whole])
        return [State(draw, design.normal_rows(draw, residuals)) for draw in whole[::_NEIGHBOURS]]

    @cached_property
    def gram(self) -> Gram:
        """Of the findings' typical draw."""
        return gram_at(self.fit.reported_design, self.fit.typical)

    def share(self, index: int) -> float:
        """A driver's share of a check's chance. The findings have most, since they matter most."""
        if index in self.found:
            return _FOR_FINDINGS / len(self.found)
        return (1 - _FOR_FINDINGS) / (len(self.drivers) - len(self.found))

    def shaped(self, index: int, *, undoing: bool = False) -> Array:
        """A term's features at its likeliest delay: time x feature x unit.

        If that is more likely free than not, it has its mean shape.
        """
        fit, term = self.fit, self.fit.equation.terms[index]
        delay, chances = term.delay, fit.tables[index, : term.options]
        weights = delay.profiles[chances.argmax()]
        if chances @ delay.free > chances.sum() / 2:
            effect = effects_of(fit.equation)[term.name]
            weights = effect.by_lag(fit.reported.pooled(BAND_DRAWS)).mean(axis=0)[term.lags]
            weights = weights / weights.sum() if weights.any() else delay.profiles[chances.argmax()]
        undone = undoing and chances @ delay.undone > chances.sum() / 2
        option = np.array([term.options - 1 if undone else 0])
        [pushes] = delay.pushes(weights[None, None], option, fit.typical.carried)
        return fit.design.at(index, pushes)

    def log_prior_odds(self, draw: Parameters, index: int | None = None) -> float:
        """Of this term or of one more, with an effect that is the same in all units."""
        equation, others = self.fit.equation, self.fit.equation.selectable
        cells = equation.sparsity.given(draw.amplitude[others[others != index]] + 1)
        included = cells[1 + equation.sparsity.first_included :].sum()
        return np.log(
            included
            / (1 - included)
            * (1 - priors.EFFECT_SPREAD.presence * equation.error_model.unit_effects)
        )

    def _with_errors(self, draw: Parameters) -> Parameters:
        design = self.fit.design
        residual, rows = design.residual(draw), design.equation.family.opening_rows(design)
        for _ in range(3 * bool(draw.reading_scale)):
            errors = Noise(design, draw, rows).reading_errors(residual[..., None], self.rng)
            draw.reading = errors[..., 0]
            rows = design.likelihood(draw, design.residual(draw)).drawn_rows(self.rng)
        return draw

    @cached_property
    def precision(self) -> Array:
        """How much the findings weigh each row: time x unit."""
        design = self.fit.reported_design
        if self.fit.clustered is not None and design.equation.family.additive:
            return design.observed / design.noise_scale(self.fit.typical) ** 2
        each = [rows.weight / design.row_scale(draw) ** 2 for draw, rows in self.states]
        return np.mean(each, axis=0) * design.observed
