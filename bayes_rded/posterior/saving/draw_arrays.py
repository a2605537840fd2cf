"""A fit's draws as labelled datasets, and back."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_rded.model.effects import effects_of
from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import UNKNOWNS, Parameters
from bayes_rded.posterior.result import Posterior

_DRAW = ("chain", "draw")
_NAMES = {name: each.saved_as or name for name, each in UNKNOWNS.items() if name != "reading"}
_INDICES = ("option", "amplitude", "kernel")
# Working values, and too many to summarise. They are stored, but kept out of `Fit.idata`.
WORKING = (
    "unit_effect",
    "unit_coefficient",
    "trait_coefficient",
    "factor",
    "group_shock",
    "departure",
    "carried",
    "doubt_power",
)


def observed_name(fit: Posterior) -> str:
    """What the observations, their replicates and their log likelihood are called."""
    return "growth" if fit.equation.family.carry else fit.equation.family.kind


def row_labels(fit: Posterior) -> dict[str, Any]:
    times = fit.times
    if not isinstance(times.dtype, np.dtype) or times.dtype == object:  # netCDF has no time zones
        times = pd.Index(fit.panel.grid.labels(np.array(fit.equation.window)))
    return {"time": times.to_numpy(), "unit": np.array(fit.panel.units, dtype=object)}


def stored_groups(fit: Posterior) -> dict[str, xr.Dataset]:
    equation, draws = fit.equation, fit.draws
    shape = draws.log_scale.shape
    by_draw = {name: np.arange(size) for name, size in zip(_DRAW, shape, strict=True)}
    by_row = row_labels(fit)
    coords: dict[str, Any] = {**by_draw, **by_row, "feature": _feature_names(equation)}
    for axis, names in (("part", [p.name for p in equation.parts]), ("group", equation.groups)):
        coords |= {axis: np.array(names, dtype=object)} if names else {}
    variables: dict[str, Any] = {}

    effects, pooled = effects_of(equation), fit.reported.pooled()
    drivers = {n: e for n, e in effects.items() if e.is_driver}
    delayed = {n: e for n, e in effects.items() if len(e.term.lags) > 1}
    if drivers:
        coords["covariate"] = np.array(list(drivers), dtype=object)
        means = [effect.average(pooled).reshape(shape) for effect in drivers.values()]
        included = [effect.included(fit.reported) for effect in drivers.values()]
        variables["mean_effect"] = ((*_DRAW, "covariate"), np.stack(means, axis=2))
        variables["included"] = ((*_DRAW, "covariate"), np.stack(included, axis=2).astype("int8"))
    if delayed:
        coords["delayed"] = np.array(list(delayed), dtype=object)
        lags = [effect.peaks(pooled).reshape(shape) for effect in delayed.values()]
        variables["lag"] = ((*_DRAW, "delayed"), np.stack(lags, axis=2))
    variables |= continuous_variables(equation, draws)

    verdict = {"converged": int(fit.converged), "verdict": fit.verdict}
    growth = equation.family.seen(fit.panel)[:, np.array(equation.window)]
    groups = {
        "posterior": xr.Dataset(variables, coords, verdict),
        "observed_data": xr.Dataset({observed_name(fit): (("unit", "time"), growth)}, by_row),
    }
    if fit.stats:
        groups["sample_stats"] = xr.Dataset({k: (_DRAW, v) for k, v in fit.stats.items()}, by_draw)
    return groups


def continuous_variables(equation: Equation, draws: Parameters) -> dict[str, Any]:
    return {
        saved: ((*_DRAW, *UNKNOWNS[name].axes), getattr(draws, name))
        for name, saved in _NAMES.items()
        if name not in _INDICES and getattr(draws, name).size and equation.has(name)
    }


def index_variables(draws: Parameters) -> dict[str, Any]:
    """The discrete parts of the draws as grid indices, which mean nothing to ArviZ."""
    return {_NAMES[name]: ((*_DRAW, "term"), getattr(draws, name)) for name in _INDICES}


def draws_from(
    equation: Equation, units: int, posterior: xr.Dataset, indices: xr.Dataset
) -> Parameters:
    leading = tuple(posterior.sizes[axis] for axis in _DRAW)
    draws = equation.blank(units).kept()
    draws = draws.map(lambda values: np.tile(values, (*leading, *[1] * np.ndim(values))))
    for name, saved in _NAMES.items():
        if saved in (source := indices if name in _INDICES else posterior):
            setattr(draws, name, source[saved].to_numpy())
    return draws


def _feature_names(equation: Equation) -> np.ndarray:
    names = pd.Series([term.name for term in equation.terms for _ in range(term.width)])
    numbered = names + "[" + names.groupby(names).cumcount().astype(str) + "]"
    return numbered.where(names.duplicated(keep=False), names).to_numpy(dtype=object)
