"""Effects on the log odds, as changes in probability."""

import numpy as np
from scipy.special import expit

from bayes_rded.arrays import Array
from bayes_rded.data.kinds import is_switch
from bayes_rded.posterior.result import Posterior

_DRAWS, _MOST_ROWS = 8, 20_000


def in_points(fit: Posterior, names: list[str], effects: Array) -> Array:
    """Each driver's `effects` (driver x any) in percentage points, on average over the rows.

    A switch goes from off to on. Any other is per unit of a small rise.
    """
    design, equation, draws = fit.design, fit.equation, fit.draws.pooled(_DRAWS)
    fitted = [
        (design.growth - design.residual(draws[n]))[design.observed] for n in range(len(draws))
    ]
    some = slice(None, None, 1 + np.size(fitted) // _MOST_ROWS)
    odds = equation.growth_centre + equation.growth_scale * np.array(fitted)[:, some, None]
    points = 100 * effects * np.mean(expit(odds) * expit(-odds))
    for row, name in enumerate(names):
        if name in fit.panel.covariate_names and is_switch(values := fit.inputs.column(name)):
            on = values[:, equation.window].T[design.observed][some, None]
            change = expit(odds + effects[row] * (1 - on)) - expit(odds - effects[row] * on)
            points[row] = 100 * change.mean(axis=(0, 1))
    return points
