"""What is each unit's own in a forecast: its parts, its effects, its scale and its latest noise."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.dynamics.coefficients import Coefficients
from bayes_rded.dynamics.forecasts.unlike_units import find_unlike, less, own_log_scale, own_mean
from bayes_rded.model.design import Design, log_recent
from bayes_rded.model.inputs import Inputs
from bayes_rded.model.parts import readings
from bayes_rded.model.parts.shocks import OF_GROUPS, continued
from bayes_rded.model.parts.unit_parts import RandomWalk
from bayes_rded.posterior.predictive.new_unit import UnitRows, unit_prior
from bayes_rded.posterior.predictive.state import EXTRA

_ENOUGH_ROWS = 10
# A count's own past up to which its random walk stays, as an offset; and from which it fades.
_OFFSET_OR_GROWTH = (0.75, 0.9)


@dataclass(frozen=True, eq=False)
class UnitFuture:
    """One draw of some units for each draw of the equation."""

    rest: Array  # draw x step x unit, in the data's units: all but the noise and the own effects
    effects: Mapping[str, Array]  # draw x unit: added to the curve of the driver's first feature
    log_scale: Array  # draw x unit
    noise: Array  # draw x unit: e at the last row
    linked: Array  # unit: whether that row was observed
    unlike: Array  # unit: whether it is new, and too far from the fitted units to take their mean


class UnitFutures:
    """Draws once what units share beyond the `coefficients`: the factors and the groups' shocks."""

    def __init__(self, coefficients: Coefficients, rng: np.random.Generator) -> None:
        self.coefficients, self.rng = coefficients, rng
        equation, draws, at = (
            coefficients.equation,
            coefficients.draws,
            np.array(coefficients.positions),
        )
        parts = [part.forward(equation.window, at, draws, rng) for part in equation.parts]
        for number, part in enumerate(equation.parts):
            if isinstance(part, RandomWalk) and part.fades:
                lasting = replace(part, fades=False).functions(equation.window, at)
                carried = coefficients.own[:, -1].sum(axis=1)[:, None, None]
                parts[number] += np.interp(carried, _OFFSET_OR_GROWTH, (1, 0)) * (
                    lasting - parts[number]
                )
        self._functions = np.dstack([np.zeros((len(draws), len(at), 0)), *parts])
        self._group = (draws.group_scale[:, None], draws.group_autocorrelation[:, None])
        self._group_shocks = OF_GROUPS.forward(draws, at - equation.first, rng)
        roaming = np.array([part.roaming(equation.window) for part in equation.parts])
        self._roaming = np.linalg.norm(draws.part_spread * roaming, axis=1)
        self.names = {
            equation.terms[index].name: row
            for row, index in enumerate(equation.varying)
            if draws.effect_spread[:, row].any()
        }

    def fitted_parts(self, fitted: Array, times: slice) -> Array:
        """What these units' parts add to their outcomes: draw x time x unit."""
        draws, size = self.coefficients.draws, self.coefficients.equation.growth_scale
        parts = self._functions[:, times] @ draws.unit_coefficient[:, fitted].swapaxes(1, 2)
        return size * parts

    def learn(
        self,
        panel: Panel,
        fitted: Array | None,
        seen: range,
        expected: Array,
        features: Mapping[str, Array],
    ) -> UnitFuture:
        """The `panel`'s units after their rows at the positions `seen`.

        `fitted` has their numbers in the fit, unless they are new. `expected` is their outcomes
        under the average unit's equation, and `features` those of the effects in `names`; each is
        draw x time x unit.
        """
        coefficients, rng, units = self.coefficients, self.rng, len(panel.units)
        equation, draws, size = (
            coefficients.equation,
            coefficients.draws,
            coefficients.equation.growth_scale,
        )
        inputs, past, rows = (
            Inputs(panel, equation.family),
            len(seen),
            np.array([*self.names.values()], dtype=int),
        )
        times = slice(seen.start - coefficients.positions.start, None)
        design, functions = _window_design(coefficients, panel), self._functions[:, times]
        parts, sds = unit_prior(design, draws, rows)
        effects = np.zeros((len(draws), len(rows), units))
        if fitted is not None:
            parts, effects = (
                draws.unit_coefficient[:, fitted],
                draws.unit_effect[:, rows][..., fitted],
            )
            sds = 0 * sds
        rest = functions @ parts.swapaxes(1, 2) + self._unseen_rest(
            design, seen, functions.shape[1]
        )

        stacked = np.reshape([*features.values()], (len(rows), len(draws), past, units)).swapaxes(
            0, 1
        )
        usual = np.zeros_like(effects)
        for place, index in enumerate(equation.varying[rows]):
            usual[:, place] = design.usual(index, draws.option[:, index], draws.carried)
        stacked = stacked - usual[:, :, None]
        observed = inputs.usable(seen, equation.history, equation.run_in).T
        residual = (inputs.outcomes[:, seen].T - expected) / size - rest[:, :past]
        residual -= np.einsum("dftu,dfu->dtu", stacked, effects)
        known = UnitRows(
            equation,
            draws,
            observed,
            log_recent(equation, inputs.state, np.array(seen)).T,
            coefficients.log_scale[:, times][:, :past],
            np.where(observed, residual, 0),
            functions[:, :past],
            np.nan_to_num(stacked),
            sds,
            design.group_of < 0,
            np.nan_to_num(equation.family.seen(panel)[:, seen].T),
            panel.exposures(seen).T,
            np.zeros((0, past, units)),
        )
        unlike = find_unlike(known) if fitted is None else np.zeros(units, dtype=bool)
        if unlike.any():
            mean = unlike * own_mean(known, coefficients, inputs.state.T, seen, rng)
            known, rest = less(known, mean), rest + mean
        if fitted is None:
            log_scale = own_log_scale(known, unlike, partial(self._new_scales, seen=seen), rng)
        else:
            log_scale = draws.unit_log_scale[:, fitted]
        ends = known.filter(log_scale[:, None], ends=True).ends
        state, unknown = ends[:, :, 0], np.flatnonzero(ends[:, :, 1:].any(axis=(0, 1, 2)))
        variances, axes = np.linalg.eigh(ends[:, :, 1:][..., unknown, :][..., unknown])
        scatter = np.sqrt(variances.clip(0)) * rng.standard_normal(variances.shape)
        state[..., unknown] += (axes @ scatter[..., None])[..., 0]

        count, steps = functions.shape[2], np.arange(1, functions.shape[1] - past + 1)
        shock, _, error, noise = np.moveaxis(state[..., -EXTRA:], 2, 0)
        rest = rest[:, past:] + functions[:, past:] @ state[..., :count].swapaxes(1, 2)
        if equation.groups and known.new_group.any():
            shocks = continued(shock[..., None], *self._group, steps, rng).swapaxes(1, 2)
            rest += shocks * known.new_group
        if equation.error_model.reading_error:
            rest += readings.forward(draws, error, len(steps), rng)
        effects = effects + state[..., count:-EXTRA].swapaxes(1, 2)
        rest -= np.sum(effects * usual, axis=1, keepdims=True)
        own = dict(zip(self.names, size * effects.swapaxes(0, 1), strict=True))
        return UnitFuture(size * rest, own, log_scale, noise, observed[-1], unlike)

    def _unseen_rest(self, design: Design, seen: range, times: int) -> Array:
        """Known groups' shocks, and each unit's random walk past the window: draw x time x unit."""
        equation, total = design.equation, np.zeros(())
        if equation.groups:
            shocks = self._group_shocks[:, design.group_of, -times:].swapaxes(1, 2)
            total = shocks * (design.group_of >= 0)
        if self._roaming.any():
            beyond = np.maximum(seen.start + np.arange(times) - equation.window[-1], 0)
            moves = np.sqrt(np.diff(beyond, prepend=0))[:, None] * self._roaming[:, None, None]
            moves = moves * self.rng.standard_normal((len(moves), times, len(design.group_of)))
            total = total + moves.cumsum(axis=1)
        return total

    def _new_scales(self, rows: UnitRows, seen: range) -> Array:
        """Past the window a residual also holds the error of the extended coefficients.

        So those rows count only for a unit that has too few others.
        """
        inside, observed = rows.equation.window.stop - seen.start, rows.observed.copy()
        observed[inside:] &= observed[:inside].sum(axis=0) < _ENOUGH_ROWS
        shares = self.rng.random(len(rows.draws))
        return replace(rows, observed=observed).learnt_log_scale(shares)[:, -1]


def _window_design(coefficients: Coefficients, panel: Panel) -> Design:
    """For the units' Mundlak terms and groups. The panel may end before the window does."""
    length = coefficients.equation.window.stop + 1
    missing = ((0, 0), (0, 0), (0, max(0, length - len(panel.grid))))
    padded = replace(
        panel,
        response=np.pad(panel.response, missing[1:], constant_values=np.nan),
        grid=panel.grid.resized(max(length, len(panel.grid))),
        covariates=np.pad(panel.covariates, missing, mode="edge"),
    )
    return Design.build(coefficients.equation, Inputs(padded, coefficients.equation.family))
