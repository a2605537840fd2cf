"""The prior over a term's lags.

A driver's weight on its value l steps ago is

    gain(unit) * undoing applied to (shape(l) * curve(t) + departure(l))

A fixed shape is one lag, a bell or a decay, and has no departure. A free shape departs from a broad
outline by a Gaussian process over the lags, which is constant over time. The same processes are
the prior of the history surface, as the covariance of its features.

The own past carries a push on. An effect that is not carried on has further lags that undo this:
they are the shape times minus the weights that the own past carries over. The gain grows with
the unit's scale, or not at all, and is 1 on average over the units.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.model import priors

IN_PROPORTION = list(priors.GAINS).index((1, 0, False))
_LONG = 8  # lags, from which a process has a short reach to choose as well
_NUGGET = 1e-3


@dataclass(frozen=True, eq=False, kw_only=True)
class LagPrior:
    """A draw's `option` picks a shape, a growth, and whether the effect is carried on.

    The shapes are the single `lags`, and then the `spreads`. The first options are those, carried
    on and alike in all units.
    """

    lags: Array = field(default_factory=lambda: np.zeros(1, dtype=int))  # consecutive
    spreads: Array = field(default_factory=lambda: np.zeros(0))  # spread x lag
    shape_prior: Array = field(default_factory=lambda: np.ones(1))  # shape
    # Of the last spreads, which are free: roots of their departures' covariance.
    roots: Array = field(default_factory=lambda: np.zeros(0))  # spread x lag x lag
    # Of a surface, whose shapes differ in nothing else: its features' covariance.
    covariances: Array = field(default_factory=lambda: np.zeros(0))  # shape x feature x feature
    gains: Array = field(default_factory=lambda: np.ones((1, 1)))  # growth x unit; first, all 1
    growth_prior: Array = field(default_factory=lambda: np.ones(1))
    further: int = 0  # the lags that can undo the own past; with none, it always carries on
    carried_on: float = priors.CARRIED_ON

    @classmethod
    def single(cls, lags: range, weights: Sequence[float] | None = None) -> "LagPrior":
        prior = np.ones(len(lags)) if weights is None else np.array(weights)
        return cls(lags=np.array(lags), shape_prior=prior / prior.sum())

    @classmethod
    def surface(cls, first: int, functions: Array, smooth: str) -> "LagPrior":
        """For features that are these `functions` of the lag (function x lag)."""
        kernels = np.array([kernel for kernel, _ in lag_kernels(functions.shape[1], smooth)])
        reading = np.linalg.pinv(functions)
        covariances = reading.T @ kernels @ reading
        sizes = np.trace(covariances, axis1=1, axis2=2)[:, None, None] / len(functions)
        return cls(
            lags=np.array([first]),
            spreads=np.ones((len(kernels) - 1, 1)),
            shape_prior=np.full(len(kernels), 1 / len(kernels)),
            covariances=covariances / sizes,
        )

    def with_spreads(self, smooth: str, *, free: bool) -> "LagPrior":
        """Each keeps to the lags that have any weight, and is as likely as those it covers."""
        weights, lags = self.shape_prior / self.shape_prior.mean(), np.arange(len(self.lags))
        if np.count_nonzero(weights) < 2:
            return self
        kernels = lag_kernels(len(lags), smooth) * free
        # Those that die away also come as departures from the first lag alone.
        first = 1.0 * (lags == np.flatnonzero(weights)[0])
        fading = [kernel for kernel, outline in kernels if outline[-1] < outline[0]]
        kernels += [(kernel, first) for kernel in fading[:: 1 + (len(lags) >= _LONG)]]
        outlines = [(outline, priors.FREE_SHAPE / len(kernels)) for _, outline in kernels]
        shapes, prior = map(np.array, zip(*_bells(lags), *_decays(lags), *outlines, strict=True))
        prior *= shapes @ weights / shapes.sum(axis=1)
        shapes = shapes * (weights > 0)
        covariances = [np.sqrt(np.outer(weights, weights)) * kernel for kernel, _ in kernels]
        prior = np.append(priors.SINGLE_LAG * self.shape_prior, prior)
        return replace(
            self,
            spreads=shapes / shapes.sum(axis=1, keepdims=True).clip(1e-300),
            shape_prior=prior / prior.sum(),
            roots=np.array([_root(each / np.trace(each)) for each in covariances]),
        )

    def with_growths(self, moves: Array, whole_moves: Array, driver_moves: Array) -> "LagPrior":
        """For units whose outcomes move by so much, without and with their mean's moves."""
        sizes = moves, whole_moves
        gains = np.array(
            [sizes[whole] ** up / driver_moves**down for up, down, whole in priors.GAINS]
        )
        prior = np.array([*priors.GAINS.values()])
        return replace(self, gains=gains / gains.mean(axis=1, keepdims=True), growth_prior=prior)

    def favoured(self, factor: float) -> "LagPrior":
        """With every option's prior multiplied, and so the odds that its term is present."""
        return replace(self, growth_prior=factor * self.growth_prior)

    def fixed(self) -> "LagPrior":
        """Only its fixed shapes, alike in all units."""
        kept = len(self.shape_prior) - len(self.roots)
        return LagPrior(
            lags=self.lags,
            spreads=self.spreads[: kept - len(self.lags)],
            shape_prior=self.shape_prior[:kept] / self.shape_prior[:kept].sum(),
        )

    @property
    def span(self) -> int:
        """The lags that it reads."""
        return len(self.lags) + self.further

    @cached_property
    def _axes(self) -> Array:
        sizes = 1 + bool(self.further), len(self.gains), len(self.shape_prior)
        return np.indices(sizes).reshape(3, -1)

    @cached_property
    def prior(self) -> Array:
        """Of each option."""
        ways = [self.carried_on, 1 - self.carried_on] if self.further else [1.0]
        return np.multiply.outer(np.outer(ways, self.growth_prior), self.shape_prior).ravel()

    @cached_property
    def undone(self) -> Array:
        """Whether each option is not carried on."""
        return self._axes[0] > 0

    def carrying(self, option: int) -> int:
        """The like of an option that is carried on, if it may be."""
        return option % int(np.sum(~self.undone)) if self.carried_on else option

    @cached_property
    def growth(self) -> Array:
        """Each option's row in `gains`."""
        return self._axes[1]

    @cached_property
    def alike(self) -> Array:
        """For each option, the place of its like among the options without growth."""
        return self._axes[0] * len(self.shape_prior) + self._axes[2]

    @cached_property
    def profiles(self) -> Array:
        """Each option's shape: the share of the curve at each lag (option x lag)."""
        count = len(self.lags)
        return np.vstack([np.eye(count), self.spreads.reshape(-1, count)])[self._axes[2]]

    @cached_property
    def free(self) -> Array:
        """Whether each option has a departure."""
        return self._axes[2] >= len(self.shape_prior) - len(self.roots)

    @cached_property
    def kind(self) -> Array:
        """A number for each option. Those with the same one have the same prior on coefficients."""
        return self._axes[2] if len(self.covariances) else 1 * self.free

    def gain(self, growths: Array | int, units: Array) -> Array:
        """Of the fit's units with these numbers: ... x unit. A new unit, -1, has the mean."""
        return np.where(units < 0, 1.0, self.gains[growths].take(units, axis=-1, mode="clip"))

    def root(self, options: Array | int) -> Array:
        """From standard normals to these free options' departures: ... x lag x lag."""
        return self.roots[self._axes[2, options] - len(self.shape_prior)]

    def rows(self, options: Array, carried: Array) -> Array:
        """What the coefficients of options of one `kind` multiply: option x row x span.

        The first row is the shape. A free option has a further one for each standard normal.
        """
        rows = self.profiles[options, None]
        if self.free[options[0]]:
            rows = np.concatenate([rows, self.root(options).swapaxes(1, 2)], axis=1)
        return self.pushes(rows, options, carried)

    def pushes(self, weights: Array, options: Array, carried: Array) -> Array:
        """Weights on the lags (n x row x lag), with the undoing if their options have it.

        `carried` (... x step) is the share of each earlier outcome that the own past carries over.
        """
        if not self.further:
            return weights
        count, total = len(self.lags), np.zeros((*weights.shape[:2], self.span))
        total[..., :count] = weights
        if (undone := self.undone[options]).any():
            for step, shares in enumerate((undone[:, None] * carried).T, 1):
                total[..., step : step + count] -= shares[:, None, None] * weights
        return total

    def lasting(self, options: Array | int, carried: Array | float) -> Array:
        """The sum of the `pushes` of these options' shapes."""
        undone = self.undone[options] * np.atleast_1d(carried).sum(axis=-1)
        return self.profiles.sum(axis=1)[options] * (1 - undone)

    @cached_property
    def peaks(self) -> Array:
        """The lag at the centre of each option's shape."""
        return self.lags[self.profiles.argmax(axis=1)]

    def total(self, taps: Array, options: Array) -> Array:
        """The size of an effect with these options, from its `taps`: n x row x step."""
        return taps.sum(axis=2)

    @cached_property
    def wide(self) -> Array:
        return is_wide(self.profiles)


def is_wide(shares: Array) -> Array:
    """Whether each shape (shape x lag) is reported as spread: no lag has 80% of it."""
    return shares.max(axis=1) < 0.8


def lag_kernels(span: int, smooth: str) -> list[tuple[Array, Array]]:
    """Covariances over so many lags, from rough to smooth, each with its outline.

    The outline is the standard deviation at each lag: level, or dying away. A spline's correlations
    come from a penalty on differences between neighbouring lags, and a process's from a Matern.
    """
    lags, reaches, orders = np.arange(span), [span / 2], [(1, span / 2)]
    if span >= _LONG:
        reaches, orders = [*reaches, span / 7], [*orders, (1, span / 7), (2, span / 2)]
    correlations = [np.eye(span), *(_correlation(lags, *each, smooth) for each in orders)]
    outlines = [np.exp(-lags / reach) for reach in (np.inf, *reaches)]
    return [
        (correlation * np.outer(outline, outline) + _NUGGET * np.diag(outline), outline)
        for correlation, outline in product(correlations, outlines)
    ]


def _correlation(lags: Array, order: int, reach: float, smooth: str) -> Array:
    if smooth == "gp":
        distance = np.abs(lags[:, None] - lags) / reach * order
        return (1 + (order - 1) * distance) * np.exp(-distance)
    differences = np.diff(np.eye(len(lags)), order, axis=0) * (reach / order) ** order
    covariance = np.linalg.inv(np.eye(len(lags)) + differences.T @ differences)
    return covariance / covariance.diagonal().mean()


def _bells(lags: Array) -> list[tuple[Array, float]]:
    """At any centre, on a grid that coarsens with the width: at most a third of the lags."""
    longest, bells = max(len(lags) / 3, priors.BELL_WIDTHS[0]), []
    widths = [width for width in priors.BELL_WIDTHS if width <= longest]
    for width in widths:
        centres = lags[:: int(np.ceil(width / 1.6))]
        chance = priors.BELL / len(widths) / len(centres)
        bells += [(np.exp(-0.5 * ((lags - centre) / width) ** 2), chance) for centre in centres]
    return bells


def _decays(lags: Array) -> list[tuple[Array, float]]:
    shares = [share for share in priors.DECAY_SHARES if share / (1 - share) <= len(lags) / 2]
    return [(share**lags, priors.DECAY / len(shares)) for share in shares]


def _root(covariance: Array) -> Array:
    variances, axes = np.linalg.eigh(covariance)
    return axes * np.sqrt(variances.clip(0)) @ axes.T
