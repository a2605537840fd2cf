"""Learn what all units share at an origin after the window, from the newest rows.

The intercept and the shocks were extended at random. Each draw's are now moved towards what those
rows show, by the draws' own covariance (an ensemble Kalman filter: Burgers et al. 1998).
"""

import numpy as np
from scipy.special import logsumexp, softmax

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.dynamics.coefficients import Coefficients
from bayes_rded.model.equation import Equation
from bayes_rded.model.response import HALF

_TIMES, _LEAST_UNITS, _LEAST_DRAWS = 3, 3, 20


def newest(equation: Equation, origin: int) -> range:
    """The positions of the last few outcomes that the fit did not see."""
    stop = origin + 1 - equation.response.lead
    return range(max(stop - _TIMES, equation.window.stop), stop)


def catch_up(
    coefficients: Coefficients, panel: Panel, at: range, rest: Array, rng: np.random.Generator
) -> None:
    """Change the intercept in place. `rest` is all else expected there: draw x time x unit."""
    equation, intercept = coefficients.equation, coefficients.intercept
    usable = equation.response.usable_rows(panel, at, equation.history, equation.run_in).T
    seen, usable = equation.response.seen(panel)[:, at].T, usable & np.isfinite(rest).all(axis=0)
    times = np.flatnonzero(usable.sum(axis=1) >= _LEAST_UNITS)
    if not len(times) or len(intercept) < _LEAST_DRAWS:
        return
    shown = _of_counts if equation.response.is_count else _of_values
    rest = rest + np.log(panel.exposures(at)).T
    middles, variances = zip(
        *(shown(seen[t, usable[t]], rest[:, t, usable[t]]) for t in times), strict=True
    )
    misses = intercept[:, coefficients.times(at)][:, times] - np.transpose(middles)
    apart = misses - misses.mean(axis=0)
    cross = apart.T @ (intercept - intercept.mean(axis=0)) / len(apart)
    gain = np.linalg.lstsq(apart.T @ apart / len(apart) + np.diag(variances), cross)[0]
    intercept -= rng.normal(misses, np.sqrt(variances)) @ gain


def _of_values(values: Array, expected: Array) -> tuple[Array, float]:
    """Each draw's median residual over the units, and its variance."""
    middle = np.median(values - expected, axis=1)
    sd = np.mean(np.abs(values - expected - middle[:, None]))
    return middle, (np.pi / 2 * sd) ** 2 / len(values)


def _of_counts(counts: Array, log_means: Array) -> tuple[Array, float]:
    """Each draw's logarithm of all counts over all means, and its variance."""
    total = counts.sum() + HALF
    left = counts - total * softmax(log_means, axis=1).mean(axis=0)
    return np.log(total) - logsumexp(log_means, axis=1), max(left @ left, total) / total**2
