"""Move all of the noise's log scales at once: by Fisher scoring, or by Hamiltonian steps.

Their Fisher information is known and nearly constant, so it also serves as the mass matrix of
Hamiltonian Monte Carlo (Neal 2011), and no tuning but a step size is needed. It is an arrow:
diagonal over units, and dense over log_scale, time_log_scale and the powers.
"""

from copy import copy
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import inverse_root, log_diagonal
from bayes_rded.model import priors
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import Parameters

_PATH_LENGTH, _MOST_STEPS = 1.5, 16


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
        self.design, parts, basis = design, design.equation.error_model, design.equation.basis
        self._free = np.array([True, *[parts.time_scale] * basis.size, parts.level_scale])
        self._free = np.append(self._free, design.doubts.any(axis=(1, 2)))
        self._by_row = np.concatenate([design.recent[None] / 2, design.doubts])  # have powers
        self._by_time = np.column_stack([np.ones(len(basis.values)), basis.values])
        self._curve_precision = basis.precisions[priors.TIME_SCALE_KERNEL]
        self._rows = design.observed.astype(float)
        self._sums = self._summed(self._rows)

    def _summed(self, rows: Array) -> tuple[Array, Array, Array]:
        """The information, given each row's: shared x shared, shared x unit, and unit."""
        weighted = rows * self._by_row
        by_unit = np.vstack([self._by_time.T @ rows, weighted.sum(axis=1)])
        cross = weighted.sum(axis=2) @ self._by_time
        own = np.sum(weighted[:, None] * self._by_row, axis=(2, 3))
        shared = np.block(
            [[self._by_time.T * rows.sum(axis=1) @ self._by_time, cross.T], [cross, own]]
        )
        return shared[np.ix_(self._free, self._free)], by_unit[self._free], rows.sum(axis=0)

    def climb(self, draw: Parameters, residuals: Array, pace: float, total: float | None) -> float:
        """One scoring step, on average over `residuals`. Returns the gain that it expects.

        `total` is the information on the scale of all rows together, where that is less than they
        would hold if their noise were known. That scale is then the caller's to move.
        """
        metric, parts = (
            self._metric(draw, residuals.mean(axis=0), total),
            self.design.equation.error_model,
        )
        slope = self._slope(draw, residuals).mean(axis=0)
        if total is not None:
            overall = slope.sum() - draw.log_scale / priors.LOG_SCALE.sd**2
            slope -= self._rows * overall / self._rows.sum()
        gradient = self._gradient(draw, slope, metric)
        shared, units = metric.displacement(gradient)
        damping = max(1.0, np.abs(shared).max(), np.abs(units).max()) / pace
        self._move(draw, shared / damping, units / damping)
        # The sds go where their posterior expects, given these values and their doubt.
        squares = self.squares(draw)
        if parts.unit_scale:
            through = metric.shared_root @ metric.coupling * metric.unit_root
            doubt = np.sum(metric.unit_root**2) + np.sum(through**2)
            draw.unit_spread = _expected_sd(len(units), squares[0] + doubt)
        if parts.time_scale:
            root = metric.shared_root[:, 1 : 1 + len(draw.time_log_scale)]
            doubt = np.vdot(root.T @ root, self._curve_precision)
            draw.time_spread = _expected_sd(root.shape[1], squares[1] + doubt)
        return float(gradient @ gradient) / 2

    def log_volume(self, draw: Parameters, residual: Array, total: float | None) -> float:
        """The log prior of the scales times their posterior's width, but for the overall scale."""
        metric, parts = self._metric(draw, residual, total), self.design.equation.error_model
        value = self._log_prior(draw, metric) + (draw.log_scale / priors.LOG_SCALE.sd) ** 2 / 2
        value += log_diagonal(metric.shared_root) + np.linalg.slogdet(metric.shared_prior)[1] / 2
        if total is not None:
            value += np.log(total) / 2
        if parts.unit_scale:
            value += np.log(metric.unit_root / draw.unit_spread).sum()
        for sd in filter(None, (draw.unit_spread, draw.time_spread)):
            value -= (
                2 * priors.SCALE_PRECISION.shape * np.log(sd) + priors.SCALE_PRECISION.rate / sd**2
            )
        return float(value)

    def squares(self, draw: Parameters) -> tuple[float, float]:
        """The sums of squares that unit_spread and time_spread scale."""
        units, curve = draw.unit_log_scale, draw.time_log_scale
        return float(units @ units), float(curve @ self._curve_precision @ curve)

    def update(
        self, draw: Parameters, residual: Array, step_size: float, rng: np.random.Generator
    ) -> float:
        """One Hamiltonian proposal. Returns its probability of acceptance."""
        metric, trial = self._metric(draw, residual), copy(draw)

        def energy() -> float:
            density = self.design.likelihood(trial, residual).log_density().sum()
            return momentum @ momentum / 2 - density - self._log_prior(trial, metric)

        gradient = self._gradient(trial, self._slope(trial, residual), metric)
        momentum = rng.standard_normal(len(gradient))
        before, steps = energy(), min(_MOST_STEPS, int(np.ceil(_PATH_LENGTH / step_size)))
        step_size *= rng.uniform(0.7, 1.1)
        with np.errstate(all="ignore"):  # a diverging path ends in NaN, and is rejected
            for _ in range(steps):
                momentum += step_size / 2 * gradient
                self._move(trial, *metric.displacement(step_size * momentum))
                gradient = self._gradient(trial, self._slope(trial, residual), metric)
                momentum += step_size / 2 * gradient
            gain = before - energy()
        acceptance = float(np.exp(min(gain, 0.0))) if np.isfinite(gain) else 0.0
        if rng.random() < acceptance:
            self._set(draw, self._shared(trial), trial.unit_log_scale)
        return acceptance

    def _shared(self, draw: Parameters) -> Array:
        powers = np.append(draw.level_power, draw.doubt_power)[: len(self._by_row)]
        return np.concatenate([[draw.log_scale], draw.time_log_scale, powers])

    def _set(self, draw: Parameters, shared: Array, units: Array) -> None:
        (draw.log_scale,), draw.time_log_scale, (draw.level_power, *powers) = np.split(
            shared, [1, self._by_time.shape[1]]
        )
        draw.doubt_power = np.array(powers) if powers else draw.doubt_power
        draw.unit_log_scale = units

    def _move(self, draw: Parameters, shared: Array, units: Array) -> None:
        values = self._shared(draw)
        values[self._free] += shared
        self._set(draw, values, draw.unit_log_scale + units)

    def _metric(self, draw: Parameters, residual: Array, total: float | None = None) -> _Metric:
        equation, (information, by_unit, counts) = self.design.equation, self._sums
        if (share := self.design.likelihood(draw, residual).telling_share()) is not None:
            information, by_unit, counts = self._summed(share**2)
        per_row = 2 / (1 + 3 / draw.degrees_of_freedom)
        if total is not None:
            per_row = min(per_row, total / counts.sum())
        sds = [priors.LEVEL_POWER.sd, *[priors.DOUBT_POWER.sd] * len(self.design.doubts)]
        curve = self._curve_precision / (draw.time_spread or 1) ** 2
        shared_prior = block_diag(priors.LOG_SCALE.sd**-2, curve, np.diag(np.array(sds) ** -2.0))
        shared_prior = shared_prior[self._free][:, self._free]
        unit_prior, unit_root = 0.0, np.zeros_like(counts)
        if equation.error_model.unit_scale:
            unit_prior = draw.unit_spread**-2
            unit_root = (per_row * counts + unit_prior) ** -0.5
        coupling = per_row * by_unit * unit_root
        shared_root = inverse_root(per_row * information + shared_prior - coupling @ coupling.T)
        return _Metric(shared_prior, unit_prior, shared_root, unit_root, coupling)

    def _slope(self, draw: Parameters, residual: Array) -> Array:
        """Of the log likelihood, in each row's exponent."""
        scale = self.design.noise_scale(draw)
        slope = self.design.likelihood(draw, residual, scale).slope_in_log_scale()
        return slope * (1 - self.design.equation.scale_floor / scale)

    def _gradient(self, draw: Parameters, slope: Array, metric: _Metric) -> Array:
        """Of the log posterior, in the metric's coordinates."""
        shared = np.append(
            slope.sum(axis=1) @ self._by_time, [np.vdot(slope, each) for each in self._by_row]
        )
        shared = shared[self._free] - metric.shared_prior @ self._shared(draw)[self._free]
        return metric.gradient(shared, slope.sum(axis=0) - metric.unit_prior * draw.unit_log_scale)

    def _log_prior(self, draw: Parameters, metric: _Metric) -> float:
        shared, units = self._shared(draw)[self._free], draw.unit_log_scale
        return -(shared @ metric.shared_prior @ shared + metric.unit_prior * units @ units) / 2


def _expected_sd(count: int, squares: float) -> float:
    precision = priors.SCALE_PRECISION.given(count, squares)
    return (precision.rate / precision.shape) ** 0.5
