"""How much less the data say than the model has it, judged by leaving out each unit in turn.

Along some columns, the model gives the estimate the covariance I. The jackknife over units gives it
S (MacKinnon, Nielsen and Webb 2023). Where S is larger, an error of covariance S - I is added to
the columns' coefficients, and integrated out. That widens the bands, and weakens the evidence for a
driver and for its delay alike. With very few units, blocks of time are left out instead.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri, stdtrit

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.gram import Gram, Terms
from bayes_rded.inference.gaussian.latent import products
from bayes_rded.model.parameters import Parameters

_SLACK = 0.02  # keeps a unit that alone knows a direction from dividing by zero
_MODEL = 12.0  # the model's own covariance counts as so many units
_MODEL_BLOCKS = 4.0  # or blocks. Those differ in their noise, which its one weight ignores.
_TAIL = 0.95
_FEWEST_UNITS = 4


class LeavingOut:
    def __init__(self, gram: Gram, draw: Parameters) -> None:
        self._gram, self._draw = gram, draw
        self.by_blocks = gram.design.growth.shape[1] < _FEWEST_UNITS
        growth = gram.latent.noise.white_residual(gram.design.growth[..., None])
        if self.by_blocks:  # a curve over time would hide how much they disagree
            draw = replace(draw, kernel=draw.kernel.copy())
            equation = gram.design.equation
            draw.kernel[equation.drivers] = equation.basis.movements.argmin()
        terms = gram.terms(draw)
        self._residual = gram.left(terms, growth, terms.pull)

    def others(self, indices: list[int]) -> Terms:
        """The draw's terms without these."""
        amplitude = self._draw.amplitude.copy()
        amplitude[indices] = -1
        return self._gram.terms(replace(self._draw, amplitude=amplitude))

    def errors(self, others: Terms, white: Array) -> Array:
        """Combinations of whitened columns, whose standard normal coefficients are the error."""
        axes, variances = self.covariance(others, white)
        return white @ (axes * np.sqrt((variances - 1).clip(0)))[:, variances > 1]

    def apart_from(self, others: Terms, white: Array, steady: Array) -> Array:
        """Whitened columns less their regression on the `steady` ones, beside the `others`."""
        matrix, count = (
            self._gram.products(np.dstack([steady, white])).beside(others)[0],
            steady.shape[2],
        )
        return white - steady @ np.linalg.lstsq(matrix[:count, :count], matrix[:count, count:])[0]

    def covariance(self, others: Terms, white: Array) -> tuple[Array, Array]:
        """Axes (column x axis) along which the model's variance is 1, and the units' along each.

        S is drawn towards its mean variance, the more the fewer units there are for each axis.
        It is drawn towards the model's too, but less where it exceeds that by more than chance
        would. It is also scaled so that a normal band is as wide as Student's for so many units.
        """
        gram = self._gram
        matrix = gram.products(white).beside(others)[0]
        sizes = np.sqrt(np.einsum("tuc,tuc->c", white, white)).clip(1e-150)
        values, axes = np.linalg.eigh(matrix / sizes / sizes[:, None])
        axes = (axes / sizes[:, None])[:, values > 1e-9] / np.sqrt(values[values > 1e-9])
        if not (count := axes.shape[1]):
            return axes, np.ones(0)
        left = np.concatenate([gram.left(others, white @ axes), self._residual], axis=2)
        each = self._by_cluster(left)
        leverage, scores = each[:, :-1, :-1], each[:, :-1, -1]
        scores = scores - leverage @ scores.sum(axis=0)
        slack = (1 + _SLACK) * np.eye(count) - leverage
        if self.by_blocks:  # which may each hold most of a direction (Bell and McCaffrey 2002)
            values, vectors = np.linalg.eigh(slack)
            slack = vectors * np.sqrt(values.clip(_SLACK))[:, None] @ vectors.swapaxes(1, 2)
        shifts = np.linalg.solve(slack, scores[..., None])[..., 0]
        shares = np.trace(leverage, axis1=1, axis2=2).clip(1e-100)
        units = shares.sum() ** 2 / (shares @ shares)
        variances, turn = np.linalg.eigh(
            shifts.T @ shifts * (1 + _SLACK) ** 2 * (1 - 1 / len(shifts))
        )
        variances = (len(shifts) * variances + count * variances.mean()) / (len(shifts) + count)
        model = _MODEL_BLOCKS if self.by_blocks else _MODEL
        by_chance = (1 + np.sqrt(count / units)) ** 2  # at most (Marchenko and Pastur 1967)
        trust = model / (variances / by_chance).clip(1)
        variances = (units * variances + trust) / (units + trust)
        widening = stdtrit(units + model - 1, _TAIL) / ndtri(_TAIL)
        return axes @ turn, variances * widening**2

    def _by_cluster(self, white: Array) -> Array:
        """Inner products: cluster x column x column. A block is a cube root of the times long."""
        units, times = self._gram.latent.units, len(white)
        if not self.by_blocks:
            return units.information(white)
        blocks = np.array_split(units.left(white), round(times ** (2 / 3)))
        return np.array([products(block, block) for block in blocks])
