"""AR(1) series that units share, given all else: the shocks, the groups' shocks or a factor.

Every matrix here is tridiagonal, so a series is drawn whole (Rue 2001).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.lapack import dpttrs
from scipy.sparse import csr_array

from bayes_rded.arrays import Array
from bayes_rded.inference.gaussian.algebra import Tridiagonal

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
    def of_shocks(cls, bands: Array, members: Array) -> "SeriesBlock":
        return cls.of(bands, members if len(members) <= _FEW_GROUPS else csr_array(members))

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
