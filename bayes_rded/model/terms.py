"""The kinds of term. Each makes its own features, for fitting, prediction and forecasts alike.

    feature(t) = sum_s filters[feature, s] * (channel - centre)(t - lag - s)

A channel is a column as the term reads it. With one channel, all features filter it; with several,
each feature has its own.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayes_rded.arrays import Array
from bayes_rded.data.gaps import by_season
from bayes_rded.data.panel import Panel
from bayes_rded.model.bridges import held_back
from bayes_rded.model.curves import harmonics, natural_spline
from bayes_rded.model.inputs import Inputs
from bayes_rded.model.lag_prior import LagPrior
from bayes_rded.model.parts.unknowns import unknown

Reader = Callable[[Mapping[str, Array], Array], Array]


@dataclass(eq=False)
class TermUnknowns:
    # Indices into a term's delays, its amplitudes and the basis's kernels. While it is absent, the
    # amplitude is -1, the other two follow their priors, and its coefficients are zero.
    option: Array = unknown("term", blank=0)
    amplitude: Array = unknown("term", blank=-1)
    kernel: Array = unknown("term", blank=0, saved_as="shape")
    coefficient: Array = unknown("feature", "basis")
    departure: Array = unknown("feature", "lag_number")  # of a free shape
    carried: Array = unknown("step_back")  # the own past's weights, as an effect undoes them


@dataclass(frozen=True, eq=False, kw_only=True)
class Term:
    """Features that share a delay, an amplitude and a kernel, and enter or leave together."""

    name: str
    amplitudes: Array  # the grid of prior standard deviations
    filters: Array  # feature x s
    delay: LagPrior = field(default_factory=LagPrior)
    distributed: bool = False
    selectable: bool = False
    between: bool = False  # whether it is constant within units, and so judged by comparing them
    usual_share: float = 0.0  # of a unit's mean, from which the unit's own effect acts

    @property
    def width(self) -> int:
        """The number of features."""
        return len(self.filters)

    @property
    def optional(self) -> bool:
        """Whether it may be absent."""
        return self.selectable

    @property
    def feeds_back(self) -> bool:
        """Whether it reads the response."""
        return False

    @property
    def lags(self) -> Array:
        return self.delay.lags

    @property
    def options(self) -> int:
        return len(self.delay.prior)

    @property
    def longest(self) -> int:
        """The longest lag at which it acts."""
        return int(self.lags[-1]) + self.filters.shape[1] - 1

    @property
    def reach(self) -> int:
        """How many steps back it can look. Before a series begins, its first value is held."""
        return self.longest + self.delay.further

    def series(self, inputs: Inputs, window: range) -> Array:
        """The features over the window and the lags before it: position x feature x unit."""
        raise NotImplementedError

    def lagged(self, series: Array) -> Array:
        """A view of the `series` at each lag that it reads: time x feature x unit x lag."""
        return sliding_window_view(series, self.delay.span, axis=0)[..., ::-1]

    def at(self, series: Array, weights: Array) -> Array:
        """The features under `weights` on those lags (row x lag): time x row * feature x unit."""
        used = np.flatnonzero(weights.any(axis=0))
        first, last = used.min(initial=weights.shape[1] - 1), used.max(initial=0)
        first, last = min(first, last), max(first, last)
        rows = series[self.delay.span - 1 - last : len(series) - first]
        if weights.shape[0] == 1 and first == last:
            return rows if weights[0, first] == 1 else rows * weights[0, first]
        windows = sliding_window_view(rows.reshape(len(rows), -1), last + 1 - first, axis=0)
        shares = np.ascontiguousarray(weights[:, first : last + 1][:, ::-1])
        return (shares @ windows.swapaxes(1, 2)).reshape(len(windows), -1, series.shape[2])


@dataclass(frozen=True, eq=False, kw_only=True)
class Cycle(Term):
    """What all units share: the harmonics of a period or, with none, the intercept."""

    period: float = 0.0

    def course(self, positions: Array) -> Array:
        """The features: position x feature."""
        if not self.period:
            return np.ones((len(positions), 1))
        return harmonics(self.period, self.width, positions) * self.filters[:, 0]

    def series(self, inputs: Inputs, window: range) -> Array:
        return np.repeat(self.course(np.array(window))[..., None], len(inputs.panel.units), axis=2)


@dataclass(frozen=True, eq=False, kw_only=True)
class Lagged(Term):
    """A term that reads a column's past. It has the column's name."""

    centre: Array  # channel x position, up to the window's last
    still: tuple[int, ...] = ()  # the positions at which it does not move apart from its centre

    @property
    def rise(self) -> Array:
        """What a rise of 1 in the column adds to each channel."""
        return np.ones(1)

    @property
    def origin(self) -> Array:
        """The channels at the value where the term is reported as zero."""
        return np.zeros(1)

    def taps(self, weights: Array) -> Array:
        """From weights on its lags (n x feature x lag) to those on its channel, by steps back."""
        taps = np.zeros((len(weights), self.width, self.reach + 1))
        for lag, shares in enumerate(np.moveaxis(weights, 2, 0), self.lags[0]):
            taps[..., lag : lag + self.filters.shape[1]] += shares[..., None] * self.filters
        return taps

    def tapped(self, channels: Array, taps: Array) -> Array:
        """Channels (channel x position x step) under taps (n x row x step): n x position x row.

        The rows go through the features once or more.
        """
        rows = channels[np.arange(taps.shape[1]) % len(channels)]
        return (rows @ taps.transpose(1, 2, 0)).T

    def source(self, inputs: Inputs) -> Array:
        """What it reads, on the model's scale. The last axes are unit x position."""
        states, length = np.zeros(0), inputs.panel.response.shape[1]
        columns = {name: inputs.column(name).T for name in self.columns}
        if self.feeds_back:
            states = inputs.state.T
            columns = {n: v.take(range(len(states)), 0, mode="clip") for n, v in columns.items()}
        if self.delay.further:  # those lags read rows that no rule on gaps has seen
            columns = {name: held_back(values) for name, values in columns.items()}
        return self.reader(inputs)(columns, states).swapaxes(-1, -2)[..., :length]

    @property
    def columns(self) -> tuple[str, ...]:
        """The covariates that it reads."""
        return (self.name,)

    def reader(self, inputs: Inputs) -> Reader:
        """Makes the `source` of the panel's units, from any paths of its `columns` and states.

        All end in the axes position x unit.
        """
        return lambda columns, _: columns[self.name]

    def channels(self, values: Array) -> Array:
        """Values of the `source`, with the channels along a new first axis."""
        return values[None]

    def channels_of(self, inputs: Inputs) -> Array:
        """Those of the `source`. Where one column has several, a gap has each one's own mean."""
        channels = self.channels(self.source(inputs))
        if self.columns != (self.name,) or self.feeds_back or len(channels) == 1:
            return channels
        if not (filled := inputs.filled(self.name)).any():
            return channels
        grid = inputs.panel.grid
        means = np.array([by_season(np.where(filled, np.nan, c), grid)[0] for c in channels])
        return np.where(np.isnan(means), channels, means)

    def extrapolates(self, paths: Array) -> bool:
        """Whether the median of some `paths` (draw x ...) lies where the fit has not learnt it."""
        return False

    def series(self, inputs: Inputs, window: range) -> Array:
        channels = self.channels_of(inputs)[..., : window.stop]
        centred = channels - self.centre_at(np.arange(window.stop))[:, None]
        return np.nan_to_num(self.filtered(centred, window), copy=False)

    def filtered(self, channels: Array, window: range) -> Array:
        """The filters applied to channel x unit x position, laid out as `series`."""
        positions = np.arange(window.start + 1 - self.delay.span, window.stop) - self.lags[0]
        by_time = np.ascontiguousarray(np.moveaxis(channels, 2, 0))
        total = np.zeros((len(positions), self.width, channels.shape[1]))
        for back, weights in enumerate(self.filters.T):
            total += weights[:, None] * by_time[(positions - back).clip(0)]
        return total

    def centre_at(self, positions: Array) -> Array:
        """channel x the axes of `positions`. Beyond its ends it is held."""
        return self.centre[:, positions.clip(0, self.centre.shape[1] - 1)]

    def centre_series(self, window: range) -> Array:
        """What turns `series` into features that are measured from the `origin`."""
        return self.filtered((self.centre - self.origin[:, None])[:, None], window)

    def centre_under(self, positions: Array) -> Array:
        """What is subtracted under each tap: channel x position x step."""
        return self.centre_at(positions[:, None] - np.arange(self.reach + 1))


@dataclass(frozen=True, eq=False, kw_only=True)
class OwnPast(Lagged):
    """A distributed own past is several terms, since each feature needs its own amplitude."""

    @property
    def feeds_back(self) -> bool:
        return True

    def source(self, inputs: Inputs) -> Array:
        return inputs.state[:, inputs.family.first_lag :]

    def centre_at(self, positions: Array) -> Array:
        """A straight line, which goes on past the window."""
        [line] = self.centre
        slope = (line[-1] - line[0]) / (len(line) - 1)
        return super().centre_at(positions) + slope * np.maximum(positions + 1 - len(line), 0)


@dataclass(frozen=True, eq=False, kw_only=True)
class PooledPast(OwnPast):
    """A count's distributed own past: the logarithm of its mean rate over the latest steps."""

    def filtered(self, channels: Array, window: range) -> Array:
        positions = np.array(window)[:, None] - self.lags[0] - np.arange(self.filters.shape[1])
        return self.filters @ pooled(channels[0].T[positions])


@dataclass(frozen=True, eq=False, kw_only=True)
class Driver(Lagged):
    """A covariate with a linear effect."""

    def telling_values(self, panel: Panel) -> tuple[Array, list[object]]:
        """Values of the `source` at which to report a shape, and how the panel spells each."""
        return np.zeros(0), []


@dataclass(frozen=True, eq=False, kw_only=True)
class Curved(Lagged):
    """A covariate read through natural cubic splines, of which the first is a straight line."""

    knots: Array
    heights: Array  # channel x knot
    seen: Array  # the least, median and greatest value in the fit

    @property
    def rise(self) -> Array:
        """Only the line counts: this gives the least-squares slope through the shape."""
        slope = np.ptp(self.heights[0]) / np.ptp(self.knots)
        return slope * (np.arange(self.width) == 0)

    def channels(self, values: Array) -> Array:
        return natural_spline(self.knots, self.heights, values)

    def extrapolates(self, paths: Array) -> bool:
        middle = np.median(paths, axis=0)
        return bool(middle.min() < self.seen[0] or middle.max() > self.seen[2])

    @property
    def origin(self) -> Array:
        return self.channels(self.seen[1:2])[:, 0]

    def telling_values(self, panel: Panel) -> tuple[Array, list[object]]:
        values = np.union1d(np.linspace(self.seen[0], self.seen[2], 61), self.seen[1])
        return values, list(np.exp(values) if self.name in panel.logged else values)


@dataclass(frozen=True, eq=False, kw_only=True)
class SecondDelay(Curved):
    """A further shape of a nonlinear driver, at a delay of its own. It needs the first to be in.

    Together they let high values act sooner or later than low ones.
    """

    @property
    def optional(self) -> bool:
        return True


@dataclass(frozen=True, eq=False, kw_only=True)
class Bend(Curved):
    """How the outcome bends with the response's latest value, beyond the own past's slope."""

    @property
    def columns(self) -> tuple[str, ...]:
        return ()

    @property
    def feeds_back(self) -> bool:
        return True

    def reader(self, inputs: Inputs) -> Reader:
        return lambda _, states: np.roll(states, -inputs.family.first_lag, axis=-2)


@dataclass(frozen=True, eq=False, kw_only=True)
class CurvedDriver(Curved, Driver):
    """The first shape."""


@dataclass(frozen=True, eq=False, kw_only=True)
class CategoryDriver(Driver):
    """A text covariate: a channel for each category that the fit saw, the commonest first."""

    codes: Array  # channel: the category's number in the panel
    shares: Array  # channel: how often it was seen

    @property
    def rise(self) -> Array:
        """From the commonest category to the others, in their proportions."""
        return np.append(-1, self.shares[1:] / self.shares[1:].sum())

    def channels(self, values: Array) -> Array:
        """A category that the fit did not see counts as the commonest."""
        others = np.array([values == code for code in self.codes[1:]], dtype=float)
        others = others.reshape(-1, *values.shape)
        return np.concatenate([1 - others.sum(axis=0, keepdims=True), others])

    def extrapolates(self, paths: Array) -> bool:
        return not np.isin(paths, self.codes).all()

    @property
    def origin(self) -> Array:
        return 1.0 * (np.arange(self.width) == 0)

    def telling_values(self, panel: Panel) -> tuple[Array, list[object]]:
        return self.codes, [panel.levels[self.name][int(code)] for code in self.codes]


def pooled(pasts: Array) -> Array:
    """Log rates (... x lag x unit, the latest first) as a `PooledPast` reads them.

    The mean of the first n of the result is the logarithm of the mean of the first n rates. So
    equal weights on recent lags read smoothed counts, which a single zero hardly moves.
    """
    steps = np.arange(1, pasts.shape[-2] + 1)[:, None]
    return np.diff(steps * np.log(np.exp(pasts).cumsum(axis=-2) / steps), axis=-2, prepend=0)
