"""Posterior predictive paths of the response, a few units at a time unless they are coupled."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.backlogs import NEIGHBOURS, TIMES
from bayes_rded.data.panel import Panel, offsets_at
from bayes_rded.dynamics.coefficients import Coefficients, Kernel
from bayes_rded.dynamics.feedback import Feedback
from bayes_rded.dynamics.forecasts.catching_up import catch_up, newest
from bayes_rded.dynamics.forecasts.common_course import draw_shares, without_common
from bayes_rded.dynamics.forecasts.driver_paths import DriverPaths, blocks
from bayes_rded.dynamics.forecasts.origin import Origin
from bayes_rded.dynamics.forecasts.scenarios import Plan
from bayes_rded.dynamics.forecasts.unit_futures import UnitFuture, UnitFutures
from bayes_rded.model.derived_terms import NeighbourMean
from bayes_rded.model.design import log_recent
from bayes_rded.model.families.discrete import Discrete
from bayes_rded.model.inputs import Inputs
from bayes_rded.model.parts import noise
from bayes_rded.model.stepper import carried, ceiling, reader, step_forward
from bayes_rded.model.terms import Driver
from bayes_rded.posterior.result import Posterior

EXPLOSIVE = 100
"""A path is explosive once a step of it is this many times the unit's largest step so far."""
_Finish = Callable[[Array, int, Array, Array], Array]  # the stepper's, after the exposure
_LEAST_ROWS = 100
_WIDEST = 1.0  # a standard deviation of gamma noise: above it, the likeliest value is zero
_READING_ROWS = 20  # from which the error of a fitted unit's last reading is learnt


@dataclass(frozen=True, eq=False)
class Paths:
    units: Array  # their numbers in the origin's panel
    responses: list[Array]  # for each plan, draw x step after the origin x unit
    explosive: Array  # draw x unit, under any plan
    outside: set[str]  # the nonlinear drivers that went beyond the values seen
    unlike: Array  # unit: as in `UnitFuture`


def simulate_paths(
    fit: Posterior, origin: Origin, plans: Sequence[Plan], *, horizon: int, draws: int, seed: int
) -> Iterator[Paths]:
    """Every plan meets the same coefficients, shocks, innovations and default covariates."""
    simulator = _Simulator(fit, origin, plans[-1], horizon, draws, np.random.default_rng(seed))
    together = []
    for start, new in sorted(set(zip(origin.starts.tolist(), origin.fitted < 0, strict=True))):
        members = np.flatnonzero((origin.starts == start) & ((origin.fitted < 0) == new))
        rows = origin.reach + origin.position + horizon - simulator.seen(start, new=new).start
        cells = max(_LEAST_ROWS, rows * (1 + 3 * new)) * max(draws, origin.position)
        for units in blocks(members, cells):
            together.append(simulator.cohort(units, start))
            if not origin.equation.of_kind(NeighbourMean):
                yield from simulator.run([together.pop()], plans)
    if together:
        yield from simulator.run(together, plans)


@dataclass(frozen=True, eq=False)
class _Cohort:
    """Units that were all last seen at `start`, and are all new or all fitted."""

    units: Array
    start: int
    panel: Panel
    state: Array  # position x unit
    ahead: range
    future: UnitFuture
    finish: _Finish

    def effects(self, kernel: Kernel) -> Array:
        """What the units add to the curve of its first feature: its draws x unit."""
        own = self.future.effects.get(kernel.term.name) if isinstance(kernel.term, Driver) else None
        return np.zeros((len(kernel.draws), len(self.units))) if own is None else own[kernel.draws]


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
        pooled = fit.draws.pooled()
        pooled = pooled[np.arange(draws) * len(pooled) // draws]
        shares = draw_shares(fit.design, pooled, rng)
        self.draws = without_common(self.equation, pooled, shares)
        first = self.seen(origin.starts.min(), new=origin.fitted.min() < 0).start
        late = newest(self.equation, origin.position)
        first = min(first, late.start)
        positions = range(first, origin.position + horizon + 1 - self.equation.family.lead)
        self.coefficients = Coefficients.draw(self.equation, self.draws, positions, rng)
        self.drivers = DriverPaths(self.coefficients, origin, horizon, rng)
        for kernel in self.coefficients.kernels:
            if not kernel.term.feeds_back and not {*kernel.term.columns} <= {*fit.model.shared}:
                course = Plan(baseline.values), shares, len(fit.panel.units)
                self.drivers.follow_common_course(kernel, *course)
        self.units = UnitFutures(self.coefficients, rng)
        if len(late) and len(units := np.flatnonzero(origin.fitted >= 0)):
            self._catch_up(units, late)

    def _catch_up(self, units: Array, late: range) -> None:
        origin, times = self.origin, self.coefficients.times(late)
        panel = origin.panel.select_units(origin.panel.units[unit] for unit in units)
        expected, _ = self._explained(units, origin.state[units].T, late)
        rest = expected - self.coefficients.intercept[:, times, None]
        rest += self.units.fitted_parts(origin.fitted[units], times)
        catch_up(self.coefficients, panel, late, rest, self.rng)

    def seen(self, start: int, *, new: bool) -> range:
        """The outcomes to learn from, for units that were last seen in the row `start`."""
        equation, stop = self.equation, start + 1 - self.equation.family.lead
        recent = _READING_ROWS if equation.error_model.reading_error else 1
        return range(equation.first if new else max(equation.first, stop - recent), stop)

    def cohort(self, units: Array, start: int) -> _Cohort:
        origin, family = self.origin, self.equation.family
        panel = origin.panel.select_units(origin.panel.units[unit] for unit in units)
        fitted = origin.fitted[units] if origin.fitted[units[0]] >= 0 else None
        seen = self.seen(start, new=fitted is None)
        ahead = range(seen.stop, self.coefficients.positions.stop)
        state = origin.state[units, : start + 2 - family.lead].T
        future = self.units.learn(panel, fitted, seen, *self._explained(units, state, seen))
        if isinstance(family, Discrete):
            finish = self._counting(family, future, ahead, state)
        else:
            finish = self._adding_noise(future, ahead)
        return _Cohort(units, start, panel, state, ahead, future, finish)

    def run(self, cohorts: list[_Cohort], plans: Sequence[Plan]) -> Iterator[Paths]:
        """The paths of some cohorts, which take each step together."""
        origin, family, outside = self.origin, self.equation.family, set[str]()
        least = family.least_step or self.equation.growth_scale
        with np.errstate(all="ignore"):
            by_plan = [self._outcomes(cohorts, plan, outside) for plan in plans]
        for cohort, *outcomes in zip(cohorts, *by_plan, strict=True):
            panel, responses, explosive = (
                cohort.panel,
                [],
                np.zeros(cohort.future.noise.shape, bool),
            )
            largest = np.fmax.reduce(np.abs(family.seen(panel)), axis=1, initial=least)
            for plan, (values, predictors) in zip(plans, outcomes, strict=True):
                exposure = self._exposure(cohort, plan)
                grown = np.maximum(exposure / origin.exposure[cohort.units, cohort.start], 1)
                with np.errstate(all="ignore"):
                    values = family.forecast(values, predictors, exposure)
                    explosive |= ~(np.abs(values) <= EXPLOSIVE * largest * grown).all(axis=1)
                    if family.lead:  # from the last visit itself
                        values[:, 0] *= 1 - offsets_at(panel, [cohort.start])[:, 0]
                    column = family.column(panel, values, panel.response[:, cohort.start])
                responses.append(column[:, -self.horizon :])
            yield Paths(cohort.units, responses, explosive, outside, cohort.future.unlike)

    def _exposure(self, cohort: _Cohort, plan: Plan) -> Array:
        known = self.origin.exposure[
            cohort.units, cohort.ahead.start : cohort.ahead.stop - self.horizon
        ]
        return np.vstack([known.T, plan.exposure(self.origin, cohort.units)])

    def _outcomes(
        self, cohorts: list[_Cohort], plan: Plan, outside: set[str]
    ) -> list[tuple[Array, Array]]:
        """Each cohort's and their predictors, from its own start. Until then it is as seen."""
        family, ahead = self.equation.family, max((c.ahead for c in cohorts), key=len)
        waits = [len(ahead) - len(cohort.ahead) for cohort in cohorts]
        ends = np.cumsum([0, *(len(cohort.units) for cohort in cohorts)])
        places = [slice(first, stop) for first, stop in pairwise(ends)]
        known = pd.concat([pd.DataFrame(cohort.state) for cohort in cohorts], axis=1)
        state = (known.ffill().bfill() if any(waits) else known).to_numpy()
        forcing = np.zeros((len(self.draws), len(ahead), ends[-1]))
        for cohort, wait, place in zip(cohorts, waits, places, strict=True):
            forcing[:, wait:, place] = self._forcing(cohort, plan, outside)
        feedbacks = list(self._feedbacks(cohorts, plan, state))
        sizes = [self._exposure(cohort, plan) for cohort in cohorts]
        predictors = np.empty_like(forcing)

        def finish(step: int, outcome: Array, states: Array) -> Array:
            for each in feedbacks:
                each.add_to(outcome, ahead[step], states)
            predictors[:, step] = outcome
            for cohort, wait, place, size in zip(cohorts, waits, places, sizes, strict=True):
                if step < wait:
                    before, after = state[ahead[step] : ahead[step] + 2, place]
                    outcome[:, place] = after - family.carry * before
                else:
                    own = outcome[:, place], states[..., place]
                    outcome[:, place] = cohort.finish(size, step - wait, *own)
            return outcome

        opening = state[: ahead.start + 1][-self.origin.reach - 1 :]
        weights, read = (
            self.coefficients.own[:, self.coefficients.times(ahead)],
            reader(self.design, state),
        )
        outcomes = step_forward(family, opening, weights, forcing, finish, read)
        own = [np.s_[:, wait:, place] for wait, place in zip(waits, places, strict=True)]
        return [(outcomes[each], predictors[each]) for each in own]

    def _forcing(self, cohort: _Cohort, plan: Plan, outside: set[str]) -> Array:
        """All that does not depend on the path. Drivers that extrapolate are added to `outside`."""
        times, first = (
            self.coefficients.times(cohort.ahead),
            max(0, cohort.start - self.origin.reach),
        )
        forcing = self.coefficients.intercept[:, times, None] + cohort.future.rest
        for kernel in (k for k in self.coefficients.kernels if not k.term.feeds_back):
            source = self.drivers.source(kernel, cohort.units, plan, first)
            if kernel.term.extrapolates(source[..., -self.horizon :, :]):
                outside.add(kernel.term.name)
            features = self.drivers.features(kernel, source, cohort.ahead)
            gain = kernel.gain(self.origin.fitted[cohort.units])
            forcing[kernel.draws] += gain * kernel.total(features, times)
            forcing[kernel.draws] += cohort.effects(kernel)[:, None] * features[:, :, 0]
        return forcing

    def _feedbacks(self, cohorts: list[_Cohort], plan: Plan, state: Array) -> Iterator[Feedback]:
        origin, units = self.origin, np.concatenate([cohort.units for cohort in cohorts])
        first = max(0, min(cohort.start for cohort in cohorts) - origin.reach)
        for kernel in (k for k in self.coefficients.kernels if k.term.feeds_back):
            panel = origin.panel.select_units(origin.panel.units[unit] for unit in units)
            yield Feedback(
                kernel,
                self.coefficients.positions.start,
                kernel.term.reader(Inputs(panel, self.equation.family)),
                self.drivers.columns(kernel, units, plan, first),
                first,
                np.hstack([cohort.effects(kernel) for cohort in cohorts]),
                ceiling(self.design, state),
            )

    def _adding_noise(self, future: UnitFuture, ahead: range) -> _Finish:
        innovations = noise.draw_innovations(
            self.draws.degrees_of_freedom[:, None], future.rest.swapaxes(0, 1).shape, self.rng
        )
        rho = self.draws.autocorrelation[:, None]
        innovations[0] += rho * future.noise * future.linked
        linked = np.ones((len(ahead), 1, len(future.linked)), dtype=bool)
        linked[0] = future.linked
        standard = noise.forward(innovations, rho, linked)

        def finish(_: Array, step: int, outcome: Array, states: Array) -> Array:
            scale = self.coefficients.noise_scale(ahead[step], states, future.log_scale)
            return outcome + standard[step] * scale

        return finish

    def _counting(
        self, family: Discrete, future: UnitFuture, ahead: range, state: Array
    ) -> _Finish:
        """A fit takes part of an outbreak for noise, and wide gamma noise is nearly always zero.

        So that the highest rates do not get the lowest forecasts, a rate above a unit's usual one
        cannot widen its noise beyond `_WIDEST`, and a unit far above all its past has no wider.
        """
        shares = self.rng.random((len(ahead), 2, *future.noise.shape))
        recent = log_recent(self.equation, state.T, np.arange(self.equation.first, len(state)))
        usual, scale = np.median(recent, axis=1), self.coefficients.noise_scale
        earlier = np.fmax.reduce(state[:-NEIGHBOURS], axis=0, initial=-np.inf)
        outbreak = np.isfinite(earlier) & (state[-1] > earlier + np.log(TIMES))

        def finish(exposure: Array, step: int, predictor: Array, states: Array) -> Array:
            known = (ahead[step], states, future.log_scale)
            widest = np.where(outbreak, _WIDEST, np.maximum(scale(*known, usual), _WIDEST))
            variation = np.minimum(scale(*known), widest)
            seen = family.observe_at(predictor, variation, exposure[step], shares[step])
            return family.as_outcomes(seen, exposure[step])

        return finish

    def _explained(self, units: Array, state: Array, seen: range) -> tuple[Array, dict[str, Array]]:
        """The average unit's outcomes at past positions, and the features whose effects vary."""
        coefficients, times = self.coefficients, self.coefficients.times(seen)
        expected = carried(coefficients.own[:, times], state, seen, reader(self.design, state))
        expected += coefficients.intercept[:, times, None]
        varying = {name: np.zeros_like(expected) for name in self.units.names}
        for kernel in coefficients.kernels:
            features = self.drivers.past_features(kernel, units, seen)
            gain = kernel.gain(self.origin.fitted[units])
            expected[kernel.draws] += gain * kernel.total(features, times)
            if isinstance(kernel.term, Driver) and kernel.term.name in varying:
                varying[kernel.term.name][kernel.draws] = features[:, :, 0]
        return expected, varying
