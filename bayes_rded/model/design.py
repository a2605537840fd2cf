"""The lagged design: the one place where a panel becomes the equation's arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.model.equation import Equation
from bayes_rded.model.families.damping import Damping
from bayes_rded.model.families.likelihood import Likelihood, NormalRows
from bayes_rded.model.inputs import Inputs
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.parts.shocks import OF_ALL, Shocks
from bayes_rded.model.parts.unit_parts import Evidence, UnitPart
from bayes_rded.model.terms import Driver, OwnPast, Term

_BLOCK_ROWS = 8_000


@dataclass(frozen=True, eq=False)
class Design:
    """Arrays over the window, time first and unit last. Rows that are not `observed` hold zeros.

    A term's features are held once, over the window and the lags before it; each lag is a view.
    """

    equation: Equation
    growth: Array  # time x unit
    observed: Array  # time x unit
    recent: Array  # time x unit: the centred log of the trailing growth
    series: tuple[Array, ...]  # for each term, (time + lags - 1) x feature x unit
    mundlak: Array  # unit x function x Mundlak term
    group_of: Array  # unit: its number among the equation's groups, or -1 if it has none there
    exposure: Array  # time x unit
    unit_of: Array  # unit: its number among the equation's units, or -1
    doubts: Array  # doubt x time x unit, as of `Inputs.doubts`
    spans: Array  # time x unit: the steps that each row is a mean over; empty if all are 1

    @classmethod
    def build(cls, equation: Equation, inputs: Inputs) -> "Design":
        """The `inputs` start where the fitted ones do."""
        panel, window, times = inputs.panel, equation.window, np.array(equation.window)
        observed = inputs.usable(window, equation.history, equation.run_in)
        growth = (inputs.outcomes[:, times] - equation.growth_centre) / equation.growth_scale
        recent = log_recent(equation, inputs.state, times)
        spans = inputs.family.spans(panel)
        design = cls(
            equation,
            np.ascontiguousarray(np.where(observed, growth, 0).T),
            np.ascontiguousarray(observed.T),
            np.ascontiguousarray(np.where(observed, recent, 0).T),
            tuple(term.series(inputs, window) for term in equation.terms),
            np.zeros(0),
            pd.Index(equation.groups).get_indexer(panel.groups or [None] * len(growth)),
            np.ascontiguousarray(panel.exposures(times).T),
            pd.Index(equation.units).get_indexer(pd.Index(panel.units)),
            np.ascontiguousarray((inputs.doubts[..., times] * observed).swapaxes(1, 2)),
            spans[0][:, times].T if spans else np.zeros((0, len(growth)), dtype=int),
        )
        return design.with_parts(equation.parts)

    def with_parts(self, parts: Sequence[UnitPart]) -> "Design":
        """With these unit parts, and each unit's Mundlak terms for them."""
        equation, units = replace(self.equation, parts=tuple(parts)), len(self.unit_of)
        functions, terms = equation.part_of_function, equation.part_of_mundlak
        mundlak = np.zeros((units, len(functions), len(terms)))
        if mundlak.size:
            evidence = replace(self, equation=equation).evidence()
            for number, part in enumerate(parts):
                values = part.mundlak_of(evidence, equation.window).reshape(units, -1)
                mundlak[:, np.outer(functions == number, terms == number)] = values
        return replace(self, equation=equation, mundlak=mundlak)

    @cached_property
    def linked(self) -> Array:
        """Rows whose previous row is observed too. The noise starts afresh at the others."""
        return self.observed & np.pad(self.observed[:-1], ((1, 0), (0, 0)))

    @cached_property
    def seen(self) -> Array:
        """The `outcomes`, with zeros where they are not modelled."""
        return np.nan_to_num(self.outcomes())

    @property
    def growth_scale(self) -> float:
        return self.equation.growth_scale

    def noise_scale(self, draw: Parameters) -> Array:
        return self.equation.noise.scale(draw, self.recent, self.doubts)

    def row_scale(self, draw: Parameters) -> Array:
        """What a residual is divided by, on its way to the innovation of `NormalRows`."""
        additive = self.equation.family.additive
        return self.noise_scale(draw) if additive else np.ones_like(self.growth)

    def likelihood(
        self, draw: Parameters, residual: Array, scale: Array | None = None
    ) -> Likelihood:
        """`scale` is the draw's `noise_scale`, if that is at hand."""
        scale = self.noise_scale(draw) if scale is None else scale
        return self.equation.family.likelihood(self, residual, scale, draw)

    def normal_rows(self, draw: Parameters, residuals: Array | None = None) -> NormalRows:
        """Matched to these residuals (draw x time x unit), or else to the draw's own."""
        residuals = self.residual(draw)[None] if residuals is None else residuals
        return self.likelihood(draw, residuals).matched_rows()

    def damping(self, times: slice = slice(None)) -> Damping | None:
        return self.equation.family.damping(self, times)

    def evidence(self) -> Evidence:
        def features(kind: type[Term], *, oldest: bool = False, between: bool = False) -> Array:
            terms = [(i, t) for i, t in self.equation.of_kind(kind).items() if t.between == between]
            values = [self.values(index, oldest * (len(term.lags) - 1)) for index, term in terms]
            return np.concatenate([self.growth[:, None][:, :0], *values], axis=1).swapaxes(0, 1)

        equation, window = self.equation, self.equation.window
        functions = [part.staples(window) for part in equation.parts]
        return Evidence(
            self.observed,
            features(Driver),
            features(OwnPast),
            self.group_of,
            np.hstack(functions),
            features(Driver, oldest=True),
            features(Driver, between=True),
        )

    def over_spans(self, values: Array) -> Array:
        """Values at each step (time x unit x any) as means over each row's span."""
        if not self.spans.size:
            return values
        sums = np.concatenate([np.zeros_like(values[:1]), values.cumsum(axis=0)])
        starts, units = np.indices(self.spans.shape)
        ends = np.minimum(starts + self.spans, len(values))
        steps = (ends - starts).reshape(*ends.shape, *[1] * (values.ndim - 2))
        return (sums[ends, units] - sums[:-1]) / steps

    def at(self, index: int, weights: Array, series: Array | None = None) -> Array:
        """`Term.at` for the rows, from the term's own `series` or from others."""
        series = self.series[index] if series is None else series
        return self._in_rows(index, self.equation.terms[index].at(series, weights))

    def lagged(self, index: int) -> Array:
        """`Term.lagged` for the rows."""
        return self._in_rows(index, self.equation.terms[index].lagged(self.series[index]))

    def _in_rows(self, index: int, features: Array) -> Array:
        """The response is read at a span's start, since it later holds the row's own outcome."""
        if self.equation.terms[index].feeds_back:
            return features
        return self.over_spans(features.swapaxes(1, 2)).swapaxes(1, 2)

    def values(self, index: int, option: int, carried: Array | float = 0.0) -> Array:
        """A term's features at one option's shape, before any gain: time x feature x unit."""
        term, options = self.equation.terms[index], np.array([option])
        [weights] = term.delay.pushes(
            term.delay.profiles[options, None], options, np.array(carried)
        )
        return self.at(index, weights)

    def gain(self, index: int, growths: Array | int) -> Array:
        """By how much each unit's effect is multiplied, at these growths: ... x unit."""
        return self.equation.terms[index].delay.gain(growths, self.unit_of)

    def term(self, index: int, draw: Parameters, series: Array | None = None) -> Array:
        """What one term adds in a draw (time x unit), from its own `series` or from others."""
        term, rows = self.equation.terms[index], self.equation.features[index]
        series, option = self.series[index] if series is None else series, draw.option[[index]]
        weights = term.delay.profiles[option]
        if free := term.delay.free[option[0]]:
            weights = np.vstack([weights, draw.departure[rows, : len(term.lags)]])
        shape, *departures = term.delay.pushes(weights[None], option, draw.carried)[0]
        curves, values = (
            self.equation.basis.values @ draw.coefficient[rows].T,
            self.at(index, shape[None], series),
        )
        total = curves * values[:, 0] if term.width == 1 else (curves[:, None] @ values)[:, 0]
        for feature, departure in enumerate(departures if free else ()):
            total += self.at(index, departure[None], series[:, [feature]])[:, 0]
        growth = term.delay.growth[option[0]]
        return total * self.gain(index, growth) if growth else total

    def fitted(self, draw: Parameters, indices: Sequence[int] | None = None) -> Array:
        """The terms of one draw, or some of them, added up without Z: time x unit."""
        total = np.zeros_like(self.growth)
        for index in np.flatnonzero(draw.amplitude >= 0).tolist() if indices is None else indices:
            total += self.term(index, draw)
        return total

    def members(self, shocks: Shocks) -> Array:
        """Whether each unit feels each series of these: series x unit."""
        if shocks is OF_ALL:
            return np.ones((1, len(self.group_of)))
        return 1.0 * (self.group_of == np.arange(len(self.equation.groups))[:, None])

    def shocks(self, draw: Parameters) -> Array:
        """What each unit shares with all others, and with its group if that is known."""
        if not self.equation.groups:
            return draw.shock[:, None]
        return draw.shock[:, None] + draw.group_shock.T[:, self.group_of] * (self.group_of >= 0)

    def usual(self, index: int, options: Array | int, carried: Array | float = 0.0) -> Array:
        """What a unit's own effect is measured from, at these delays: option x unit.

        That is the term's share of the unit's own mean of the first feature.
        """
        term = self.equation.terms[index]
        sums = term.delay.lasting(options, carried)
        return np.multiply.outer(sums * term.usual_share, self._means[index])

    @cached_property
    def _means(self) -> list[Array]:
        pairs = zip(self.equation.terms, self.series, strict=True)
        return [series[term.delay.further :, 0].mean(axis=0) for term, series in pairs]

    def own_feature(self, index: int, draw: Parameters) -> Array:
        """What a unit's own effect multiplies: time x unit."""
        at = index, draw.option[index], draw.carried
        return self.values(*at)[:, 0] - self.usual(*at)

    def varied_features(self, draw: Parameters) -> Array:
        """The features whose effect differs between units in this draw: feature x time x unit."""
        indices = self.equation.varying[draw.effect_spread > 0]
        values = [self.own_feature(index, draw) for index in indices]
        return np.reshape(values, (len(indices), *self.growth.shape))

    def random_effects(self, draw: Parameters) -> Array:
        """The unit parts and the units' own effects, added up: time x unit."""
        total = self.equation.functions(draw) @ draw.unit_coefficient.T
        # Not by `effect_spread`: in the findings, resampling gives own effects where that is 0.
        for row in np.flatnonzero(draw.unit_effect.any(axis=1)):
            total += self.own_feature(self.equation.varying[row], draw) * draw.unit_effect[row]
        return total

    def latent(self, draw: Parameters) -> Array:
        """All that a draw has beside the terms and the noise: time x unit."""
        total = self.shocks(draw) + self.random_effects(draw)
        return total + np.diff(draw.reading, axis=0) if draw.reading.size else total

    def residual(self, draw: Parameters) -> Array:
        """The noise that one draw implies: time x unit, zero where not observed."""
        return (self.growth - self.fitted(draw) - self.latent(draw)) * self.observed

    def without(self, units: Array) -> "Design":
        """The same design with these units' rows left out of the likelihood."""
        kept = np.ones(self.growth.shape[1], dtype=bool)
        kept[units] = False
        return replace(
            self,
            growth=self.growth * kept,
            observed=self.observed & kept,
            recent=self.recent * kept,
            mundlak=self.mundlak * kept[:, None, None],
        )

    def before(self, time: int) -> "Design":
        """Likewise without the rows from this time of the window on."""
        kept = np.arange(len(self.growth))[:, None] < time
        return replace(self, growth=self.growth * kept, observed=self.observed & kept)

    def of_units(self, units: Array) -> "Design":
        """The design of these units alone."""
        return replace(
            self,
            growth=self.growth.take(units, axis=-1),
            observed=self.observed.take(units, axis=-1),
            recent=self.recent.take(units, axis=-1),
            series=tuple(values.take(units, axis=-1) for values in self.series),
            mundlak=self.mundlak[units],
            group_of=self.group_of[units],
            exposure=self.exposure.take(units, axis=-1),
            unit_of=self.unit_of[units],
            doubts=self.doubts.take(units, axis=-1),
            spans=self.spans.take(units, axis=-1),
        )

    def blocks(self, units: Array | None = None) -> list[Array]:
        """The units (default: all) in blocks small enough to hold many draws of their rows."""
        times, count = self.growth.shape
        units = np.arange(count) if units is None else units
        return np.array_split(units, min(len(units), -(-len(units) * times // _BLOCK_ROWS)))

    def outcomes(self) -> Array:
        """The increments, amounts or counts (time x unit); NaN where they are not modelled."""
        return self.as_observed(self.growth)

    def as_observed(self, growth: Array) -> Array:
        """Any growth (... x time x unit) in the terms of `outcomes`."""
        values = self.equation.growth_centre + self.equation.growth_scale * growth
        seen = self.equation.family.as_observed(values, self.exposure)
        return np.where(self.observed, seen, np.nan)


def log_recent(equation: Equation, state: Array, positions: Array) -> Array:
    """The centred log of the trailing growth, with time last; zero where there is none yet."""
    trailing = equation.family.recent_size(state, positions, equation.error_model.level_window)
    return np.nan_to_num(np.log(trailing + equation.recent_offset) - equation.recent_centre)
