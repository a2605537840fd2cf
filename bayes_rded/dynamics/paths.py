"""Posterior predictive paths of the response, a few units at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.dynamics.changes import Plan
from bayes_rded.dynamics.coefficients import Coefficients
from bayes_rded.dynamics.future_covariates import FutureCovariate, Resampling, pin
from bayes_rded.dynamics.origin import Origin
from bayes_rded.dynamics.unit_scales import UnitScales
from bayes_rded.model.design import covariate, log_level
from bayes_rded.model.rows import bridge, usable_rows
from bayes_rded.posterior.result import Posterior

EXPLOSIVE = 100
"""A path is explosive once a step of it is this many times the unit's largest step so far."""
_CELLS = 2_000_000  # the size of the largest arrays
_LEAST_ROWS = 100  # also covers the tables of new units' scales


@dataclass(frozen=True, eq=False)
class Paths:
    units: Array  # their numbers in the origin's panel
    levels: list[Array]  # for each plan, draw x step after the origin x unit
    explosive: Array  # draw x unit, under any plan


def simulate_paths(
    fit: Posterior, origin: Origin, plans: Sequence[Plan], *, horizon: int, draws: int, seed: int
) -> Iterator[Paths]:
    """Every plan meets the same coefficients, shocks, drift innovations and default covariates."""
    simulator = _Simulator(fit, origin, horizon, draws, np.random.default_rng(seed))
    for start in np.unique(origin.starts).tolist():
        members = np.flatnonzero(origin.starts == start)
        rows = max(_LEAST_ROWS, origin.reach + origin.position + horizon - start)
        size = max(1, _CELLS // (rows * max(draws, origin.position)))
        for first in range(0, len(members), size):
            yield simulator.run(members[first : first + size], start, plans)


class _Simulator:
    def __init__(
        self, fit: Posterior, origin: Origin, horizon: int, draws: int, rng: np.random.Generator
    ) -> None:
        self.origin, self.horizon, self.rng, self.equation = origin, horizon, rng, fit.equation
        pooled = fit.draws.pooled()
        self.draws = pooled[np.arange(draws) * len(pooled) // draws]
        positions = range(origin.starts.min() - 1, origin.position + horizon)
        self.coefficients = Coefficients.draw(fit.equation, self.draws, positions, rng)
        self.scales = UnitScales(fit.equation, self.draws, origin, rng)
        resampling, panel = Resampling.draw(draws, horizon, rng), origin.panel
        self.futures = {
            name: FutureCovariate(values, measured, resampling[kernel.draws], rng)
            for name, values, measured in zip(
                panel.covariate_names, panel.covariates, origin.measured, strict=True
            )
            if (kernel := self.coefficients.drivers.get(name))
        }

    def run(self, units: Array, start: int, plans: Sequence[Plan]) -> Paths:
        """Paths for units that were all last seen at `start`."""
        origin, equation = self.origin, self.equation
        positions = range(start - 1, origin.position + self.horizon)
        response = origin.panel.response[units, : start + 1]
        linked = usable_rows(response, range(start - 1, start), equation.history)[:, 0]
        past = bridge(response)
        log_scale = self.scales.draw(units, self.rng)
        innovations = self._innovations((len(positions) - 1, *log_scale.shape))
        largest = np.fmax.reduce(np.abs(np.diff(past)), axis=1, initial=equation.growth_scale)
        levels, explosive = [], np.zeros(log_scale.shape, dtype=bool)
        for plan in plans:
            with np.errstate(all="ignore"):
                forcing = self._forcing(units, positions, plan)
                path = self._solve(past, positions, forcing, log_scale, linked, innovations)
                explosive |= ~(np.abs(np.diff(path, axis=1)) <= EXPLOSIVE * largest).all(axis=1)
            levels.append(path[:, -self.horizon :])
        return Paths(units, levels, explosive)

    def _innovations(self, shape: tuple[int, ...]) -> Array:
        if not self.equation.drift.student_t:
            return self.rng.standard_normal(shape)
        return self.rng.standard_t(self.draws.degrees_of_freedom[:, None], shape)

    def _forcing(self, units: Array, positions: range, plan: Plan) -> Array:
        """The drivers' terms added up: time x draw x unit."""
        origin, offset = self.origin, self.coefficients.positions.start
        first = max(0, positions.start - origin.reach)
        total = np.zeros((len(positions), len(self.draws), len(units)))
        for name, kernel in self.coefficients.drivers.items():
            future = self.futures[name].simulate(units)
            pin(future, origin.ahead[origin.panel.covariate_names.index(name), units].T)
            known = covariate(origin.panel, name)[units, first:].T
            series = np.concatenate(
                [np.broadcast_to(known, (len(future), *known.shape)), future], 1
            )
            plan.apply(name, series[:, origin.position - first :], units)
            for term, t in zip(total, positions, strict=True):
                term[kernel.draws] += kernel.apply(series, t - first, t - offset)
        return total

    def _solve(
        self,
        past: Array,
        positions: range,
        forcing: Array,
        log_scale: Array,
        linked: Array,
        innovations: Array,
    ) -> Array:
        """The levels from the last one seen on: draw x time x unit.

        `positions` begins at the last increment seen, whose residual starts the drift if it is
        `linked`; otherwise the drift starts afresh, as it does in the likelihood.
        """
        coefficients, rho = self.coefficients, self.draws.autocorrelation[:, None]
        first, window = (
            max(0, positions.start - self.origin.reach),
            self.equation.drift.level_window,
        )
        path = np.empty((len(self.draws), positions.stop + 1 - first, len(past)))
        path[:, : positions.start + 2 - first] = past[:, first:].T
        for step, t in enumerate(positions):
            row = t - first
            recent = path[:, max(0, row - window) : row + 1].swapaxes(1, 2)
            level = log_level(self.equation, recent, np.array([recent.shape[2] - 1]))[..., 0]
            scale = coefficients.drift_scale(t, level, log_scale)
            expected = path[:, row] + coefficients.growth(t, row, path) + forcing[step]
            if step == 0:
                drift = rho * (path[:, row + 1] - expected) / scale + innovations[0]
                drift = np.where(linked, drift, innovations[0] / np.sqrt(1 - rho**2))
                continue
            if step > 1:
                drift = rho * drift + innovations[step - 1]
            reached = expected + scale * drift
            path[:, row + 1] = np.where(
                np.isfinite(reached), reached, np.copysign(np.inf, path[:, row])
            )
        return path[:, positions.start + 1 - first :]
