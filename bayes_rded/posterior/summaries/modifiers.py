"""Effects that depend on something: on another column, or, in their delay, on their own value."""

import numpy as np
import pandas as pd

from bayes_rded.model.derived_terms import Modifier
from bayes_rded.model.effects import effects_of
from bayes_rded.model.terms import Driver
from bayes_rded.posterior.bands import BAND_DRAWS, summarise
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.summaries.tables import joined

_SURFACE_DRAWS = 1000


def modifiers(fit: Posterior, *, level: float = 0.9) -> pd.DataFrame:
    """Each modified driver's effect at values of its modifier, averaged over the window.

    The values are on the scale that the model reads, or the categories of a text column.

    Parameters
    ----------
    level
        The probability that a band holds.

    Returns
    -------
    pandas.DataFrame
        The columns `term, value, mean, lower, upper`, where a term is called DRIVER:COL.

    Examples
    --------
    >>> fit.modifiers().empty  # this model has none
    True
    """
    draws, effects, parts = fit.reported.pooled(BAND_DRAWS), effects_of(fit.equation), []
    for term in fit.equation.of_kind(Modifier).values():
        sizes = effects[term.name].totals(draws)
        curves = sizes @ term.departures(term.seen)
        if term.driver in effects:
            curves += effects[term.driver].average(draws)[:, None]
        values = list(term.labels or term.seen)
        parts.append(pd.DataFrame({"term": term.name, "value": values, **summarise(curves, level)}))
    return joined(fit, parts, ["term", "value", "mean", "lower", "upper"])


def shapes_by_lag(fit: Posterior, *, level: float = 0.9) -> pd.DataFrame:
    """The `shapes` at each lag: the surface of a nonlinear or text driver's value against delay.

    Parameters
    ----------
    level
        The probability that a band holds.

    Returns
    -------
    pandas.DataFrame
        The columns `term, value, lag, mean, lower, upper`.

    Examples
    --------
    >>> fit.shapes_by_lag().empty  # this model has no nonlinear or text driver
    True
    """
    draws, effects, parts = fit.reported.pooled(_SURFACE_DRAWS), effects_of(fit.equation), []
    for term in fit.equation.of_kind(Driver).values():
        values, labels = term.telling_values(fit.panel)
        if labels:
            surface = effects[term.name].surface(draws, values)[..., term.lags]
            keys = {"value": np.repeat(np.array(labels, dtype=object), len(term.lags))}
            keys["lag"] = np.tile(term.lags, len(labels))
            bands = summarise(surface.reshape(len(draws), -1), level)
            parts.append(pd.DataFrame({"term": term.name, **keys, **bands}).infer_objects())
    return joined(fit, parts, ["term", "value", "lag", "mean", "lower", "upper"])
