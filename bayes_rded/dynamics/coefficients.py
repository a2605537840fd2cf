"""The drawn equations in the data's own units, at times inside the window and after it.

    outcome(t) = intercept(t) + sum_s own(t, s) S(t - s) + the drivers' kernels + Z(t)

The intercept takes in the cycles, the shocks and the centring of the own past.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayes_rded.arrays import Array
from bayes_rded.model.design import log_recent
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.parts.shocks import OF_ALL
from bayes_rded.model.priors import TIME_SCALE_KERNEL
from bayes_rded.model.terms import Cycle, Lagged, OwnPast


@dataclass(frozen=True, eq=False)
class Kernel:
    """A term that reads a column's past, in the draws that include it."""

    term: Lagged
    draws: Array  # the numbers of those draws
    curves: Array  # draw x time x row, for the rows of `Equation.pieces`
    taps: Array  # draw x row x s
    centres: Array  # draw x time x row: what centring takes from each
    growths: Array  # draw: how its effect grows with a unit's scale

    def features(self, channels: Array) -> Array:
        """Uncentred features (draw x time x row x unit) from channel x draw x position x unit.

        The positions begin the term's reach before the first time. One draw may stand for all.
        """
        windows = sliding_window_view(channels, self.term.reach + 1, axis=2).swapaxes(3, 4)
        taps = np.ascontiguousarray(self.taps[..., ::-1])[:, None]
        if len(windows) == 1:
            return taps @ windows[0]
        rows = range(taps.shape[2])
        return np.concatenate([taps[:, :, [r]] @ windows[r % len(windows)] for r in rows], axis=2)

    def gain(self, fitted: Array) -> Array:
        """What multiplies the `total` in the fit's units with these numbers: draw x 1 x unit."""
        return self.term.delay.gain(self.growths, fitted)[:, None]

    def known(self, channels: Array) -> Array:
        """With the centre for what is missing of the response, as in a fit."""
        centre = self.term.centre[:, -1, None, None, None]
        return np.where(np.isnan(channels), centre, channels) if self.term.feeds_back else channels

    def total(self, features: Array, times: slice = slice(None)) -> Array:
        """The term: draw x time x unit."""
        return (self.curves[:, times, None] @ features)[:, :, 0]


@dataclass(frozen=True, eq=False)
class Coefficients:
    equation: Equation
    draws: Parameters
    positions: range
    intercept: Array  # draw x time
    log_scale: Array  # draw x time: the part of the noise's log scale that units share
    own: Array  # draw x time x s
    kernels: list[Kernel]  # of all terms but the cycles and the own past

    @classmethod
    def draw(
        cls, equation: Equation, draws: Parameters, positions: range, rng: np.random.Generator
    ) -> "Coefficients":
        """Each draw's equation at `positions`, with one random continuation past the window."""
        extender, at = _Curves(equation, positions, rng), np.array(positions)
        size, first_lag = equation.growth_scale, equation.family.first_lag
        intercept = equation.growth_centre + size * OF_ALL.forward(draws, at - equation.first, rng)
        own, kernels = np.zeros((len(draws), len(at), 0)), []
        for index, term in enumerate(equation.terms):
            used = np.flatnonzero(draws.amplitude[:, index] >= 0)
            if not len(used):
                continue
            curves = size * extender.extend(
                draws.coefficient[used, equation.features[index]],
                term.amplitudes[draws.amplitude[used, index]],
                draws.kernel[used, index],
                flat=equation.family.compounds and not index,
            )
            if equation.basis_of(term) is not equation.basis:
                steady = (
                    draws.coefficient[used, equation.features[index]] @ equation.basis.values[-1]
                )
                curves[:, at > equation.window[-1]] = size * steady[:, None]
            if isinstance(term, Cycle):
                intercept += np.sum(curves * term.course(at), axis=2)
            elif isinstance(term, Lagged):
                taps = equation.pieces(draws[used], index)[1]
                curves = np.dstack([curves, np.full_like(curves, size)])[..., : taps.shape[1]]
                centres = term.tapped(term.centre_under(at), taps)
                if not isinstance(term, OwnPast):
                    growths = term.delay.growth[draws.option[used, index]]
                    kernels.append(Kernel(term, used, curves, taps, centres, growths))
                else:
                    intercept -= np.sum(curves * centres, axis=2)
                    own = curves @ taps[..., first_lag:] + (own if own.size else 0)
        kernel = np.full(len(draws), TIME_SCALE_KERNEL)
        over_time = extender.extend(draws.time_log_scale[:, None], draws.time_spread, kernel)[
            ..., 0
        ]
        log_scale = draws.log_scale[:, None] + over_time
        return cls(equation, draws, positions, intercept, log_scale, own, kernels)

    def times(self, positions: range) -> slice:
        """Where these lie along its axes of time."""
        return slice(positions.start - self.positions.start, positions.stop - self.positions.start)

    def noise_scale(
        self, position: int, states: Array, unit_log_scale: Array, highest: Array | float = np.inf
    ) -> Array:
        """The noise's scale (draw x unit), after these `states` (draw x row x unit).

        Their `log_recent` counts up to the `highest`.
        """
        equation, power = self.equation, self.draws.level_power[:, None]
        recent = states[:, -equation.error_model.level_window - 1 :].swapaxes(1, 2)
        size = log_recent(equation, recent, np.array([recent.shape[2] - 1]))[..., 0]
        over_time = self.log_scale[:, position - self.positions.start, None]
        scale = equation.noise.scale_at(over_time, unit_log_scale, power, np.minimum(size, highest))
        return equation.growth_scale * scale


class _Curves:
    def __init__(self, equation: Equation, positions: range, rng: np.random.Generator) -> None:
        window, basis = equation.window, equation.basis
        self._rng, self._last = rng, basis.values[-1]
        self._inside = basis.values[positions.start - window.start : positions.stop - window.start]
        self._steps = len(positions) - len(self._inside)
        self._after = [
            [part[-self._steps :] for part in basis.continuation(positions.stop - window.stop, s)]
            for s in range(len(basis.smoothness) if self._steps else 0)
        ]

    def extend(
        self, coefficient: Array, amplitude: Array, kernel: Array, *, flat: bool = False
    ) -> Array:
        """Curves (draw x time x feature) from coefficients (draw x feature x basis).

        If `flat`, they are as uncertain as ever, but about their last value and with no trend.
        """
        after = np.empty((*coefficient.shape[:2], self._steps))
        for number, (gain, root) in enumerate(self._after):
            mine, gain = kernel == number, self._last[None] if flat else gain
            noise = self._rng.standard_normal((mine.sum(), coefficient.shape[1], root.shape[1]))
            after[mine] = coefficient[mine] @ gain.T + amplitude[mine, None, None] * noise @ root.T
        return np.concatenate([coefficient @ self._inside.T, after], axis=2).swapaxes(1, 2)
