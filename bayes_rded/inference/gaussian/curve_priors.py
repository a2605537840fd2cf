"""The priors of the terms' coefficients, laid out for weighing all their components at once."""

from collections.abc import Iterator
from functools import cache, lru_cache

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import bordered, log_integral, log_sum
from bayes_rded.model.curves import TimeBasis
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters

_BATCH = 200_000  # numbers in the matrices that are factorised at once
_RIGID = 1e24  # the precision of any movement in a curve that is constant
ALL = slice(None)


class CurvePrior:
    """The precision of a term's coefficients for each component, amplitude by kernel.

    A feature's curve is `functions` times its coefficients, and `lift` takes those to the basis's.
    The first function is 1. A curve that must be constant has no other, and `most` keeps only the
    smoothest few. After the curves' coefficients come so many `constants`, of the same amplitude.
    """

    def __init__(
        self,
        amplitudes: Array,
        features: int | Array,
        basis: TimeBasis,
        most: int | None = None,
        constants: int = 0,
    ) -> None:
        """`features` is their number, or else their covariance."""
        self.lift, self._over_time = _time_prior(basis, most)
        covariance = np.eye(features) if isinstance(features, int) else features
        self.amplitudes, self.kernel_prior = amplitudes, basis.kernel_prior
        self.functions, self._across = basis.values @ self.lift.T, np.linalg.inv(covariance)
        self.curves = len(covariance) * len(self.lift)
        self.size = self.curves + constants
        determinants = len(covariance) * np.linalg.slogdet(self._over_time)[1]
        determinants -= len(self.lift) * np.linalg.slogdet(covariance)[1]
        self.half_log_determinant = determinants / 2 - self.size * np.log(amplitudes)[:, None]
        self._padded = cache(self._pad)

    def precision(self, amplitude: int, kernel: int) -> Array:
        return self._padded(int(kernel))[:-1, :-1] / self.amplitudes[amplitude] ** 2

    def split(self, values: Array) -> tuple[Array, Array]:
        """From coefficient x draw, the curves' (feature x function x draw) and the constants'."""
        moving = values[: self.curves].reshape(-1, len(self.lift), values.shape[1])
        return moving, values[self.curves :]

    def log_evidence(
        self, gram: Array, score: Array, kernels: slice = ALL, amplitudes: slice = ALL
    ) -> Array:
        """Log Bayes factors against leaving the term out: option x amplitude x kernel.

        With the prior precision P, a factor is |P|^1/2 |G + P|^-1/2 exp(b' (G + P)^-1 b / 2).
        """
        by_kernel = np.array([self._padded(k) for k in range(len(self.kernel_prior))[kernels]])
        priors = by_kernel / self.amplitudes[amplitudes, None, None, None] ** 2
        both, step = bordered(gram, score)[:, None, None], max(1, _BATCH // priors.size)
        parts = [log_integral(both[at : at + step] + priors) for at in range(0, len(both), step)]
        return np.concatenate(parts) + self.half_log_determinant[amplitudes, kernels]

    def mean_evidence(self, gram: Array, score: Array, *, rough: bool = False) -> Array:
        """The log of those factors' mean for each option, with all amplitudes alike.

        If `rough`, every other amplitude and every third kernel stand for the rest.
        """
        (count, kernels), weights, some = (
            self.half_log_determinant.shape,
            self.kernel_prior,
            (ALL, ALL),
        )
        if rough:
            some = np.s_[(kernels - 1) % 3 :: 3, 1 - count % 2 :: 2]
            weights = np.bincount(
                (np.arange(kernels) - (kernels - 1) % 3 + 1).clip(0) // 3, weights
            )
        table = self.log_evidence(gram, score, *some)
        return log_sum(table + np.log(weights / table.shape[1]), (1, 2))

    def _pad(self, kernel: int) -> Array:
        """At an amplitude of 1, with a row and a column of zeros for `bordered`."""
        padded = np.diag(np.append(np.ones(self.size), 0))
        padded[: self.curves, : self.curves] = np.kron(self._across, self._over_time[kernel])
        return padded


@lru_cache(maxsize=16)
def _time_prior(basis: TimeBasis, most: int | None) -> tuple[Array, Array]:
    """`lift`, and each kernel's precision along it."""
    if basis.constant:
        return basis.one[None], np.full((len(basis.smoothness), 1, 1), 1 / basis.level)
    others = np.linalg.qr(np.column_stack([basis.one, np.eye(basis.size)[:, 1:]]))[0].T[1:most]
    lift = np.vstack([basis.one, others])
    reading = np.linalg.pinv(lift)
    precisions = np.linalg.inv(reading.T @ basis.covariances @ reading)
    precisions[basis.movements == 0] = np.diag([1 / basis.level, *[_RIGID] * len(others)])
    return lift, (precisions + precisions.swapaxes(1, 2)) / 2


class Priors:
    """Those of an equation's terms, each made when it is first asked for."""

    def __init__(self, equation: Equation) -> None:
        self._equation, self._made = equation, dict[tuple[int, int, int | None], CurvePrior]()

    def of(self, index: int, option: int, most: int | None = None) -> CurvePrior:
        term = self._equation.terms[index]
        if (key := (index, int(term.delay.kind[option]), most)) not in self._made:
            features = term.delay.covariances[option] if len(term.delay.covariances) else term.width
            constants = term.width * len(term.lags) * int(term.delay.free[option])
            basis = self._equation.basis_of(term)
            self._made[key] = CurvePrior(term.amplitudes, features, basis, most, constants)
        return self._made[key]

    def by_kind(
        self, index: int, options: Array, most: int | None = None
    ) -> Iterator[tuple[Array, CurvePrior]]:
        """The places of those `options` that share a prior, and that prior."""
        kinds = self._equation.terms[index].delay.kind[options]
        for kind in sorted(set(kinds.tolist())):
            places = np.flatnonzero(kinds == kind)
            yield places, self.of(index, options[places[0]], most)


def set_term(
    equation: Equation, member: tuple[int, int], prior: CurvePrior, values: Array, draws: Parameters
) -> None:
    """Write one term's coefficients (coefficient x draw) into the draws."""
    term, rows = equation.terms[member[0]], equation.features[member[0]]
    moving, constant = prior.split(values)
    draws.coefficient[:, rows] = moving.transpose(2, 0, 1) @ prior.lift
    if constant.size:
        standard = constant.reshape(len(term.lags), term.width, -1).T
        draws.departure[:, rows, : len(term.lags)] = standard @ term.delay.root(member[1]).T
