"""AR(1) series that units share: the shocks, the groups' shocks and the factors.

Every matrix here is tridiagonal, so a series is drawn whole (Rue 2001), and its scale and
autocorrelation are drawn with it integrated out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpttrs
from scipy.sparse import csr_array

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs.algebra import Tridiagonal, draw_normal, pick
from bayes_rded.inference.gibbs.curve_priors import CurvePrior
from bayes_rded.inference.gibbs.slice_sampling import slice_step
from bayes_rded.model import parameters as prior
from bayes_rded.model.design import Design
from bayes_rded.model.observation import weighted
from bayes_rded.model.parameters import Parameters

_LOG_SCALE_BOUND = 25.0  # keeps the arithmetic finite; the prior's mass beyond it is 1e-11
_FADED = 1e-3  # below this scale the groups' precision would swamp the arithmetic
_FEW_GROUPS = 16  # for which a dense product is the quicker


@dataclass(frozen=True, eq=False)
class SeriesBlock:
    """What the data say of some series, at one value of the noise.

    `loadings` (series x unit) is how strongly each unit feels each; a unit feels only one.
    """

    loadings: Any
    information: Tridiagonal

    @classmethod
    def of(cls, bands: Array, loadings: Any) -> "SeriesBlock":
        squares = loadings * loadings
        beside = (squares @ bands[:, 2].T).ravel()[:-1]
        return cls(loadings, Tridiagonal((squares @ bands[:, 1].T).ravel(), beside))

    @classmethod
    def of_all(cls, bands: Array) -> "SeriesBlock":
        return cls.of(bands, np.ones((1, bands.shape[2])))

    @classmethod
    def of_groups(cls, bands: Array, design: Design) -> "SeriesBlock":
        units, count = len(design.group_of), len(design.equation.groups)
        members = csr_array((np.ones(units), (design.group_of, np.arange(units))), (count, units))
        return cls.of(bands, members.toarray() if count <= _FEW_GROUPS else members)

    @cached_property
    def count(self) -> int:
        return self.loadings.shape[0]

    @cached_property
    def times(self) -> int:
        return len(self.information.diagonal) // self.count

    def gather(self, pull: Array) -> Array:
        """From time x unit to the series, end to end."""
        return (self.loadings @ pull.T).ravel()

    def scatter(self, values: Array) -> Array:
        """From the series to time x unit."""
        return (self.loadings.T @ values.reshape(self.count, -1)).T

    def prior(self, scale: float, phi: float) -> Tridiagonal:
        return Tridiagonal.autoregression(scale, phi, self.times, self.count)

    def posterior(self, scale: float, phi: float) -> Tridiagonal:
        return self.information.plus(self.prior(scale, phi))

    def integrated(self, log_scale: float, phi: float, sides: Array) -> tuple[float, Array]:
        """The log Bayes factor for the score in the last of the `sides`, and sides' cov sides."""
        pivots, ratios = self.posterior(np.exp(log_scale), phi).factor()
        explained = sides.T @ dpttrs(pivots, ratios, sides)[0]
        determinant = -2 * self.times * log_scale - (self.times - 1) * np.log1p(-(phi**2))
        return (explained[-1, -1] + self.count * determinant - np.log(pivots).sum()) / 2, explained


class CommonSeries:
    """What the data say of the intercept and the shocks together, given the block's `score`."""

    def __init__(self, block: SeriesBlock, basis: Array, score: Array, curve: CurvePrior) -> None:
        self._block, self._curve, self.pulled = block, curve, block.information.times(basis)
        self._sides = np.asfortranarray(np.column_stack([self.pulled, score]))
        self._alone = basis.T @ self._sides

    def integrated(self, log_scale: float, phi: float) -> tuple[float, Array, Array]:
        """The log density without the intercept, its Gram matrix and score, and its table."""
        value, explained = self._block.integrated(log_scale, phi, self._sides)
        left = self._alone - explained[:-1]
        return value, left, self._curve.log_evidence(left[None, :, :-1], left[None, :, -1])[0]

    def log_evidence(self, log_scale: float, phi: float) -> float:
        """With the shocks, the intercept, its amplitude and its shape integrated out."""
        value, _, table = self.integrated(log_scale, phi)
        top = table.max()
        return value + top + np.log(np.exp(table - top).sum())


def update_shocks(
    design: Design,
    draw: Parameters,
    bands: Array,
    residual: Array,
    curve_prior: CurvePrior,
    rng: np.random.Generator,
) -> Array:
    """Redraw the shocks and the intercept, whose prior this is. Takes and returns the residual.

    Slow shocks and a rough intercept look alike, so the shocks' scale and autocorrelation are
    drawn with both integrated out, the intercept's amplitude and shape included. Groups' shocks
    look like them too. So with groups each group's sum of all three is held, and those sums stand
    for the data (interweaving: Yu and Meng 2011), unless the groups' shocks have all but faded.
    """
    basis = design.equation.basis.values
    groups = len(design.equation.groups) if draw.group_scale > _FADED else 0
    before = basis @ draw.coefficient[0] + draw.shock
    if groups:
        scale, phi = draw.group_scale / groups**0.5, draw.group_autocorrelation
        block = SeriesBlock(
            np.ones((1, groups)), Tridiagonal.autoregression(scale, phi, len(basis))
        )
        score = block.information.times(before + draw.group_shock.mean(axis=0))
    else:
        block = SeriesBlock.of_all(bands)
        score = block.gather(weighted(bands, residual + before[:, None]))
    common = CommonSeries(block, basis, score, curve_prior)

    def log_density(log_scale: float, phi: float) -> float:
        return common.log_evidence(log_scale, phi) + prior.log_half_cauchy(
            log_scale, prior.SHOCK_SCALE
        )

    scale, phi = _slice_both(log_density, draw.shock_scale, draw.shock_autocorrelation, rng)
    draw.shock_scale, draw.shock_autocorrelation = scale, phi
    _, left, table = common.integrated(np.log(scale), phi)
    draw.amplitude[0], draw.shape[0] = component = pick(np.exp(table - table.max()), rng)
    precision = left[:, :-1] + curve_prior.precisions[component]
    draw.coefficient[0] = draw_normal(precision, left[:, -1], rng)
    draw.shock = block.posterior(scale, phi).draw(score - common.pulled @ draw.coefficient[0], rng)
    change = basis @ draw.coefficient[0] + draw.shock - before
    if not groups:
        return residual - change[:, None]
    draw.group_shock = draw.group_shock - change
    return residual


def update_group_shocks(
    design: Design, draw: Parameters, bands: Array, residual: Array, rng: np.random.Generator
) -> Array:
    """Takes and returns the residual.

    The shocks of all are redrawn first, given these; small ones would otherwise hold them still.
    """
    if design.equation.drift.shocks:
        block, residual = SeriesBlock.of_all(bands), residual + draw.shock[:, None]
        posterior = block.posterior(draw.shock_scale, draw.shock_autocorrelation)
        draw.shock = posterior.draw(block.gather(weighted(bands, residual)), rng)
        residual = residual - draw.shock[:, None]
    block = SeriesBlock.of_groups(bands, design)
    residual = residual + block.scatter(draw.group_shock)
    score = block.gather(weighted(bands, residual))

    def log_density(log_scale: float, phi: float) -> float:
        evidence = block.integrated(log_scale, phi, score[:, None])[0]
        return evidence + prior.log_half_cauchy(log_scale, prior.PART_SCALE)

    scale, phi = _slice_both(log_density, draw.group_scale, draw.group_autocorrelation, rng)
    draw.group_scale, draw.group_autocorrelation = scale, phi
    draw.group_shock = block.posterior(scale, phi).draw(score, rng).reshape(block.count, -1)
    return residual - block.scatter(draw.group_shock)


def update_factor(
    number: int, draw: Parameters, bands: Array, residual: Array, rng: np.random.Generator
) -> Array:
    """Redraw one factor, given its loadings. Takes and returns the residual."""
    block = SeriesBlock.of(bands, draw.unit_coefficient[None, :, number - len(draw.factor)])
    residual = residual + block.scatter(draw.factor[number])
    score = block.gather(weighted(bands, residual))
    phi = draw.factor_autocorrelation[number] = _slice_autocorrelation(
        lambda phi: block.integrated(0.0, phi, score[:, None])[0],
        draw.factor_autocorrelation[number],
        rng,
    )
    draw.factor[number] = block.posterior(1.0, phi).draw(score, rng)
    return residual - block.scatter(draw.factor[number])


def _slice_both(
    log_density: Callable[[float, float], float], scale: float, phi: float, rng: np.random.Generator
) -> tuple[float, float]:
    log_scale = slice_step(lambda x: log_density(x, phi), np.log(scale), 1.5, rng, _LOG_SCALE_BOUND)
    return np.exp(log_scale), _slice_autocorrelation(lambda x: log_density(log_scale, x), phi, rng)


def _slice_autocorrelation(
    log_density: Callable[[float], float], phi: float, rng: np.random.Generator
) -> float:
    return slice_step(log_density, phi, 1, rng, prior.SHOCK_AUTOCORRELATION_BOUND)
