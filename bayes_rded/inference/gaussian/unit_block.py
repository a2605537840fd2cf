"""Coefficients for each unit, integrated out by Woodbury's identity.

With whitened functions W and prior standard deviations s, L L' = I + s W'W s in each unit. Whitened
columns X then have the Gram matrix X'X - R'R, where R = L^-1 s W'X is what the block explains.
"""

from typing import Any

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import inverse_root, log_diagonal


class UnitBlock:
    def __init__(self, white: Array, sds: Array) -> None:
        """`white` is time x unit x function."""
        scaled = white.transpose(1, 2, 0) * sds[:, None]
        inverse = inverse_root(scaled @ scaled.swapaxes(1, 2) + np.eye(len(sds)))
        self.axes = inverse @ scaled  # unit x function x time
        self.log_constant = log_diagonal(inverse)
        self._inverse, self._sds = inverse, sds

    def explained(self, white: Array) -> Array:
        """R: unit x function x column."""
        return self.axes @ white.swapaxes(0, 1)

    def coefficients(self, explained: Array) -> Array:
        """Their mean given R; or a draw, if standard normals are added to R."""
        return self._sds[:, None] * (self._inverse.swapaxes(1, 2) @ explained)

    def coupling(self, weights: Array) -> Array:
        """C, for the columns W @ `weights`: what the block leaves of their product with X is C'R.

        `weights` is unit x the first few functions x column.
        """
        count = weights.shape[1]
        return (self._inverse[..., :count] / self._sds[:count]) @ weights

    def left(self, white: Array) -> Array:
        """Whitened columns less the block's regression on them."""
        return white - (self.axes.swapaxes(1, 2) @ self.explained(white)).swapaxes(0, 1)

    def information(self, white: Array) -> Array:
        """What each unit's rows say of its own slopes on the columns: unit x column x column."""
        explained, by_unit = self.explained(white), white.swapaxes(0, 1)
        return by_unit.swapaxes(1, 2) @ by_unit - explained.swapaxes(1, 2) @ explained


def slope_evidence(information: Array, score: Array, sd: Any) -> Any:
    """The log Bayes factor of slopes with this sd. The units are along the first axis."""
    shrunk = 1 + sd**2 * information
    return np.sum((sd * score) ** 2 / shrunk - np.log(shrunk), axis=0) / 2
