"""A fit's tables. Each function is also a method of `Fit`.

Values are in the data's own units, per grid step. A draw that excludes a covariate counts as zero,
so `probability_positive` and `probability_negative` need not sum to 1.
"""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_rded.arrays import Array
from bayes_rded.errors import InputError, suggest
from bayes_rded.posterior.bands import summarise
from bayes_rded.posterior.effects import effects_of, shared_parts
from bayes_rded.posterior.result import Posterior

BAND_DRAWS = 4000  # longer runs are thinned evenly for their bands
_BAND = ["mean", "lower", "upper", "probability_positive", "probability_negative"]
DRIFT_PARAMETERS = {
    "autocorrelation": "autocorrelation",
    "degrees_of_freedom": "student_t",
    "level_power": "level_scale",
    "unit_spread": "unit_scale",
    "time_spread": "time_scale",
    "shock_scale": "shocks",
    "shock_autocorrelation": "shocks",
}  # each with the switch of `Drift` that it depends on


def inclusion(fit: Posterior) -> pd.DataFrame:
    """The probability that each covariate is in the equation."""
    terms = fit.equation.terms
    rows = [
        (terms[index].name, min(fit.tables[index].sum(), 1.0) if terms[index].selectable else 1.0)
        for index in fit.equation.indices("driver")
    ]
    return _marked(fit, pd.DataFrame(rows, columns=["covariate", "probability"]))


def lags(fit: Posterior) -> pd.DataFrame:
    """The probability of each lag of each discrete term, given that the term is included."""
    rows = []
    for name, effect in effects_of(fit.equation).items():
        if not effect.term.distributed:
            joint = fit.tables[effect.indices[0], : len(effect.term.lags)]
            given = joint / joint.sum() if joint.sum() > 0 else effect.term.lag_prior
            rows += [(name, lag, p) for lag, p in zip(effect.term.lags, given, strict=True)]
    return _marked(fit, pd.DataFrame(rows, columns=["covariate", "lag", "probability"]))


def effects(fit: Posterior, *, level: float = 0.9, simultaneous: bool = False) -> pd.DataFrame:
    """The intercept and each discrete term's coefficient at each time, with a central band.

    A simultaneous band holds a term's whole curve with probability `level`.
    """
    names = [name for name, e in effects_of(fit.equation).items() if not e.term.distributed]
    return _curve_table(fit, ["intercept", *names], level, simultaneous)


def cumulative_effects(
    fit: Posterior, *, level: float = 0.9, simultaneous: bool = False
) -> pd.DataFrame:
    """Each distributed term summed over its lags: what goes with a lasting rise of one unit."""
    names = [name for name, effect in effects_of(fit.equation).items() if effect.term.distributed]
    return _curve_table(fit, names, level, simultaneous)


def history_surface(
    fit: Posterior, *, level: float = 0.9, simultaneous: bool = False
) -> pd.DataFrame:
    """The weight gamma(lag, time) of each distributed term, with a central band.

    A simultaneous band holds a term's whole surface with probability `level`.
    """
    draws, basis, parts = fit.draws.pooled(BAND_DRAWS), fit.equation.basis.values, []
    for name, effect in effects_of(fit.equation).items():
        if not effect.term.distributed:
            continue
        coefficients = effect.coefficients(draws)
        pieces = (
            [coefficients] if simultaneous else np.split(coefficients, len(effect.lags), axis=1)
        )
        bands = [
            pd.DataFrame(summarise((piece @ basis.T).reshape(len(draws), -1), level, simultaneous))
            for piece in pieces
        ]
        lag, time = np.divmod(np.arange(len(effect.lags) * len(basis)), len(basis))
        table = pd.concat(bands, ignore_index=True)
        table = table.assign(term=name, time=fit.times[time], lag=effect.lags[lag])
        parts.append(table.iloc[np.lexsort((lag, time))])
    return _joined(fit, parts, ["term", "time", "lag", *_BAND])


def shocks(fit: Posterior, *, level: float = 0.9) -> pd.DataFrame:
    """What all units share at each time beyond the intercept."""
    curves = shared_parts(fit.equation, fit.draws.pooled(BAND_DRAWS))[1]
    return _marked(fit, pd.DataFrame({"time": fit.times, **summarise(curves, level)}))


def drift(fit: Posterior, *, level: float = 0.9) -> pd.DataFrame:
    """The parameters of the drift's parts that are switched on."""
    names = [name for name, part in DRIFT_PARAMETERS.items() if getattr(fit.model.drift, part)]
    values = np.zeros((fit.draws.log_scale.size, len(names)))
    for column, name in zip(values.T, names, strict=True):
        column[:] = getattr(fit.draws, name).ravel()
        column *= fit.equation.growth_scale if name == "shock_scale" else 1
    table = pd.DataFrame({"parameter": names, **summarise(values, level)})
    return _marked(fit, table[["parameter", "mean", "lower", "upper"]])


def drivers(fit: Posterior, *, level: float = 0.9) -> pd.DataFrame:
    """A row for each covariate, the most probable first.

    `lag` is its most probable lag (missing for a distributed term), and `mean`, `lower` and
    `upper` describe its effect averaged over the window and summed over lags.
    """
    table, by_name = inclusion(fit), effects_of(fit.equation)
    likeliest = lags(fit).sort_values("probability", ascending=False, kind="stable")
    likeliest = likeliest.drop_duplicates("covariate").set_index("covariate")
    likeliest = likeliest.reindex(table["covariate"])
    table["lag"] = pd.array(likeliest["lag"], dtype="Int64")
    table["lag_probability"] = likeliest["probability"].to_numpy(float)
    draws = fit.draws.pooled(BAND_DRAWS)
    averages = np.array([by_name[name].average(draws) for name in table["covariate"]])
    table = table.assign(**summarise(averages.reshape(len(table), len(draws)).T, level))
    table = table.sort_values("probability", ascending=False, kind="stable", ignore_index=True)
    return _marked(fit, table)


def effect_draws(fit: Posterior, term: str) -> xr.DataArray:
    """Draws of "intercept" or of a column's effect, summed over lags: draw x time."""
    return xr.DataArray(
        _curves(fit, term),
        dims=("draw", "time"),
        coords={"time": fit.times.rename(None)},
        name=term,
    )


def _curves(fit: Posterior, name: str) -> Array:
    draws, by_name = fit.draws.pooled(BAND_DRAWS), effects_of(fit.equation)
    if name == "intercept":
        return shared_parts(fit.equation, draws)[0]
    if name not in by_name:
        raise InputError(f"The fit has no term {name!r}. {suggest(name, ['intercept', *by_name])}")
    return by_name[name].total(draws)


def _curve_table(
    fit: Posterior, names: list[str], level: float, simultaneous: bool
) -> pd.DataFrame:
    parts = [
        pd.DataFrame(summarise(_curves(fit, name), level, simultaneous)).assign(
            term=name, time=fit.times
        )
        for name in names
    ]
    return _joined(fit, parts, ["term", "time", *_BAND])


def _joined(fit: Posterior, parts: list[pd.DataFrame], columns: list[str]) -> pd.DataFrame:
    table = pd.concat(parts, ignore_index=True)[columns] if parts else pd.DataFrame(columns=columns)
    return _marked(fit, table)


def _marked(fit: Posterior, table: pd.DataFrame) -> pd.DataFrame:
    table.attrs["converged"] = fit.converged
    return table
