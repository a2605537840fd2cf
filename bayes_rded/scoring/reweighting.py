"""Leave out every unit from one fit, with no refit.

At each of some draws, the normal unknowns that units share are integrated out, which gives each
unit's density given the others. Importance weights then have only the rest to mend: the sds, the
delays, the factors and the noise. The rows' normal stand-ins give only the optimism of a fit that
has seen the unit. Its likelihood is the true one.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import log_sum
from bayes_rded.inference.gaussian.shared_fit import shared_fit, work_of
from bayes_rded.inference.gaussian.whitening import Noise
from bayes_rded.inference.workers import Workers
from bayes_rded.model.design import Design
from bayes_rded.model.families.likelihood import NormalRows
from bayes_rded.model.parameters import Parameters
from bayes_rded.posterior.arviz import versions
from bayes_rded.posterior.predictive.new_unit import as_left_out, unit_log_likelihood
from bayes_rded.posterior.predictive.one_step import one_step_bands
from bayes_rded.posterior.result import Posterior

LEVEL = 0.9  # of the predictions' bands
_DRAWS, _PLAIN_DRAWS, _TASKS = 100, 1000, 4
_MOST_WORK = 2e10  # for one draw; beyond it, the weights must mend everything
_MATCHED, _ROUNDS = 30, 4  # draws that the normal rows are matched to, and how many times


class Scores(NamedTuple):
    """Of some units, at each of some draws."""

    left_out: Array  # draw x unit: the log density given the other units
    seen: Array  # the same given all units; it may have more draws
    shared: Array  # draw x time x unit: fitted values given the other units, if integrated


@dataclass(frozen=True, eq=False)
class Integral:
    """Integrates over what units share, with normal rows and units' scales from a whole fit."""

    design: Design
    rows: NormalRows
    unit_scales: Array  # each unit's mean log scale

    @classmethod
    def of(cls, design: Design, draws: Parameters) -> "Integral":
        """The rows are matched to the residuals of many draws, less any reading errors."""
        draws, rng = draws[spread(draws, _MATCHED)].in_full(), np.random.default_rng(0)
        scales = np.mean(draws.unit_log_scale + _shared_scales(design, draws), axis=0)
        residuals = np.array([design.residual(draws[n]) for n in range(len(draws))])
        draw = _at_scales(design, draws, scales)[len(draws) // 2]
        rows = design.normal_rows(draw, residuals)
        for _ in range(_ROUNDS if draw.reading_scale else 0):
            errors = Noise(design, draw, rows).reading_errors(residuals.transpose(1, 2, 0), rng)
            left = residuals - np.diff(errors, axis=0).transpose(2, 0, 1)
            rows = design.normal_rows(draw, left * design.observed)
        return cls(design, rows, scales)

    def scores(self, draws: Parameters, units: Array, seed: int = 0) -> Scores:
        rng, design = np.random.default_rng(seed), self.design
        draws = _at_scales(design, draws.in_full(), self.unit_scales)
        each = (draws[n] for n in range(len(draws)))
        fits = [shared_fit(Noise(design, draw, self.rows), draw, units, rng) for draw in each]
        pairs, optimism, left_out = map(np.array, zip(*fits, strict=True))
        twice, shared = draws[np.arange(len(draws)).repeat(2)], np.concatenate(pairs)
        seen = unit_log_likelihood(design, twice, units, shared=shared.swapaxes(1, 2))
        return Scores((seen[::2] + seen[1::2]) / 2 - optimism, seen, left_out.swapaxes(1, 2))


class Reweighted(NamedTuple):
    """The units are those that were asked for."""

    arviz: Any  # its `ELPDData`
    fitted: Array  # unit: the log density given all units, this one too
    predictions: Array  # 4 x time x unit, as of `one_step_bands`
    integral: Integral | None  # unless the panel is too long for it


def reweighted(fit: Posterior, units: Array, workers: Workers) -> Reweighted:
    design, every, integral = as_left_out(fit.design, units), fit.draws.pooled(), None
    if work_of(design) <= _MOST_WORK:
        [integral] = Workers().map(Integral.of, [(design, every)])
    draws = every[spread(every, _DRAWS if integral else min(_PLAIN_DRAWS, len(every)))]
    chunks = np.array_split(np.arange(len(draws)), _TASKS)
    tasks = [(design, integral, draws[some], units, some[0]) for some in chunks]
    parts = zip(*workers.map(_scores, tasks), strict=True)
    # In one memory order, whether or not they crossed between processes, so that sums agree.
    left_out, seen, fitted = (np.ascontiguousarray(np.concatenate(each)) for each in parts)
    shared = fitted if integral else None
    fewer = np.arange(_DRAWS) * len(draws) // _DRAWS
    weights = softmax(-left_out[fewer], axis=0).cumsum(axis=0)
    picks = np.array([each.searchsorted((np.arange(_DRAWS) + 0.5) / _DRAWS) for each in weights.T])
    predictions = one_step_bands(
        design.of_units(units), draws[fewer], LEVEL, new=True, shared=shared, picks=picks
    )
    arviz = versions.psis_loo(left_out, np.array(fit.panel.units, dtype=object)[units])
    return Reweighted(arviz, log_sum(seen, 0) - np.log(len(seen)), predictions, integral)


def spread(draws: Parameters, count: int) -> Array:
    """The places of so many draws, spread over their noise's scale.

    The default engine's come in batches that share it, and differ only in what is integrated out.
    """
    order = np.argsort(draws.log_scale, kind="stable")
    return order[(2 * np.arange(count) + 1) * len(order) // (2 * count)]


def _scores(
    design: Design, integral: Integral | None, draws: Parameters, units: Array, seed: int
) -> Scores:
    if integral:
        return integral.scores(draws, units, seed)
    values = unit_log_likelihood(design, draws, units)
    return Scores(values, values, np.zeros(0))


def _shared_scales(design: Design, draws: Parameters) -> Array:
    """The mean log scale that units share: draw x 1."""
    return np.array([[design.equation.noise.over_time(draws[n]).mean()] for n in range(len(draws))])


def _at_scales(design: Design, draws: Parameters, scales: Array) -> Parameters:
    """A unit's own scale is integrated out of its score, so its draws would add only noise."""
    if not design.equation.error_model.unit_scale:
        return draws
    return replace(draws, unit_log_scale=scales - _shared_scales(design, draws))
