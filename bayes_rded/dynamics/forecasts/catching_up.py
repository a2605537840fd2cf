"""Learn what all units share at an origin after the window, from the newest rows.

The intercept and the shocks were extended at random. Each draw's are now moved towards what those
rows show, by the draws' own covariance (an ensemble Kalman filter: Burgers et al. 1998).
"""

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.dynamics.coefficients import Coefficients
from bayes_rded.model.equation import Equation
from bayes_rded.model.inputs import Inputs

_TIMES, _LEAST_UNITS, _LEAST_DRAWS = 3, 3, 20


def newest(equation: Equation, origin: int) -> range:
    """The positions of the last few outcomes that the fit did not see."""
    stop = origin + 1 - equation.family.lead
    return range(max(stop - _TIMES, equation.window.stop), stop)


def catch_up(
    coefficients: Coefficients, panel: Panel, at: range, rest: Array, rng: np.random.Generator
) -> None:
    """Change the intercept in place. `rest` is all else expected there: draw x time x unit."""
    equation, intercept = coefficients.equation, coefficients.intercept
    usable = Inputs(panel, equation.family).usable(at, equation.history, equation.run_in).T
    seen, usable = equation.family.seen(panel)[:, at].T, usable & np.isfinite(rest).all(axis=0)
    times = np.flatnonzero(usable.sum(axis=1) >= _LEAST_UNITS)
    if not len(times) or len(intercept) < _LEAST_DRAWS:
        return
    exposure = panel.exposures(at).T
    rows = [(seen[t, usable[t]], rest[:, t, usable[t]], exposure[t, usable[t]]) for t in times]
    middles, variances = zip(*(equation.family.shift(*each) for each in rows), strict=True)
    misses = intercept[:, coefficients.times(at)][:, times] - np.transpose(middles)
    apart = misses - misses.mean(axis=0)
    cross = apart.T @ (intercept - intercept.mean(axis=0)) / len(apart)
    gain = np.linalg.lstsq(apart.T @ apart / len(apart) + np.diag(variances), cross)[0]
    intercept -= rng.normal(misses, np.sqrt(variances)) @ gain
