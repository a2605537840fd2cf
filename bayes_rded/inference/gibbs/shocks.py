"""The shocks that all units share: an AR(1) series, so that every matrix here is tridiagonal."""

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs, dtrtrs

from bayes_rded.arrays import Array
from bayes_rded.inference.gibbs.enumeration import CurvePrior, cholesky, pick
from bayes_rded.inference.gibbs.gram import total_weighted
from bayes_rded.inference.gibbs.slice_sampling import slice_step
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

    def solve(self, draw: Parameters, score: Array) -> Array:
        """The shocks' posterior covariance times `score`."""
        return dpttrs(*self._factor(draw.shock_scale, draw.shock_autocorrelation), score)[0]

    def update(
        self,
        draw: Parameters,
        residual: Array,
        basis: Array,
        prior: CurvePrior,
        rng: np.random.Generator,
    ) -> Array:
        """Redraw the shocks and the intercept, whose `prior` this is. Returns what the terms leave.

        Slow shocks and a rough intercept look alike, so the shocks' scale and autocorrelation are
        drawn with both integrated out, the intercept's amplitude and shape included.
        """
        times, before = len(residual), basis @ draw.coefficient[0]
        pulled = self._diagonal[:, None] * basis  # the data's precision times the basis
        pulled[1:] += self._beside[:, None] * basis[:-1]
        pulled[:-1] += self._beside[:, None] * basis[1:]
        score = total_weighted(self.bands, residual) + pulled @ draw.coefficient[0]
        sides = np.asfortranarray(np.column_stack([pulled, score]))
        alone = basis.T @ sides

        def integrated(log_scale: float, phi: float) -> tuple[float, Array, Array]:
            """The log density without the intercept, its Gram matrix and score, and its table."""
            pivots, ratios = self._factor(np.exp(log_scale), phi)
            explained = sides.T @ dpttrs(pivots, ratios, sides)[0]
            left = alone - explained[:-1]
            log_prior_determinant = -2 * times * log_scale - (times - 1) * np.log1p(-(phi**2))
            value = (explained[-1, -1] + log_prior_determinant - np.log(pivots).sum()) / 2
            value += log_scale - np.log1p((np.exp(log_scale) / SHOCK_SCALE) ** 2)
            return value, left, prior.log_evidence(left[None, :, :-1], left[None, :, -1])[0]

        def log_density(log_scale: float, phi: float) -> float:
            value, _, table = integrated(log_scale, phi)
            top = table.max()
            return value + top + np.log(np.exp(table - top).sum())

        phi, log_scale = draw.shock_autocorrelation, np.log(draw.shock_scale)
        log_scale = slice_step(lambda x: log_density(x, phi), log_scale, 1.5, rng, _LOG_SCALE_BOUND)
        phi = slice_step(
            lambda x: log_density(log_scale, x), phi, 1, rng, SHOCK_AUTOCORRELATION_BOUND
        )
        draw.shock_scale, draw.shock_autocorrelation = np.exp(log_scale), phi

        _, left, table = integrated(log_scale, phi)
        draw.amplitude[0], draw.shape[0] = component = pick(np.exp(table - table.max()), rng)
        factor = cholesky(left[:, :-1] + prior.precisions[component])
        whitened = dtrtrs(factor, left[:, -1], lower=1)[0] + rng.standard_normal(len(factor))
        draw.coefficient[0] = dtrtrs(factor, whitened, lower=1, trans=1)[0]
        pivots, ratios = self._factor(draw.shock_scale, phi)
        noise = np.sqrt(pivots) * rng.standard_normal(times)
        noise[1:] += ratios * noise[:-1]  # now its covariance is the precision
        draw.shock = dpttrs(pivots, ratios, score - pulled @ draw.coefficient[0] + noise)[0]
        return residual - (basis @ draw.coefficient[0] - before + draw.shock)[:, None]

    def _factor(self, scale: float, phi: float) -> tuple[Array, Array]:
        precision = 1 / (scale**2 * (1 - phi**2))
        diagonal = self._diagonal + precision * (1 + phi**2)
        diagonal[0] -= precision * phi**2
        diagonal[-1] -= precision * phi**2
        return dpttrf(diagonal, self._beside - precision * phi)[:2]


def log_prior(draw: Parameters) -> float:
    """The shocks' log density, less what depends on their scale and autocorrelation alone."""
    phi, shock = draw.shock_autocorrelation, draw.shock / draw.shock_scale
    return -(shock[0] ** 2 + np.sum((shock[1:] - phi * shock[:-1]) ** 2) / (1 - phi**2)) / 2
