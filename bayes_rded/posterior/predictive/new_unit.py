"""Learn a unit from its own rows, given a draw of all that units share.

Prediction, cross-validation and forecasts all come here. The unit's coefficients and reading errors
are filtered. Its log scale u is N(0, unit_spread^2): integrated out for a score, and tabulated on a
grid otherwise. A fitted unit goes the same way, with less left to learn.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import logsumexp

from bayes_rded.arrays import Array
from bayes_rded.model.design import Design
from bayes_rded.model.equation import Equation
from bayes_rded.model.families.discrete import Discrete
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.parts.noise import doubted, row_gain
from bayes_rded.posterior.predictive.state import EXTRA

_NODES, _WEIGHTS = hermegauss(9)
_DIFFERENCE = 0.02  # the step of the finite differences that lead to the mode
_MOST_STEPS = 60
# In prior standard deviations: close where most units lie, and out to any that may turn up.
_KNOTS = np.linspace(-3.3, 3.3, 67)
_GRID, _GRID_WIDTHS = np.sinh(_KNOTS), np.cosh(_KNOTS)
_ANCHORS = 8  # the draws at which u is tabulated
_CHUNK = 50  # draws whose rows are held at once


class Filtered(NamedTuple):
    """Each row given the unit's earlier ones. The axes are run x time x unit."""

    log_density: Array
    centre: Array  # of the residual
    variance: Array  # of the centre
    scale: Array  # of the innovation
    ends: Array  # run x unit x (1 + state) x state: the last state's mean above its covariance


@dataclass(frozen=True, eq=False)
class UnitRows:
    """Some units' consecutive rows, standardised, under each of several draws."""

    equation: Equation
    draws: Parameters
    observed: Array  # time x unit
    recent: Array  # time x unit
    over_time: Array  # draw x time: the log scale that units share
    residual: Array  # draw x time x unit: less all that is known or expected
    functions: Array  # draw x time x function
    features: Array  # draw x feature x time x unit: those of effects that may vary
    sds: Array  # draw x unit x (function, then feature); zero where known
    new_group: Array  # unit: whether its group's shocks are unknown
    seen: Array  # time x unit: as in `Design`
    exposure: Array  # time x unit
    doubts: Array  # doubt x time x unit

    @classmethod
    def of(
        cls, design: Design, draws: Parameters, *, new: bool, shared: Array | None = None
    ) -> "UnitRows":
        """Over the window. Units that are not `new` are the draws' own.

        `shared` (draw x time x unit) stands in for the draws' terms, shocks and Mundlak terms.
        """
        equation, each = design.equation, [draws[index] for index in range(len(draws))]
        rows = np.flatnonzero(draws.effect_spread.any(axis=0) & new)
        functions = np.array([equation.functions(draw) for draw in each])
        features = np.zeros((len(each), len(rows), *design.growth.shape))
        for draw, values in zip(each, features if len(rows) else (), strict=False):
            values[draw.effect_spread[rows] > 0] = design.varied_features(draw)
        expected, sds = unit_prior(design, draws, rows)
        if shared is None:
            shared = np.array([design.fitted(draw) + design.shocks(draw) for draw in each])
            if new:
                shared += functions @ expected.swapaxes(1, 2)
            else:
                shared += [design.random_effects(draw) for draw in each]
        return cls(
            equation,
            draws,
            design.observed,
            design.recent,
            np.array([equation.noise.over_time(draw) for draw in each]),
            design.growth - shared,
            functions,
            features,
            sds * new,
            design.group_of < 0,
            design.seen,
            design.exposure,
            design.doubts,
        )

    def __getitem__(self, draws: slice) -> "UnitRows":
        names = ("draws", "over_time", "residual", "functions", "features", "sds")
        return replace(self, **{name: getattr(self, name)[draws] for name in names})

    @cached_property
    def linked(self) -> Array:
        return self.observed & np.pad(self.observed[:-1], ((1, 0), (0, 0)))

    @cached_property
    def _shared(self) -> Array:
        """The part of the noise's exponent that no unit's own scale is in."""
        return self.over_time[..., None] + doubted(self.draws, self.doubts)

    @cached_property
    def _nodes(self) -> Array:
        from bayes_rded.posterior.predictive.filtering import weight_nodes

        return weight_nodes(self.draws.degrees_of_freedom)

    def filter(self, log_scale: Array, *, ends: bool = False) -> Filtered:
        """At these u: run x (time or 1) x unit, with a run for each draw, or any number for one.

        Where u changes over time, each row's own also scales the noise that it inherits.
        """
        from bayes_rded.posterior.predictive.filtering import (
            run_filter,  # loads the compiler, so only now
        )

        draws, (runs, _, units) = self.draws, log_scale.shape
        rho, power = draws.autocorrelation[:, None, None], draws.level_power[:, None, None]
        over_time, shape = self._shared, (runs, *self.observed.shape)
        scale = self.equation.noise.scale_at(over_time, log_scale, power, self.recent)
        carry, gain = rho * self.linked * np.ones(shape), row_gain(self, rho)
        if log_scale.shape[1] > 1:
            before = (over_time[:, :-1], log_scale[:, 1:], power, self.recent[:-1])
            carry[:, 1:] *= scale[:, :-1] / self.equation.noise.scale_at(*before)
        group = np.column_stack([draws.group_scale, draws.group_autocorrelation])
        given = (
            *(self.residual, self.observed[None], scale, gain, carry),
            *(
                self.functions,
                self.features,
                self.sds,
                group[:, None] * self.new_group[:, None],
            ),
            *(draws.reading_scale, draws.degrees_of_freedom, self._nodes),
        )
        size = self.sds.shape[2] + EXTRA
        out, last = np.zeros((3, *shape)), np.zeros((runs * ends, units, size + 1, size))
        family, unit_size = self.equation.family, float(self.equation.growth_scale)
        forms, events, ways = np.zeros((1, 0, 0, 0)), np.zeros((0, 0)), 0.0
        if isinstance(family, Discrete):
            events = np.ascontiguousarray(self.seen)
            form = family.form(events, self.exposure, unit_size * scale)
            forms = np.stack(np.broadcast_arrays(*form, scale)[:2], axis=1)
            ways = family.ways(events, form.failures) * self.observed
        each = (_for_each(values, runs) for values in (*given, forms))
        run_filter(*each, events, unit_size, out, last)
        out[0] += ways
        return Filtered(out[0], out[1], out[2], scale / np.where(self.observed, gain, 1), last)

    def one_step(self, log_scale: Array) -> tuple[Array, Array, Array]:
        """The centre, variance and scale of `filter`, uncompiled if there is nothing to learn."""
        draws = self.draws
        grouped = draws.group_scale.any() and self.new_group.any()
        if grouped or self.sds.any() or draws.reading_scale.any() or log_scale.shape[1] > 1:
            return self.filter(log_scale)[1:4]
        rho, power = draws.autocorrelation[:, None, None], draws.level_power[:, None, None]
        scale = self.equation.noise.scale_at(self._shared, log_scale, power, self.recent)
        centre = rho * self.linked * scale * np.roll(self.residual / scale, 1, axis=1)
        return (
            centre,
            np.zeros_like(centre),
            scale / np.where(self.observed, row_gain(self, rho), 1),
        )

    def learnt_log_scale(self, shares: Array) -> Array:
        """For each draw, its quantile `shares` of u given the rows before each time, and given all.

        The axes are draw x time + 1 x unit. The posterior is tabulated at a few anchor draws, and
        corrected for the difference in the scale that units share.
        """
        count, (times, units) = len(self.draws), self.observed.shape
        result = np.zeros((count, times + 1, units))
        shared = self.over_time.mean(axis=1)
        learnt = 1 - 1 / (1 + np.pad(self.observed.cumsum(axis=0), ((1, 0), (0, 0))))
        for members in np.array_split(np.arange(count), min(_ANCHORS, count)):
            anchor = members[len(members) // 2]
            if not (grid := self.draws.unit_spread[anchor] * _GRID).any():
                break
            rows = self[anchor : anchor + 1].filter(np.tile(grid[:, None, None], units)).log_density
            log_weight = np.pad(rows.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
            log_weight += (np.log(_GRID_WIDTHS) - _GRID**2 / 2)[:, None, None]
            below = np.exp(log_weight - log_weight.max(axis=0)).cumsum(axis=0)
            for draw in members:
                result[draw] = grid[(below < shares[draw] * below[-1]).sum(axis=0)]
                result[draw] += learnt * (shared[anchor] - shared[draw])
        return result


def _for_each(values: Array, runs: int) -> Array:
    """One type for the compiled code, whatever the layout that the values come in."""
    return np.array(np.broadcast_to(values, (runs, *values.shape[1:])), dtype=float, order="C")


def unit_prior(design: Design, draws: Parameters, rows: Array) -> tuple[Array, Array]:
    """New units' expected coefficients, and their sds followed by those of some effects.

    The axes are draw x unit x coefficient. A unit with no row in the window has no Mundlak terms to
    go by.
    """
    seen, owner = np.any(design.observed.T, axis=1, keepdims=True), design.equation.part_of_function
    expected = np.einsum("ukd,nd->nuk", design.mundlak, draws.mundlak_coefficient) * seen
    parts = np.hypot(
        draws.part_spread[:, None, owner], draws.mundlak_spread[:, None, owner] * ~seen
    )
    effects = np.repeat(draws.effect_spread[:, None, rows], len(seen), axis=1)
    return expected, np.dstack([parts, effects])


def as_left_out(design: Design, units: Array, *, together: bool = False) -> Design:
    """The design, in which a unit has no group if no other unit tells of that group's shocks.

    Those of `units` do not tell, if they were left out `together`.
    """
    groups, telling = design.group_of, design.observed.sum(axis=0) > 0
    telling[units] &= not together
    others = np.bincount(groups[telling] + 1, minlength=groups.max() + 2)[groups + 1] - telling
    return replace(design, group_of=np.where(others > 0, groups, -1))


def unit_log_likelihood(
    design: Design,
    draws: Parameters,
    units: Array,
    *,
    together: bool = False,
    shared: Array | None = None,
) -> Array:
    """log p(a unit's outcomes | draw), with all that is its own integrated out: draw x unit.

    It is a density in the data's own units, so models that scale them differently can be compared.
    A group's shocks are the unit's own where `as_left_out` says so. `shared` is as for
    `UnitRows.of`.
    """
    design = as_left_out(design, units, together=together)
    blocks, end = [], 0
    for block in design.blocks(units):
        places, end = slice(end, end + len(block)), end + len(block)
        part = design.of_units(block)
        values, mode = np.empty((len(draws), len(block))), np.zeros(len(block))
        for index in range(len(draws)):
            if not index % _CHUNK:
                some = slice(index, index + _CHUNK)
                given = None if shared is None else shared[some, :, places]
                chunk = UnitRows.of(part, draws[some], new=True, shared=given)
            rows = chunk[index % _CHUNK : index % _CHUNK + 1]

            def density(log_scale: Array, rows: UnitRows = rows) -> Array:
                return rows.filter(log_scale[:, None]).log_density

            if design.equation.error_model.unit_scale:
                values[index], mode = _integrate(density, draws.unit_spread[index], mode)
            else:
                values[index] = density(mode[None])[0].sum(axis=0)
        size = design.growth_scale if design.equation.family.additive else 1
        blocks.append(values - part.observed.sum(axis=0) * np.log(size))
    return np.concatenate(blocks, axis=1)


def _integrate(density: Callable[[Array], Array], sd: float, mode: Array) -> tuple[Array, Array]:
    """Each unit's log integral and the mode of its integrand, from a guess at the mode.

    The integrand narrows as a series grows, so the Gauss-Hermite nodes follow its mode and
    curvature; nodes placed over the prior would step over it.
    """

    def log_joint(log_scale: Array) -> Array:
        return density(log_scale).sum(axis=1) - (log_scale / sd) ** 2 / 2 - np.log(sd)

    longest, previous = np.ones_like(mode), np.zeros_like(mode)
    for _ in range(_MOST_STEPS):
        left, middle, right = log_joint(mode + _DIFFERENCE * np.array([[-1], [0], [1]]))
        curvature = np.maximum((2 * middle - left - right) / _DIFFERENCE**2, sd**-2)
        step = (right - left) / (2 * _DIFFERENCE * curvature)
        longest = np.where(step * previous < 0, longest / 2, longest)
        mode, previous = mode + np.clip(step, -longest, longest), step
        if np.all(np.abs(step) < np.minimum(curvature**-0.5, 0.1)):
            break
    width = curvature**-0.5
    log_weights = np.log(_WEIGHTS / _WEIGHTS.sum()) + _NODES**2 / 2
    values = log_joint(mode + width * _NODES[:, None]) + log_weights[:, None]
    return logsumexp(values, axis=0) + np.log(width), mode
