"""What the terms read along a forecast: their covariates' known past, and their futures."""

from collections.abc import Iterator

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.dynamics.coefficients import Coefficients, Kernel
from bayes_rded.dynamics.forecasts.autoregression import Resampling
from bayes_rded.dynamics.forecasts.common_course import usual_centre
from bayes_rded.dynamics.forecasts.future_covariates import future_of
from bayes_rded.dynamics.forecasts.origin import Origin
from bayes_rded.dynamics.forecasts.scenarios import Plan
from bayes_rded.errors import InputError
from bayes_rded.model.inputs import Inputs

_CELLS = 2_000_000  # the size of the largest arrays


class DriverPaths:
    """A column has one default future for each draw, whichever terms read it."""

    def __init__(
        self, coefficients: Coefficients, origin: Origin, horizon: int, rng: np.random.Generator
    ) -> None:
        self._coefficients, self._origin, self._horizon = coefficients, origin, horizon
        panel, resampling = origin.panel, Resampling.draw(len(coefficients.draws), horizon, rng)
        self._draws, self._futures = {}, {}
        for name, measured in zip(panel.covariate_names, origin.measured, strict=True):
            if readers := [k.draws for k in coefficients.kernels if name in k.term.columns]:
                self._draws[name] = draws = np.unique(np.concatenate(readers))
                self._futures[name] = future_of(panel, name, measured, resampling[draws], rng)
        self._sources = {
            kernel: kernel.term.source(Inputs(panel, origin.equation.family))
            for kernel in coefficients.kernels
        }

    def columns(self, kernel: Kernel, units: Array, plan: Plan, first: int) -> dict[str, Array]:
        """The term's, from the position `first` on: its draws x row x unit."""
        return {
            name: self._series(name, units, plan, first)[
                self._draws[name].searchsorted(kernel.draws)
            ]
            for name in kernel.term.columns
        }

    def source(self, kernel: Kernel, units: Array, plan: Plan, first: int) -> Array:
        """As `columns`, made into what a term reads that does not feed back."""
        origin = self._origin
        panel = origin.panel.select_units(origin.panel.units[unit] for unit in units)
        read = kernel.term.reader(Inputs(panel, origin.equation.family))
        return read(self.columns(kernel, units, plan, first), np.zeros(0))

    def features(self, kernel: Kernel, source: Array, positions: range) -> Array:
        """Centred, at these positions. The `source`'s rows end with the forecast."""
        first = self._origin.position + self._horizon + 1 - source.shape[-2]
        return self._centred(kernel, source, first, positions)

    def past_features(self, kernel: Kernel, units: Array, positions: range) -> Array:
        source = self._sources[kernel][..., units, :].swapaxes(-1, -2)[..., None, :, :]
        return self._centred(kernel, source, 0, positions)

    def follow_common_course(self, kernel: Kernel, plan: Plan, shares: Array, fitted: int) -> None:
        """Move a driver's centre with the units' mean, and add its share of that to the intercept.

        Units that the fit had and the forecast lacks count as standing still.
        """
        origin, term, positions = self._origin, kernel.term, self._coefficients.positions
        count, last = len(origin.panel.units), origin.equation.window[-1]
        rows = np.arange(positions.start - term.reach, positions.stop)
        centre = np.repeat(term.centre_at(rows)[:, None], len(kernel.draws), axis=1)
        if later := int(np.sum(rows > last)):
            first = min(last, origin.position)
            cells = len(kernel.draws) * (positions.stop - first) * term.width
            for units in blocks(np.arange(count), cells):
                sums = term.channels(self.source(kernel, units, plan, first)).sum(axis=3)
                moves = sums[..., rows[-later:] - first] - sums[..., [last - first]]
                centre[..., -later:] += moves / max(count, fitted)
        kernel.centres[:] = kernel.features(centre[..., None])[..., 0]
        apart = centre - usual_centre(origin.equation, term)[:, None, None]
        common = kernel.total(kernel.features(apart[..., None]))[..., 0]
        self._coefficients.intercept[kernel.draws] += shares[kernel.draws, None] * common

    def _centred(self, kernel: Kernel, source: Array, first: int, positions: range) -> Array:
        """The `source` begins at the position `first`. Before the series, that value is held."""
        read = np.arange(positions.start - kernel.term.reach, positions.stop).clip(0)
        rows = source[..., read - first, :]
        centres = kernel.centres[:, self._coefficients.times(positions), :, None]
        return kernel.features(kernel.known(kernel.term.channels(rows))) - centres

    def _series(self, name: str, units: Array, plan: Plan, first: int) -> Array:
        """A covariate from the position `first` on, as the model reads it: draw x row x unit."""
        origin, future = self._origin, self._futures[name]
        index = origin.panel.covariate_names.index(name)
        given = [np.pad(origin.ahead[index, units].T, ((1, 0), (0, 0)), constant_values=np.nan)]
        given += [plan.values[name][:, units]] if name in plan.values else []
        paths = future.simulate(units, given)
        known = origin.panel.covariates[index, units, first:].T
        series = np.concatenate([np.broadcast_to(known, (len(paths), *known.shape)), paths], axis=1)
        planned = series[:, -self._horizon - 1 :]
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


def blocks(units: Array, cells: int) -> Iterator[Array]:
    """A few units at a time, if each has so many cells."""
    size = max(1, _CELLS // cells)
    return (units[first : first + size] for first in range(0, len(units), size))
