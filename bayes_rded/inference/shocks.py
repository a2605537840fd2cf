"""The shocks that all units share: an AR(1) series, so that every matrix here is tridiagonal."""

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from bayes_rded.arrays import Array
from bayes_rded.inference.gram import total_weighted
from bayes_rded.inference.slice_sampling import slice_step
from bayes_rded.model.parameters import SHOCK_AUTOCORRELATION_BOUND, SHOCK_SCALE, Parameters

_LOG_SCALE_BOUND = 25.0  # keeps the arithmetic finite; the prior's mass beyond it is 1e-11


class Shocks:
    """The shocks' conditional posterior at one value of the drift's precision `bands`."""

    def __init__(self, bands: Array) -> None:
        self.bands = bands
        totals = bands.sum(axis=2)
        self._diagonal, self._beside = totals[:, 1], totals[1:, 0]

    def cholesky(self, draw: Parameters) -> tuple[Array, Array]:
        """The diagonal and subdiagonal of the posterior precision's Cholesky factor."""
        pivots, ratios = self._factor(draw.shock_scale, draw.shock_autocorrelation)
        root = np.sqrt(pivots)
        return root, ratios * root[:-1]

    def update(self, draw: Parameters, residual: Array, rng: np.random.Generator) -> None:
        """Redraw scale and autocorrelation with the shocks integrated out, then the shocks."""
        score, times = total_weighted(self.bands, residual), len(residual)

        def log_density(log_scale: float, phi: float) -> float:
            scale = np.exp(log_scale)
            pivots, ratios = self._factor(scale, phi)
            explained = score @ dpttrs(pivots, ratios, score)[0]
            log_prior_determinant = -2 * times * log_scale - (times - 1) * np.log1p(-(phi**2))
            prior = log_scale - np.log1p((scale / SHOCK_SCALE) ** 2)
            return prior + (explained + log_prior_determinant - np.log(pivots).sum()) / 2

        phi, log_scale = draw.shock_autocorrelation, np.log(draw.shock_scale)
        log_scale = slice_step(lambda x: log_density(x, phi), log_scale, 1, rng, _LOG_SCALE_BOUND)
        draw.shock_scale = np.exp(log_scale)
        draw.shock_autocorrelation = slice_step(
            lambda x: log_density(log_scale, x), phi, 0.5, rng, SHOCK_AUTOCORRELATION_BOUND
        )
        pivots, ratios = self._factor(draw.shock_scale, draw.shock_autocorrelation)
        noise = np.sqrt(pivots) * rng.standard_normal(times)
        noise[1:] += ratios * noise[:-1]  # now its covariance is the precision
        draw.shock = dpttrs(pivots, ratios, score + noise)[0]

    def _factor(self, scale: float, phi: float) -> tuple[Array, Array]:
        precision = 1 / (scale**2 * (1 - phi**2))
        diagonal = self._diagonal + precision * (1 + phi**2)
        diagonal[0] -= precision * phi**2
        diagonal[-1] -= precision * phi**2
        return dpttrf(diagonal, self._beside - precision * phi)[:2]
