"""Take the latent blocks out of the terms' way, at a cost that is linear in units and in times.

A term that is weighed against latent values held still can hardly move. Integrating out blocks that
cross, as shocks and baselines do, would need dense matrices. So only the last block is integrated
out, and each one before it is sheared: its values u are held still as u + H f, where f is the
terms' sum and H is nearly the block's regression on f. That is a change of variables of Jacobian 1,
so the step is exact Gibbs for any H (a partially non-centred parametrisation: Papaspiliopoulos,
Roberts and Skold 2007), and H only sets the pace.

A column x then counts as x - sum Z H x in the likelihood, and as H x in each block's prior.
"""

from dataclasses import dataclass

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs import kernels
from bayes_rded.inference.gibbs.algebra import Tridiagonal
from bayes_rded.inference.gibbs.shocks import SeriesBlock
from bayes_rded.inference.gibbs.unit_block import UnitBlock
from bayes_rded.model.design import Design
from bayes_rded.model.observation import weighted
from bayes_rded.model.parameters import Parameters


@dataclass(frozen=True, eq=False)
class _Series:
    """Series for groups of units; the shocks have one group of all."""

    name: str  # of its values in a draw
    block: SeriesBlock
    group_of: Array
    prior: Tridiagonal
    root: tuple[Array, Array]  # of the posterior precision
    shares: Array  # time x unit

    def whiten(self, scores: Array) -> Array:
        """In place."""
        kernels.solve_bidiagonal(*self.root, scores.reshape(len(self.root[0]), -1))
        return scores

    def solve(self, scores: Array) -> Array:
        """The posterior covariance times `scores`, in place."""
        kernels.solve_bidiagonal_transposed(
            *self.root, self.whiten(scores).reshape(len(self.root[0]), -1)
        )
        return scores


class Shear:
    """H for the shocks and then the groups' shocks, made for the noise's precision `bands`.

    It smooths the groups' mean of a column, taken with shares that do not change over time. The
    exact regression would carry the gamma weights' roughness into columns that a unit block is
    about to absorb whole. It serves only where the shocks are the last block, and is then the same
    as integrating them out.
    """

    def __init__(self, design: Design, draw: Parameters, bands: Array, *, units: bool) -> None:
        self.bands, self.series = bands, list[_Series]()
        self.exact = not units and not design.equation.groups
        weights = design.observed * bands[:, 1].sum(axis=0) / design.observed.sum(axis=0).clip(1)

        def add(name: str, block: SeriesBlock, group_of: Array, scale: float, phi: float) -> None:
            shares = weights / block.scatter(block.gather(weights)).clip(1e-300)
            prior = block.prior(scale, phi)
            root = block.information.plus(prior).root()
            self.series.append(_Series(name, block, group_of, prior, root, shares))

        if design.equation.drift.shocks:
            block, everyone = SeriesBlock.of_all(bands), np.zeros_like(design.group_of)
            add("shock", block, everyone, draw.shock_scale, draw.shock_autocorrelation)
        if design.equation.groups:
            block = SeriesBlock.of_groups(bands, design)
            add("group_shock", block, design.group_of, draw.group_scale, draw.group_autocorrelation)

    def held(self, draw: Parameters, fitted: Array) -> list[Array]:
        """u + H f for each block, where f is the terms' sum in the draw."""
        shifts = zip(self.series, self._apply(fitted)[0], strict=True)
        return [getattr(draw, series.name).ravel() + shift for series, shift in shifts]

    def total(self, held: list[Array]) -> Array | float:
        """What such values add to the growth."""
        return sum(s.block.scatter(values) for s, values in zip(self.series, held, strict=True))

    def follow(self, draw: Parameters, change: Array) -> Array:
        """Move the blocks as the terms' sum has changed. Returns what they leave of the change."""
        shifts, left = self._apply(change)
        for series, shift in zip(self.series, shifts, strict=True):
            values = getattr(draw, series.name)
            setattr(draw, series.name, values - shift.reshape(values.shape))
        return left

    def _apply(self, values: Array) -> tuple[list[Array], Array]:
        shifts = []
        for series in self.series:
            block = series.block
            if self.exact:
                score = block.gather(weighted(self.bands, values))
            else:
                score = block.information.times(block.gather(series.shares * values))
            shifts.append(series.solve(score))
            values = values - block.scatter(shifts[-1])
        return shifts, values


class Latent:
    """Sheared blocks and a unit block, at one value of the noise's precision.

    Each column has `rows`, and what the blocks take from the product of two columns is `inner` of
    their rows. For a sheared block, with M its posterior precision and g = Z' Q x, those are H x
    and g - M H x / 2, to be multiplied crosswise. The last block's rows are whitened.
    """

    def __init__(self, shear: Shear, bands: Array, units: UnitBlock | None = None) -> None:
        self.bands, self._shear, self._units = bands, shear, units
        self._information = [
            s.block.information
            if bands is shear.bands
            else SeriesBlock.of(bands, s.block.loadings).information
            for s in shear.series
        ]
        self._crossed = 0 if shear.exact else sum(len(series.root[0]) for series in shear.series)

    def inner(self, left: Array, right: Array) -> Array:
        """For rows of ... x row x column."""
        half, whole, same = self._crossed, 2 * self._crossed, left is right
        left = left.swapaxes(-1, -2)
        product = left[..., whole:] @ right[..., whole:, :]
        if half:
            first = left[..., :half] @ right[..., half:whole, :]
            product += first
            product += (
                first.swapaxes(-1, -2) if same else left[..., half:whole] @ right[..., :half, :]
            )
        return product

    def rows(self, series: Array, source_of: Array, shifted: Array, total: Array) -> Array:
        """The rows of a series' columns, given their `total` product with Q over all units.

        `shifted` is that of `BasisProducts`, and `source_of` each unit's place in `series`.
        """
        if self._shear.exact:
            return self._shear.series[0].whiten(total) if self._shear.series else total[:0]
        basis, (times, count) = np.ascontiguousarray(shifted[:, 1]), total.shape
        out = np.empty((2 * self._crossed + (self._units.row_count if self._units else 0), count))
        shared, group_of, first = np.zeros((1, times, count)), np.zeros_like(source_of), 0
        for block, information in zip(self._shear.series, self._information, strict=True):
            group_of, groups = block.group_of, block.block.count
            moments = kernels.group_moments(
                series, source_of, self.bands, block.shares, group_of, groups
            )
            shift, pull = (out[at : at + groups * times] for at in (first, self._crossed + first))
            matrices = (block.block.information, block.root, information, block.prior)
            shared = kernels.sheared_rows(moments, shifted, shared[0], *matrices, shift, pull)
            first += groups * times
        if self._units:
            self._units.rows(series, source_of, basis, shared, group_of, out[2 * self._crossed :])
        return out

    def pull(self, held: list[Array], pull: Array) -> Array:
        """An array (time x unit) whose product with a column is that column's score.

        `pull` is the slope of the log likelihood where the terms and the unit block are zero, and
        the sheared blocks are at the values `held`.
        """
        pull = self._units.reduced(pull) if self._units else pull
        result, later = pull, np.zeros(len(pull))
        for series, values in zip(self._shear.series[::-1], held[::-1], strict=True):
            block = series.block
            solved = series.solve(
                block.gather(pull) - series.prior.times(values) - np.tile(later, block.count)
            )
            if self._shear.exact:
                return np.ascontiguousarray(pull - weighted(self.bands, block.scatter(solved)))
            back = block.information.times(solved)
            result = result - series.shares * block.scatter(back)
            later = back.reshape(block.count, -1).sum(axis=0)
        return np.ascontiguousarray(result)


def log_prior(design: Design, draw: Parameters) -> float:
    """The latent blocks' log density, less what depends on their scales alone."""
    equation, squares = design.equation, 0.0
    for values, scale, phi in (
        (draw.shock[None], draw.shock_scale, draw.shock_autocorrelation),
        (draw.group_shock, draw.group_scale, draw.group_autocorrelation),
    ):
        if scale:
            prior = Tridiagonal.autoregression(scale, phi, len(draw.shock), len(values))
            squares += np.vdot(values, prior.times(values))
    apart = draw.unit_coefficient - design.traits @ draw.trait_coefficient
    squares += np.sum((apart / draw.part_spread[equation.part_of_function]) ** 2)
    return (
        -(
            squares
            + np.sum((draw.trait_coefficient / draw.trait_spread[equation.part_of_trait]) ** 2)
        )
        / 2
    )
