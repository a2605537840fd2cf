"""Update all of the drift's log scales at once, by Hamiltonian steps.

This is Hamiltonian Monte Carlo (Neal 2011). Their Fisher information is known and nearly constant,
so it serves as the mass matrix and no tuning but a step size is needed. It is an arrow: diagonal
over units, dense over the few shared coefficients (log_scale, time_log_scale, level_power).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs import kernels
from bayes_rded.model import observation
from bayes_rded.model.design import Design
from bayes_rded.model.negative_binomial import NegativeBinomial
from bayes_rded.model.parameters import LEVEL_POWER_SD, LOG_SCALE_SD, TIME_SCALE_SHAPE, Parameters

_PATH_LENGTH, _MOST_STEPS = 1.5, 16
_Target = Callable[[Parameters, bool], tuple[float, Array]]


@dataclass(frozen=True)
class _Metric:
    """Coordinates (shared, then units) in which the posterior is nearly standard normal."""

    shared_prior: Array  # precision
    unit_prior: float  # precision
    shared_root: Array  # the inverse Cholesky factor of the Schur complement
    unit_root: Array  # diagonal^-1/2, or zeros if units have no scales of their own
    coupling: Array  # shared x unit

    def displacement(self, step: Array) -> tuple[Array, Array]:
        count = len(self.shared_root)
        shared = step[:count] @ self.shared_root
        return shared, (step[count:] - shared @ self.coupling) * self.unit_root

    def gradient(self, shared: Array, units: Array) -> Array:
        units = units * self.unit_root
        return np.append(self.shared_root @ (shared - self.coupling @ units), units)


class Scales:
    def __init__(self, design: Design) -> None:
        self.design, parts, basis = design, design.equation.drift, design.equation.basis
        self._free = np.array([True, *[parts.time_scale] * basis.size, parts.level_scale])
        self._by_time = np.column_stack([np.ones(len(basis.values)), basis.values])
        self._rows = design.observed.astype(float)
        self._sums = self._summed(self._rows)

    def _summed(self, rows: Array) -> tuple[Array, Array, Array]:
        """The information, given each row's: shared x shared, shared x unit, and unit."""
        level = self.design.level / 2
        weighted = rows * level
        by_unit = np.vstack([self._by_time.T @ rows, weighted.sum(axis=0)])
        shared = block_diag(
            self._by_time.T * rows.sum(axis=1) @ self._by_time, np.sum(weighted * level)
        )
        shared[-1, :-1] = shared[:-1, -1] = weighted.sum(axis=1) @ self._by_time
        return shared[np.ix_(self._free, self._free)], by_unit[self._free], rows.sum(axis=0)

    def climb(self, draw: Parameters, residual: Array) -> None:
        """Move towards the mode by damped Fisher scoring. For the start of the warm-up only."""
        metric = self._metric(draw, residual)
        target = self._target(draw.autocorrelation, residual, metric)
        for _ in range(4):
            shared, units = metric.displacement(target(draw, False)[1])
            damping = max(1.0, np.abs(shared).max(), np.abs(units).max())
            self._move(draw, shared / damping, units / damping)

    def update(
        self, draw: Parameters, residual: Array, step_size: float, rng: np.random.Generator
    ) -> float:
        """One Hamiltonian proposal. Returns its probability of acceptance."""
        metric, trial = self._metric(draw, residual), draw.map(lambda value: value)
        target = self._target(draw.autocorrelation, residual, metric)
        before, gradient = target(trial, True)
        momentum = rng.standard_normal(len(gradient))
        before -= float(momentum @ momentum) / 2
        steps = min(_MOST_STEPS, int(np.ceil(_PATH_LENGTH / step_size)))
        step_size *= rng.uniform(0.7, 1.1)
        with np.errstate(all="ignore"):  # a diverging path ends in NaN, and is rejected
            for step in range(steps):
                momentum += step_size / 2 * gradient
                self._move(trial, *metric.displacement(step_size * momentum))
                after, gradient = target(trial, step == steps - 1)
                momentum += step_size / 2 * gradient
            gain = after - float(momentum @ momentum) / 2 - before
        acceptance = float(np.exp(min(gain, 0.0))) if np.isfinite(gain) else 0.0
        if rng.random() < acceptance:
            self._set(draw, self._shared(trial), trial.unit_log_scale)
        return acceptance

    def _shared(self, draw: Parameters) -> Array:
        return np.concatenate([[draw.log_scale], draw.time_log_scale, [draw.level_power]])

    def _set(self, draw: Parameters, shared: Array, units: Array) -> None:
        draw.log_scale, draw.time_log_scale, draw.level_power = shared[0], shared[1:-1], shared[-1]
        draw.unit_log_scale = units

    def _move(self, draw: Parameters, shared: Array, units: Array) -> None:
        values = self._shared(draw)
        values[self._free] += shared
        self._set(draw, values, draw.unit_log_scale + units)

    def _metric(self, draw: Parameters, residual: Array) -> _Metric:
        equation, (information, by_unit, counts) = self.design.equation, self._sums
        if equation.response.is_count:
            information, by_unit, counts = self._summed(_telling_share(self.design, residual) ** 2)
        per_row = 2 / (1 + 3 / draw.degrees_of_freedom)
        prior = np.zeros((len(self._free), len(self._free)))
        prior[0, 0], prior[-1, -1] = LOG_SCALE_SD**-2, LEVEL_POWER_SD**-2
        if equation.drift.time_scale:
            prior[1:-1, 1:-1] = equation.basis.precisions[TIME_SCALE_SHAPE] / draw.time_spread**2
        prior = prior[self._free][:, self._free]
        unit_prior, unit_root = 0.0, np.zeros_like(counts)
        if equation.drift.unit_scale:
            unit_prior = draw.unit_spread**-2
            unit_root = (per_row * counts + unit_prior) ** -0.5
        coupling = per_row * by_unit * unit_root
        schur = per_row * information + prior - coupling @ coupling.T
        shared_root = np.linalg.inv(np.linalg.cholesky(schur))
        return _Metric(prior, unit_prior, shared_root, unit_root, coupling)

    def _target(self, rho: float, residual: Array, metric: _Metric) -> _Target:
        """The log posterior (if `valued`) and its gradient in the metric's coordinates."""
        design, floor = self.design, self.design.equation.scale_floor
        weights = observation.row_gain(design, rho), rho * design.linked
        innovation, slope = np.empty((2, *residual.shape))

        def by_density(scale: Array, degrees: float, valued: bool) -> float:
            """Fills in `slope`, and returns the log likelihood."""
            if design.equation.response.is_count:
                counts = NegativeBinomial.at(design, residual, scale)
                slope[:] = counts.slope_in_log_variation() * (1 - floor / scale) * self._rows
                return np.vdot(counts.log_probability(), self._rows) if valued else np.nan
            kernels.scale_slopes(residual, scale, *weights, floor, degrees, innovation, slope)
            if not valued:
                return np.nan
            flat = innovation.ravel()
            value = kernels.innovation_log_kernel(flat, flat, 0.0, degrees)
            return value - np.vdot(np.log(scale), self._rows)

        def evaluate(draw: Parameters, valued: bool) -> tuple[float, Array]:
            scale = observation.drift_scale(design, draw)
            value = by_density(scale, draw.degrees_of_freedom, valued)
            shared, units = self._shared(draw)[self._free], draw.unit_log_scale
            shared_pull, unit_pull = metric.shared_prior @ shared, metric.unit_prior * units
            value -= (shared @ shared_pull + units @ unit_pull) / 2
            by_shared = np.append(
                slope.sum(axis=1) @ self._by_time, np.vdot(slope, design.level) / 2
            )
            by_units = slope.sum(axis=0) - unit_pull
            return value, metric.gradient(by_shared[self._free] - shared_pull, by_units)

        return evaluate


def _telling_share(design: Design, residual: Array) -> Array:
    """Roughly, the share of each count's variance that its scale governs (time x unit).

    It comes from Pearson's statistic, since a mass matrix may not depend on the scales themselves.
    """
    log_mean = NegativeBinomial.at(design, residual, np.ones(())).log_mean
    mean, rows = np.exp(log_mean.clip(-3, 40)), design.observed.sum(axis=0).clip(1)
    squares = np.sum((design.counts - mean) ** 2 / mean * design.observed, axis=0)
    pooled = max(1 - rows.sum() / squares.sum(), 2 / rows.sum() ** 0.5)
    own = 1 - rows / squares.clip(1e-9) - np.sqrt(2 / rows)
    return np.maximum(own, (pooled + np.median(own).clip(0)) / 2).clip(max=1) * design.observed
