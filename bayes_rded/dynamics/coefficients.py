"""The drawn equations in the data's own units, at times inside the window and after it.

    X(t+1) - X(t) = intercept(t) + sum over kernels and s of weights(t, s) * series(t - lag - s)
                    + drift(t)

The intercept takes in the periodic terms, the shocks and all centring constants.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model.equation import Equation, Term
from bayes_rded.model.parameters import TIME_SCALE_SHAPE, Parameters


@dataclass(frozen=True, eq=False)
class Kernel:
    """The weights on one column's past, in the draws that include it."""

    draws: Array  # the numbers of those draws
    lag: Array  # draw
    weights: Array  # draw x time x s

    @property
    def backs(self) -> Array:
        """How many steps back each weight looks: draw x s."""
        return self.lag[:, None] + np.arange(self.weights.shape[2])

    def apply(self, series: Array, row: int, time: int) -> Array:
        """The term (draw x unit) at `time`, which is `row` of `series` ([draw x] row x unit)."""
        series = np.broadcast_to(series, (len(self.draws), *series.shape[-2:]))
        past = series[np.arange(len(self.draws))[:, None], row - self.backs]
        return (self.weights[:, time, None] @ past)[:, 0]


@dataclass(frozen=True, eq=False)
class Coefficients:
    equation: Equation
    draws: Parameters
    positions: range
    intercept: Array  # draw x time
    log_scale: Array  # draw x time: the part of the drift's log scale that units share
    own: Kernel | None
    drivers: Mapping[str, Kernel]

    @classmethod
    def draw(
        cls, equation: Equation, draws: Parameters, positions: range, rng: np.random.Generator
    ) -> "Coefficients":
        """Each draw's equation at `positions`, with one random continuation past the window."""
        curves = _Curves(equation, positions, rng)
        at = np.array(positions)
        intercept = _shocks(equation, draws, positions, rng)
        own, drivers = None, {}
        for index, term in enumerate(equation.terms):
            present = draws.amplitude[:, index] >= 0
            used = np.flatnonzero(present | (term.role != "driver"))
            if not len(used):
                continue
            values = curves.extend(
                draws.coefficient[used, equation.features[index]],
                term.amplitudes[draws.amplitude[used, index]] * present[used],
                draws.shape[used, index],
            )
            if term.role in ("intercept", "periodic"):
                intercept += np.sum(values * term.shared_features(at), axis=2)
                continue
            kernel = Kernel(used, term.lags[draws.option[used, index]], values @ term.filters)
            centre = _centre(equation, term, kernel, at, draws.shock_autocorrelation[used])
            intercept[used] -= np.sum(kernel.weights * centre, axis=2)
            weights = equation.growth_scale * kernel.weights
            if term.role == "driver":
                drivers[term.name] = replace(kernel, weights=weights)
            else:  # the parts of a distributed own past share their lag
                own = replace(kernel, weights=weights if own is None else weights + own.weights)
        shape = np.full(len(draws), TIME_SCALE_SHAPE)
        over_time = curves.extend(draws.time_log_scale[:, None], draws.time_spread, shape)[..., 0]
        intercept = equation.growth_centre + equation.growth_scale * intercept
        log_scale = draws.log_scale[:, None] + over_time
        return cls(equation, draws, positions, intercept, log_scale, own, drivers)

    def growth(
        self, position: int, row: int, response: Array, covariates: Iterable[tuple[str, Array]] = ()
    ) -> Array:
        """The growth less the drift (draw x unit) at `position`, which is each series' `row`."""
        time = position - self.positions.start
        total = np.repeat(self.intercept[:, time, None], response.shape[-1], axis=1)
        if self.own is not None:
            total += self.own.apply(response, row, time)
        for name, series in covariates:
            total[self.drivers[name].draws] += self.drivers[name].apply(series, row, time)
        return total

    def drift_scale(self, position: int, level: Array, unit_log_scale: Array | float) -> Array:
        """The drift's scale (draw x unit) at a centred log of the trailing growth."""
        shared = self.log_scale[:, position - self.positions.start, None]
        exponent = shared + unit_log_scale + self.draws.level_power[:, None] / 2 * level
        return self.equation.growth_scale * (self.equation.scale_floor + np.exp(exponent))


class _Curves:
    def __init__(self, equation: Equation, positions: range, rng: np.random.Generator) -> None:
        window, basis = equation.window, equation.basis
        self._rng = rng
        self._inside = basis.values[positions.start - window.start : positions.stop - window.start]
        self._steps = len(positions) - len(self._inside)
        self._after = [
            [part[-self._steps :] for part in basis.continuation(positions.stop - window.stop, s)]
            for s in range(len(basis.shapes) if self._steps else 0)
        ]

    def extend(self, coefficient: Array, amplitude: Array, shape: Array) -> Array:
        """Curves (draw x time x feature) from coefficients (draw x feature x basis)."""
        after = np.empty((*coefficient.shape[:2], self._steps))
        for number, (gain, root) in enumerate(self._after):
            mine = shape == number
            noise = self._rng.standard_normal((mine.sum(), coefficient.shape[1], root.shape[1]))
            after[mine] = coefficient[mine] @ gain.T + amplitude[mine, None, None] * noise @ root.T
        return np.concatenate([coefficient @ self._inside.T, after], axis=2).swapaxes(1, 2)


def _shocks(
    equation: Equation, draws: Parameters, positions: range, rng: np.random.Generator
) -> Array:
    phi, shocks = draws.shock_autocorrelation, list(draws.shock.T)
    for _ in range(positions.stop - equation.window.stop):
        noise = draws.shock_scale * np.sqrt(1 - phi**2) * rng.standard_normal(len(draws))
        shocks.append(phi * shocks[-1] + noise)
    return np.array(shocks)[np.array(positions) - equation.first].T


def _centre(equation: Equation, term: Term, kernel: Kernel, at: Array, phi: Array) -> Array:
    """What is subtracted from the series under each weight: draw x time x s.

    The own past's centre is a straight line. A driver's is the units' mean, whose smooth part the
    intercept has absorbed and whose rough part the shocks have. So past the window it goes from
    its last value to its smooth end value, as fast as the last shock dies away.
    """
    backs = kernel.backs[:, None]
    if term.role == "own":
        slope = (term.centre[-1] - term.centre[0]) / (len(term.centre) - 1)
        return term.centre[0] + slope * (at[:, None] - backs)
    window, basis = np.array(equation.window), equation.basis.values
    lagged = term.centre[window[:, None] - np.arange(term.reach + 1)]
    smooth_end = (basis[-1] @ np.linalg.pinv(basis) @ (lagged - lagged[-1]) + lagged[-1])[backs]
    held = term.centre[np.minimum(at, window[-1])[:, None] - backs]
    remaining = phi[:, None] ** np.maximum(at - window[-1], 0)
    return smooth_end + remaining[..., None] * (held - smooth_end)
