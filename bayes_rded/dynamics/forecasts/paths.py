"""Posterior predictive paths of the response, a few units at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.dynamics.coefficients import Coefficients, Kernel, counted
from bayes_rded.dynamics.forecasts.autoregression import Resampling
from bayes_rded.dynamics.forecasts.common_course import draw_shares, usual_centre, without_common
from bayes_rded.dynamics.forecasts.future_covariates import future_of
from bayes_rded.dynamics.forecasts.origin import Origin
from bayes_rded.dynamics.forecasts.scenarios import Plan
from bayes_rded.dynamics.forecasts.unit_futures import UnitFuture, UnitFutures
from bayes_rded.dynamics.stepper import Reader, carried, reader, step_forward
from bayes_rded.errors import InputError
from bayes_rded.model.design import log_level
from bayes_rded.model.observation import draw_innovations
from bayes_rded.model.parameters import autoregression
from bayes_rded.model.reports import NEIGHBOURS, TIMES
from bayes_rded.model.response import counts_of
from bayes_rded.model.terms import covariate
from bayes_rded.posterior.result import Posterior

EXPLOSIVE = 100
"""A path is explosive once a step of it is this many times the unit's largest step so far."""
_Finish = Callable[[Array, int, Array, Array], Array]  # the stepper's, after the log exposure
_CELLS = 2_000_000  # the size of the largest arrays
_LEAST_ROWS = 100
_LEAST_COUNT = 10  # stands for the largest so far, in a unit that has hardly had any
_WIDEST = 1.0  # a standard deviation of gamma noise: above it, the likeliest value is zero
_READING_ROWS = 20  # from which the error of a fitted unit's last reading is learnt


@dataclass(frozen=True, eq=False)
class Paths:
    units: Array  # their numbers in the origin's panel
    levels: list[Array]  # for each plan, draw x step after the origin x unit
    explosive: Array  # draw x unit, under any plan
    outside: set[str]  # the nonlinear drivers that went beyond the values seen
    unlike: Array  # unit: as in `UnitFuture`


def simulate_paths(
    fit: Posterior, origin: Origin, plans: Sequence[Plan], *, horizon: int, draws: int, seed: int
) -> Iterator[Paths]:
    """Every plan meets the same coefficients, shocks, drift innovations and default covariates."""
    simulator = _Simulator(fit, origin, plans[-1], horizon, draws, np.random.default_rng(seed))
    for start, new in sorted(set(zip(origin.starts.tolist(), origin.fitted < 0, strict=True))):
        members = np.flatnonzero((origin.starts == start) & ((origin.fitted < 0) == new))
        rows = origin.reach + origin.position + horizon - simulator.seen(start, new=new).start
        size = max(
            1, _CELLS // (max(_LEAST_ROWS, rows * (1 + 3 * new)) * max(draws, origin.position))
        )
        for first in range(0, len(members), size):
            yield simulator.run(members[first : first + size], start, plans)


class _Simulator:
    def __init__(
        self,
        fit: Posterior,
        origin: Origin,
        baseline: Plan,
        horizon: int,
        draws: int,
        rng: np.random.Generator,
    ) -> None:
        """The `baseline`'s values set the drivers' common course; its changes do not."""
        self.origin, self.horizon, self.rng = origin, horizon, rng
        self.equation, self.design = origin.equation, fit.design
        pooled, panel = fit.draws.pooled(), origin.panel
        pooled = pooled[np.arange(draws) * len(pooled) // draws]
        shares = draw_shares(fit.design, pooled, rng)
        self.draws = without_common(self.equation, pooled, shares)
        first = self.seen(origin.starts.min(), new=origin.fitted.min() < 0).start
        positions = range(first, origin.position + horizon + 1 - self.equation.response.lead)
        self.coefficients = Coefficients.draw(self.equation, self.draws, positions, rng)
        resampling = Resampling.draw(draws, horizon, rng)
        self.futures = {
            name: future_of(panel, name, measured, resampling[kernel.draws], rng)
            for name, measured in zip(panel.covariate_names, origin.measured, strict=True)
            if (kernel := self.coefficients.drivers.get(name))
        }
        for name, kernel in self.coefficients.drivers.items():
            if name not in fit.model.shared:
                self._follow_common_course(
                    kernel, Plan(baseline.values), shares, len(fit.panel.units)
                )
        self.units = UnitFutures(self.coefficients, rng)

    def _follow_common_course(self, kernel: Kernel, plan: Plan, shares: Array, fitted: int) -> None:
        """Move a driver's centre with the units' mean, and add its share of that to the intercept.

        Units that the fit had and the forecast lacks count as standing still.
        """
        origin, term, positions = self.origin, kernel.term, self.coefficients.positions
        count, last = len(origin.panel.units), self.equation.window[-1]
        rows = np.arange(positions.start - term.reach, positions.stop)
        centre = np.repeat(term.centre_at(rows)[:, None], len(kernel.draws), axis=1)
        if later := int(np.sum(rows > last)):
            first = min(last, origin.position)
            size = _CELLS // (len(kernel.draws) * (positions.stop - first) * term.width) + 1
            for start in range(0, count, size):
                units = np.arange(start, min(start + size, count))
                sums = term.channels(self._series(term.name, units, plan, first)).sum(axis=3)
                moves = sums[..., rows[-later:] - first] - sums[..., [last - first]]
                centre[..., -later:] += moves / max(count, fitted)
        kernel.centres[:] = kernel.features(centre[..., None])[..., 0]
        apart = centre - usual_centre(self.equation, term)[:, None, None]
        common = kernel.total(kernel.features(apart[..., None]))[..., 0]
        self.coefficients.intercept[kernel.draws] += shares[kernel.draws, None] * common

    def seen(self, start: int, *, new: bool) -> range:
        """The outcomes to learn from, for units that were last seen in the row `start`."""
        equation, stop = self.equation, start + 1 - self.equation.response.lead
        recent = _READING_ROWS if equation.drift.reading_error else 1
        return range(equation.first if new else max(equation.first, stop - recent), stop)

    def run(self, units: Array, start: int, plans: Sequence[Plan]) -> Paths:
        """Paths for units that were all last seen at `start`, and are all new or all fitted."""
        origin, coefficients, response = self.origin, self.coefficients, self.equation.response
        panel = origin.panel.select_units(origin.panel.units[unit] for unit in units)
        fitted = origin.fitted[units] if origin.fitted[units[0]] >= 0 else None
        seen = self.seen(start, new=fitted is None)
        ahead = range(seen.stop, coefficients.positions.stop)
        state = response.state(panel.until(start)).T
        read = reader(self.design, state)
        future = self.units.learn(panel, fitted, seen, *self._explained(panel, state, seen, read))
        if response.is_count:
            finish = self._counting(future, ahead, state)
        else:
            finish = self._adding_noise(future, ahead)
        least = _LEAST_COUNT if response.is_count else self.equation.growth_scale
        largest = np.fmax.reduce(np.abs(response.seen(panel)), axis=1, initial=least)
        known = origin.exposure[units, ahead.start : ahead.stop - self.horizon].T
        times = self._times(ahead)
        opening, own = state[-origin.reach - 1 :], coefficients.own[:, times]
        levels, explosive, outside = [], np.zeros(future.noise.shape, dtype=bool), set[str]()
        for plan in plans:
            exposure = np.vstack([known, plan.exposure(origin, units)])
            limit = EXPLOSIVE * largest * np.maximum(exposure / origin.exposure[units, start], 1)
            with np.errstate(all="ignore"):
                forcing = coefficients.intercept[:, times, None] + future.drift
                for name, kernel in coefficients.drivers.items():
                    series = self._series(name, units, plan, max(0, start - origin.reach))
                    outside |= (
                        {name} if kernel.term.extrapolates(series[:, -self.horizon :]) else set()
                    )
                    features = self._features(kernel, series, ahead)
                    forcing[kernel.draws] += kernel.total(features, times)
                    if name in future.effects:
                        forcing[kernel.draws] += (
                            future.effects[name][kernel.draws, None] * features[:, :, 0]
                        )
                exposed = partial(finish, np.log(exposure))
                outcomes = step_forward(response, opening, own, forcing, exposed, read)
                outcomes = counts_of(outcomes, np.log(exposure)) if response.is_count else outcomes
                explosive |= ~(np.abs(outcomes) <= limit).all(axis=1)
                levels.append(
                    response.column(panel, outcomes, panel.response[:, start])[:, -self.horizon :]
                )
        return Paths(units, levels, explosive, outside, future.unlike)

    def _adding_noise(self, future: UnitFuture, ahead: range) -> _Finish:
        innovations = draw_innovations(
            self.draws.degrees_of_freedom[:, None], future.drift.swapaxes(0, 1).shape, self.rng
        )
        rho = self.draws.autocorrelation[:, None]
        innovations[0] += rho * future.noise * future.linked
        linked = np.ones((len(ahead), 1, len(future.linked)), dtype=bool)
        linked[0] = future.linked
        noise = autoregression(innovations, rho, linked)

        def finish(_: Array, step: int, outcome: Array, states: Array) -> Array:
            scale = self.coefficients.noise_scale(ahead[step], states, future.log_scale)
            return outcome + noise[step] * scale

        return finish

    def _counting(self, future: UnitFuture, ahead: range, state: Array) -> _Finish:
        """A fit takes part of an outbreak for noise, and wide gamma noise is nearly always zero.

        So that the highest rates do not get the lowest forecasts, a rate above a unit's usual one
        cannot widen its noise beyond `_WIDEST`, and a unit far above all its past has no wider.
        """
        shares = self.rng.random((len(ahead), 2, *future.noise.shape))
        levels = log_level(self.equation, state.T, np.arange(self.equation.first, len(state)))
        usual, scale = np.median(levels, axis=1), self.coefficients.noise_scale
        earlier = np.fmax.reduce(state[:-NEIGHBOURS], axis=0, initial=-np.inf)
        outbreak = np.isfinite(earlier) & (state[-1] > earlier + np.log(TIMES))

        def finish(log_exposure: Array, step: int, log_rate: Array, states: Array) -> Array:
            known = (ahead[step], states, future.log_scale)
            widest = np.where(outbreak, _WIDEST, np.maximum(scale(*known, usual), _WIDEST))
            variation = np.minimum(scale(*known), widest)
            log_mean = log_rate + log_exposure[step]
            return counted(log_mean, variation, shares[step]) - log_exposure[step]

        return finish

    def _times(self, positions: range) -> slice:
        first = self.coefficients.positions.start
        return slice(positions.start - first, positions.stop - first)

    def _features(self, kernel: Kernel, series: Array, positions: range) -> Array:
        """Centred, at these positions. `series` (draw x row x unit) ends with the forecast."""
        first = self.origin.position + self.horizon + 1 - series.shape[1]
        rows = series[:, positions.start - kernel.term.reach - first : positions.stop - first]
        centres = kernel.centres[:, self._times(positions), :, None]
        return kernel.features(kernel.term.channels(rows)) - centres

    def _explained(
        self, panel: Panel, state: Array, seen: range, read: Reader | None
    ) -> tuple[Array, dict[str, Array]]:
        """The average unit's outcomes at past positions, and the features whose effects vary."""
        coefficients, times = self.coefficients, self._times(seen)
        expected = carried(coefficients.own[:, times], state, seen, read)
        expected += coefficients.intercept[:, times, None]
        varying = {name: np.zeros_like(expected) for name in self.units.names}
        for name, kernel in coefficients.drivers.items():
            series = np.pad(covariate(panel, name).T, ((0, self.horizon), (0, 0)))
            features = self._features(kernel, series[None], seen)
            expected[kernel.draws] += kernel.total(features, times)
            if name in varying:
                varying[name][kernel.draws] = features[:, :, 0]
        return expected, varying

    def _series(self, name: str, units: Array, plan: Plan, first: int) -> Array:
        """A covariate from the position `first` on, as the model reads it: draw x row x unit."""
        origin, future = self.origin, self.futures[name]
        index = origin.panel.covariate_names.index(name)
        given = [np.pad(origin.ahead[index, units].T, ((1, 0), (0, 0)), constant_values=np.nan)]
        given += [plan.values[name][:, units]] if name in plan.values else []
        paths = future.simulate(units, given)
        known = origin.panel.covariates[index, units, first:].T
        series = np.concatenate([np.broadcast_to(known, (len(paths), *known.shape)), paths], axis=1)
        planned = series[:, -self.horizon - 1 :]
        np.copyto(planned, given[-1], where=np.isfinite(given[-1]))
        plan.change(name, planned, units)
        if name not in origin.panel.logged:
            return series
        if (series <= 0).any():
            raise InputError(
                f"The scenario takes {name!r} to zero or below, and the fit reads its logarithm. "
                "Use a smaller change, or multiply."
            )
        return np.log(series)
