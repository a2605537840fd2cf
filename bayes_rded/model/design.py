"""The lagged design: the one place where a panel becomes the equation's arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.model.equation import Equation, Term
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.rows import bridge, trailing_growth, usable_rows


@dataclass(frozen=True, eq=False)
class Design:
    """Arrays over the window, time first and unit last. Rows that are not `observed` hold zeros.

    A term's features are held once, over the window and the lags before it; each lag is a view.
    """

    equation: Equation
    growth: Array  # time x unit
    observed: Array  # time x unit
    level: Array  # time x unit: the centred log of the trailing growth
    series: tuple[Array, ...]  # for each term, (time + options - 1) x feature x unit

    @classmethod
    def build(cls, equation: Equation, panel: Panel) -> "Design":
        """`panel` starts where the fitted panel does, and its covariates' gaps are filled."""
        times = np.array(equation.window)
        observed = usable_rows(panel.response, equation.window, equation.history)
        growth = np.diff(panel.response)[:, times] - equation.growth_centre
        past = bridge(panel.response)
        series = []
        for term in equation.terms:
            positions = np.arange(times[0] - term.lags[-1], times[-1] - term.lags[0] + 1)
            if term.role in ("intercept", "periodic"):
                values = np.repeat(term.shared_features(positions)[..., None], len(past), axis=2)
            else:
                source = past if term.role == "own" else covariate(panel, term.name)
                values = features(term, source[:, : len(term.centre)] - term.centre, positions)
            series.append(np.ascontiguousarray(np.nan_to_num(values, copy=False)))
        return cls(
            equation,
            np.ascontiguousarray(np.where(observed, growth / equation.growth_scale, 0).T),
            np.ascontiguousarray(observed.T),
            np.ascontiguousarray(np.where(observed, log_level(equation, past, times), 0).T),
            tuple(series),
        )

    @cached_property
    def linked(self) -> Array:
        """Rows whose previous row is observed too. The drift starts afresh at the others."""
        return self.observed & np.pad(self.observed[:-1], ((1, 0), (0, 0)))

    def values(self, index: int, option: int) -> Array:
        """A term's features at one lag: a view, time x feature x unit."""
        offset = len(self.equation.terms[index].lags) - 1 - option
        return self.series[index][offset : offset + len(self.growth)]

    def fitted(self, draw: Parameters, indices: Sequence[int] | None = None) -> Array:
        """The terms of one draw, or some of them, added up without shocks or drift: time x unit."""
        curves = (self.equation.basis.values @ draw.coefficient.T)[:, None]
        total = np.zeros_like(self.growth)
        for index in np.flatnonzero(draw.amplitude >= 0).tolist() if indices is None else indices:
            values, curve = (
                self.values(index, draw.option[index]),
                curves[..., self.equation.features[index]],
            )
            total += curve[:, 0] * values[:, 0] if values.shape[1] == 1 else (curve @ values)[:, 0]
        return total

    def residual(self, draw: Parameters) -> Array:
        """The drift that one draw implies: time x unit, zero where not observed."""
        return (self.growth - self.fitted(draw) - draw.shock[:, None]) * self.observed

    def without(self, units: Array) -> "Design":
        """The same design with these units' rows left out of the likelihood."""
        kept = np.ones(self.growth.shape[1], dtype=bool)
        kept[units] = False
        return replace(
            self, growth=self.growth * kept, observed=self.observed & kept, level=self.level * kept
        )


def covariate(panel: Panel, name: str) -> Array:
    return panel.covariates[panel.covariate_names.index(name)]


def features(term: Term, centred: Array, positions: Array) -> Array:
    """sum_s filters[feature, s] * centred[unit, position - s], as position x feature x unit."""
    by_time = np.ascontiguousarray(centred.T)
    total = np.zeros((len(positions), term.width, len(centred)))
    for back, weights in enumerate(term.filters.T):
        total += weights[:, None] * by_time[positions - back, None]
    return total


def log_level(equation: Equation, response: Array, positions: Array) -> Array:
    """The centred log of the trailing growth, with time last; zero where there is none yet."""
    trailing = trailing_growth(response, positions, equation.drift.level_window)
    return np.nan_to_num(np.log(trailing + equation.level_offset) - equation.level_centre)
