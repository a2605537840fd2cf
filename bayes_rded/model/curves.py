"""Priors on smooth curves: a small basis, and a covariance of its coefficients for each kernel."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from bayes_rded.arrays import Array
from bayes_rded.model import priors

# Time runs from 0 at the window's first step to 1 at its last.
_NODES = np.linspace(0, 1, 201)
_JITTER, _STEADY = 1e-9, 1e-10
_MOVING_KERNEL = 2  # the one that a nearly constant curve moves by


@dataclass(frozen=True, eq=False)
class TimeBasis:
    """A curve is `values @ c`, with c ~ N(0, amplitude^2 * covariances[kernel]).

    A kernel is a length scale of the Gaussian process or a bend of the penalised spline,
    from the roughest to the smoothest. Further kernels scale one of those by a small `movement`,
    and leave the rest of the variance to a constant. Both priors are projected on cubic B-splines,
    rotated so that the functions are orthonormal and ordered by prior variance. The process's own
    leading eigenfunctions would not do: they miss a plain sine by some 7% at the window's ends.
    """

    smooth: str
    smoothness: Array  # kernel
    movements: Array  # kernel
    kernel_prior: Array  # kernel
    values: Array  # time x basis
    covariances: Array  # kernel x basis x basis
    projection: Array  # basis x node: a curve's coefficients from its values at the nodes
    constant: bool = False
    level: float = 1.0  # the variance of a constant curve

    @classmethod
    def build(cls, smooth: str, size: int, times: int, *, steady: bool = False) -> "TimeBasis":
        smoothness = np.geomspace(1.2 / size, 0.8, 6) if smooth == "gp" else np.geomspace(4, 0.3, 6)
        moving, calm = len(smoothness), priors.STEADY_KERNELS if steady else {}
        movements = np.append(np.ones(moving), [*calm])
        smoothness = np.append(smoothness, [smoothness[_MOVING_KERNEL]] * len(calm))
        prior = np.append(np.full(moving, (1 - sum(calm.values())) / moving), [*calm.values()])
        pairs = zip(smoothness, movements, strict=True)
        matrices = np.array([_covariance(smooth, size, *pair, _NODES, _NODES) for pair in pairs])
        splines = _splines(size, _NODES, size)
        orthonormal = np.linalg.qr(splines)[0]
        usual = matrices[:moving].mean(axis=0)
        rotation = np.linalg.eigh(orthonormal.T @ usual @ orthonormal)[1][:, ::-1]
        functions = orthonormal @ rotation
        projection = (functions * np.sign(functions[-1])).T / np.sqrt(len(_NODES))
        values = _splines(size, np.linspace(0, 1, times), size) @ np.linalg.inv(
            projection @ splines
        )
        covariances = projection @ matrices @ projection.T + _JITTER * np.eye(size)
        # In the memory order that it has when loaded, since `continuation` magnifies rounding.
        projection = np.ascontiguousarray(projection)
        return cls(smooth, smoothness, movements, prior, values, covariances, projection)

    @property
    def size(self) -> int:
        return self.values.shape[1]

    @cached_property
    def precisions(self) -> Array:
        inverse = np.linalg.inv(self.covariances)
        return (inverse + inverse.swapaxes(1, 2)) / 2

    @property
    def one(self) -> Array:
        """The coefficients of the curve that is 1 at all times."""
        return self.projection.sum(axis=1)

    @cached_property
    def held(self) -> "TimeBasis":
        """The same functions, under a prior that leaves a curve all but constant."""
        covariance = np.outer(self.one, self.one) + _STEADY * np.eye(self.size)
        return replace(
            self, covariances=np.array([covariance] * len(self.smoothness)), constant=True
        )

    @cached_property
    def any_size(self) -> "TimeBasis":
        """Under a prior that leaves a curve's level all but free."""
        more = priors.ANY_SIZE**2
        covariances = self.covariances + more * np.outer(self.one, self.one)
        return replace(self, covariances=covariances, level=1 + more)

    def continuation(self, steps: int, kernel: int) -> tuple[Array, Array]:
        """The curve at the `steps` times after the window, given its coefficients c.

        It is `gain @ c + amplitude * root @ z` for standard normal z. Returns gain (step x basis)
        and root (step x step), from the full kernel: uncertainty grows however far one goes.
        """
        ahead = 1 + np.arange(1, steps + 1) / (len(self.values) - 1)
        settings = (self.smooth, self.size, self.smoothness[kernel], self.movements[kernel])
        between = _covariance(*settings, ahead, _NODES) @ self.projection.T
        gain = between @ self.precisions[kernel]
        variances, vectors = np.linalg.eigh(_covariance(*settings, ahead, ahead) - gain @ between.T)
        return gain, (vectors * np.sqrt(variances.clip(0))) @ vectors.T


def lag_basis(span: int, size: int) -> Array:
    """Orthonormal polynomials over `span` lags (function x lag): level, slope, curvature, ..."""
    functions, triangle = np.linalg.qr(legvander(np.linspace(1, -1, span), min(size, span) - 1))
    return (functions * np.sign(np.diag(triangle))).T


def lag_bins(span: int, size: int) -> Array:
    """Means over stretches of lags that begin one step long, and grow (function x lag).

    An amount leans on its last value or two, which no few polynomials can single out.
    """
    size = min(size, span)
    ends = np.maximum(np.geomspace(1, span, size).round(), np.arange(1, size + 1))
    inside = np.searchsorted(ends[:-1], np.arange(span), side="right") == np.arange(size)[:, None]
    return inside / inside.sum(axis=1, keepdims=True)


def lag_means(span: int, size: int) -> Array:
    """Means over the latest 1, 2, 4, 7, 14, 28, ... lags, and over all (function x lag)."""
    ends = np.array([1, 2, 4, *(7 * 2 ** np.arange(20))])
    ends = np.append(ends[ends < 0.8 * span][: size - 1], span)[:, None]
    return (np.arange(span) < ends) / ends


def harmonics(period: float, count: int, positions: Array) -> Array:
    """Cosines and sines in turn, from the period's first harmonic up: position x function."""
    index = np.arange(count)
    angle = 2 * np.pi * np.outer(positions, index // 2 + 1) / period
    return np.where(index % 2, np.sin(angle), np.cos(angle))


def natural_spline(knots: Array, heights: Array, values: Array) -> Array:
    """Natural cubic splines through `heights` (spline x knot), straight beyond the outer knots."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(knots, heights, axis=1, bc_type="natural")
    inside = np.clip(values, knots[0], knots[-1])
    return spline(inside) + spline(inside, 1) * (values - inside)


def _covariance(
    smooth: str, size: int, smoothness: float, movement: float, left: Array, right: Array
) -> Array:
    """The covariance of a curve of amplitude 1 between two sets of times."""
    return 1 - movement**2 + movement**2 * _moving_covariance(smooth, size, smoothness, left, right)


def _moving_covariance(
    smooth: str, size: int, smoothness: float, left: Array, right: Array
) -> Array:
    if smooth == "gp":  # half a constant, half Matern 5/2
        distance = np.sqrt(5) * np.abs(left[:, None] - right) / smoothness
        return (1 + (1 + distance + distance**2 / 3) * np.exp(-distance)) / 2
    reach = max(left.max(), right.max())
    left_bends, right_bends, bends = (_bends(size, at, reach) for at in (left, right, _NODES))
    bending = left_bends @ right_bends.T / np.mean(np.sum(bends**2, axis=1))
    line = 1 + 3 * np.outer(left - 0.5, right - 0.5)
    return (line + smoothness**2 * bending) / (1.25 + smoothness**2)


def _splines(size: int, at: Array, count: int) -> Array:
    """`count` cubic B-splines (time x spline), of which the first `size` cover the window."""
    apart = np.abs(at[:, None] * (size - 3) - np.arange(-1, count - 1))
    return ((2 - apart).clip(0) ** 3 - 4 * (1 - apart).clip(0) ** 3) / 6


def _bends(size: int, at: Array, reach: float) -> Array:
    """What each second difference of the splines' coefficients adds to the curve (time x bend).

    The knots go on past the window, up to `reach`.
    """
    count = max(size, int(np.ceil(reach * (size - 3))) + 3) + 1
    response = np.maximum(np.arange(count)[:, None] - np.arange(1, count - 1), 0)
    line = np.vander(np.arange(count), 2)
    bends = response - line @ np.linalg.pinv(line[:size]) @ response[:size]
    return _splines(size, at, count) @ bends
