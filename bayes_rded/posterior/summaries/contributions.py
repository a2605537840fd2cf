"""How much of each unit's response goes with each term."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.model.design import Design
from bayes_rded.model.effects import Effect, effects_of, shared_parts
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.terms import Bend, Lagged
from bayes_rded.model.validation import check_whole
from bayes_rded.posterior.bands import summarise
from bayes_rded.posterior.result import Posterior


def contributions(
    fit: Posterior, *, units: Iterable[str] | None = None, level: float = 0.9, draws: int = 400
) -> pd.DataFrame:
    """What each term adds to each modelled increment or amount, with a central band.

    A driver's is its effect in that unit times its value: measured from 0, or from the median or
    commonest value for a nonlinear or text driver. The term "intercept" holds the shocks too, and
    the own past has the response's name. The rest is the unit's drift. These are associations.

    Parameters
    ----------
    units
        Their names; by default all.
    level
        The probability that a band holds.
    draws
        The number of posterior draws to use.

    Returns
    -------
    pandas.DataFrame
        The columns `unit, time, term, mean, lower, upper`.

    Examples
    --------
    >>> parts = fit.contributions(units=panel.units[:1], draws=20)
    >>> parts["term"].unique().tolist()
    ['intercept', 'response', 'price', 'rain']
    """
    check_whole("draws", draws, 1)
    names = fit.panel.units if units is None else fit.panel.select_units(units).units
    posterior, parts = fit.reported.pooled(draws), []
    shared = np.sum(shared_parts(fit.equation, posterior), axis=0)[..., None]
    for block in fit.design.blocks(pd.Index(fit.panel.units).get_indexer(names)):
        design, own = fit.design.of_units(block), posterior.of_units(block)
        unit, time = np.nonzero(design.observed.T)
        keys = {
            "unit": np.array(fit.panel.units, dtype=object)[block[unit]],
            "time": fit.times[time],
        }
        for name, effect in {"intercept": None, **effects_of(fit.equation)}.items():
            values = (
                shared[:, time, 0] if effect is None else _added(design, effect, own)[:, time, unit]
            )
            bands = summarise(values, level)
            parts.append(
                pd.DataFrame(
                    {**keys, "term": name, **{k: bands[k] for k in ("mean", "lower", "upper")}}
                )
            )
    table = pd.concat(parts, ignore_index=True)
    table.attrs["converged"] = fit.converged
    return table


def _added(design: Design, effect: Effect, draws: Parameters) -> Array:
    """draw x time x unit."""
    equation, total = design.equation, np.zeros((len(draws), *design.growth.shape))
    bends = [] if effect.is_driver else equation.of_kind(Bend)
    for index in (*effect.indices, *bends):
        term = equation.of_kind(Lagged)[index]
        raw = design.series[index] + term.centre_series(equation.window)
        for number in np.flatnonzero(draws.amplitude[:, index] >= 0):
            draw = draws[number]
            total[number] += design.term(index, draw, raw)
            if index in equation.varying:
                [shape] = term.delay.rows(draw.option[[index]], draw.carried)[:, :1]
                own = draw.unit_effect[index - equation.varying[0]]
                total[number] += design.at(index, shape, raw)[:, 0] * own
    return equation.growth_scale * total
