"""Coefficients for each unit, integrated out by Woodbury's identity at one value of the noise.

With functions W, precision Q and prior standard deviations s, a unit's coefficients are

    traits @ g + s * z,    z standard normal,

and L L' = I + s W' Q W s. All units share the trait coefficients g, which come last in the
factorisation, so that no matrix spans the units.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import dtrtri

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs import unit_kernels
from bayes_rded.inference.gibbs.algebra import cholesky
from bayes_rded.inference.gibbs.reading import UnitPrecision, by_unit
from bayes_rded.model.design import Design
from bayes_rded.model.parameters import Parameters


class Functions:
    """Functions of time (unit or 1 x time x function), with their products under the precision."""

    def __init__(self, precision: UnitPrecision, values: Array) -> None:
        self.precision, self.values = precision, np.ascontiguousarray(values)
        self.weighted = precision.times(self.values)
        self.gram = self.values.swapaxes(1, 2) @ self.weighted

    def joined(self, features: Array) -> "Functions":
        """These functions, and then features of feature x time x unit."""
        if not len(features):
            return self
        shared = np.broadcast_to(self.values, self.weighted.shape)
        return Functions(self.precision, np.concatenate([shared, features.T], axis=2))


class UnitBlock:
    """The fixed functions come first, and any of the units' own features last."""

    def __init__(
        self, functions: Functions, spreads: Array, traits: Array, trait_spreads: Array
    ) -> None:
        self.functions, self.precision, self.spreads = functions, functions.precision, spreads
        self.trait_spreads = trait_spreads  # may change until the traits are integrated out
        self._traits = traits  # unit x the first few functions x trait
        self._inverse = unit_kernels.inverse_roots(functions.gram, spreads)
        self._scaled = self._inverse * spreads  # L^-1 s
        self.whitener = functions.weighted @ self._scaled.swapaxes(1, 2)

    @classmethod
    def of(cls, design: Design, draw: Parameters, functions: Functions) -> "UnitBlock":
        """At the draw's spreads, for its `functions` and the features of its effects that vary."""
        equation = design.equation
        spreads = (
            draw.part_spread[equation.part_of_function],
            draw.effect_spread[draw.effect_spread > 0],
        )
        joined = functions.joined(design.varied_features(draw))
        return cls(
            joined,
            np.concatenate(spreads),
            design.traits,
            draw.trait_spread[equation.part_of_trait],
        )

    def products(self, columns: Array) -> Array:
        """Each unit's Gram matrix of these columns, with z integrated out but g held."""
        white = self.whitener.swapaxes(1, 2) @ columns
        return columns.swapaxes(1, 2) @ self.precision.times(columns) - white.swapaxes(1, 2) @ white

    @cached_property
    def _coupling(self) -> Array:
        """L^-1 traits / s, as unit * function x trait: from whitened rows to the traits' score."""
        units, count, traits = self._traits.shape
        coupling = (self._inverse[..., :count] / self.spreads[:count]) @ self._traits
        return coupling.reshape(units * len(self.spreads), traits)

    @cached_property
    def _through(self) -> Array:
        """The whitened rows of the traits' columns."""
        through = self._scaled @ self.functions.gram[..., : self._traits.shape[1]] @ self._traits
        return through.reshape(self._coupling.shape)

    @cached_property
    def trait_gram(self) -> Array:
        return self._coupling.T @ self._through

    def trait_score(self, residual: Array) -> Array:
        return self._coupling.T @ (self.whitener.swapaxes(1, 2) @ by_unit(residual)).ravel()

    @cached_property
    def _trait_inverse(self) -> Array:
        if not len(self.trait_spreads):
            return self.trait_gram
        precision = self.trait_gram + np.diag(self.trait_spreads**-2.0)
        return np.tril(dtrtri(cholesky(precision), lower=1)[0])

    @property
    def row_count(self) -> int:
        per_unit = len(self.spreads) + len(self.precision.root)
        return len(self.whitener) * per_unit + len(self.trait_spreads)

    def rows(
        self,
        series: Array,
        source_of: Array,
        basis: Array,
        shared: Array,
        group_of: Array,
        out: Array,
    ) -> None:
        """Whitened products of the block with the columns of `unit_kernels.unit_rows`."""
        units, count, root = len(self.whitener), out.shape[1], self.precision.root
        first, last = units * len(self.spreads), len(out) - len(self.trait_spreads)
        own = out[:first].reshape(units, len(self.spreads), count)
        errors = out[first:last].reshape(units, len(root), count)
        bands = self.precision.bands
        unit_kernels.unit_rows(
            series, source_of, basis, shared, group_of, self.whitener, bands, root, own, errors
        )
        out[last:] = self._trait_inverse @ (self._coupling.T @ out[:first])

    def solve(self, pull: Array, rng: np.random.Generator | None = None) -> tuple[Array, Array]:
        """The coefficients (unit x function) and g: their mean or, given `rng`, a draw.

        `pull` (time x unit) is the slope of the log likelihood where the block is zero.
        """

        def noise(count: int) -> Array | float:
            return rng.standard_normal(count) if rng else 0.0

        white, inverse = self._white(pull), self._trait_inverse
        shared = (inverse @ (white @ self._coupling) + noise(len(inverse))) @ inverse
        white = white - self._through @ shared + noise(len(white))
        coefficients = (white.reshape(len(self._scaled), 1, -1) @ self._scaled)[:, 0]
        coefficients[:, : self._traits.shape[1]] += self._traits @ shared
        return coefficients, shared

    def log_evidence(self, pull: Array) -> float:
        """The log Bayes factor of the block, and of any reading errors, against none."""
        white = self._white(pull)
        shared = self._trait_inverse @ (white @ self._coupling)
        value = (white @ white + shared @ shared) / 2 + self.precision.log_evidence(by_unit(pull))
        value += np.log(self._inverse.diagonal(axis1=1, axis2=2)).sum()
        return value + np.log(self._trait_inverse.diagonal() / self.trait_spreads).sum()

    def _white(self, pull: Array) -> Array:
        reduced = self.precision.reduced(by_unit(pull))
        return (self._scaled @ (self.functions.values.swapaxes(1, 2) @ reduced)).ravel()

    def reduced(self, pull: Array) -> Array:
        """The slope of the log likelihood once the block is integrated out."""
        taken = self.functions.weighted @ self.solve(pull)[0][..., None]
        return (self.precision.reduced(by_unit(pull)) - taken)[..., 0].T

    def redraw(self, draw: Parameters, pull: Array, rng: np.random.Generator) -> None:
        coefficients, draw.trait_coefficient = self.solve(pull, rng)
        count = draw.unit_coefficient.shape[1]
        draw.unit_coefficient = coefficients[:, :count].copy()
        draw.unit_effect[draw.effect_spread > 0] = coefficients[:, count:].T
