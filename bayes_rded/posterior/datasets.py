"""A fit's draws as labelled datasets, and back."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_rded.model.equation import Equation
from bayes_rded.model.parameters import Parameters
from bayes_rded.posterior.effects import effects_of
from bayes_rded.posterior.result import Posterior
from bayes_rded.posterior.tables import DRIFT_PARAMETERS

_DRAW = ("chain", "draw")
# Continuous parameters: their further axes, and the switch of `Drift` that they depend on.
_VARIABLES: dict[str, tuple[tuple[str, ...], str | None]] = {
    **{name: ((), part) for name, part in DRIFT_PARAMETERS.items()},
    "log_scale": ((), None),
    "coefficient": (("feature", "basis"), None),
    "departure": (("feature", "lag_number"), None),
    "carried": (("step_back",), None),
    "shock": (("time",), "shocks"),
    "unit_log_scale": (("unit",), "unit_scale"),
    "time_log_scale": (("basis",), "time_scale"),
    # These are empty where they are switched off.
    "part_spread": (("part",), None),
    "trait_spread": (("part",), None),
    "effect_spread": (("covariate",), None),
    "unit_effect": (("covariate", "unit"), None),
    "unit_coefficient": (("unit", "function"), None),
    "trait_coefficient": (("trait",), None),
    "factor": (("factor_number", "time"), None),
    "factor_autocorrelation": (("factor_number",), None),
    "group_shock": (("group", "time"), None),
}
# Working values, and too many to summarise. They are stored, but kept out of `Fit.idata`.
WORKING = (
    "unit_effect",
    "unit_coefficient",
    "trait_coefficient",
    "factor",
    "group_shock",
    "departure",
    "carried",
)
_INDICES = {"option": "option", "amplitude": "amplitude", "kernel": "shape"}  # and as saved


def observed_name(fit: Posterior) -> str:
    """What the observations, their replicates and their log likelihood are called."""
    return "growth" if fit.equation.response.carry else fit.equation.response.kind


def stored_groups(fit: Posterior) -> dict[str, xr.Dataset]:
    equation, draws = fit.equation, fit.draws
    shape = draws.log_scale.shape
    times = fit.times
    if not isinstance(times.dtype, np.dtype) or times.dtype == object:  # netCDF has no time zones
        times = pd.Index(fit.panel.grid.labels(np.array(equation.window)))
    by_draw = {name: np.arange(size) for name, size in zip(_DRAW, shape, strict=True)}
    by_row = {"time": times.to_numpy(), "unit": np.array(fit.panel.units, dtype=object)}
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
    growth = equation.response.seen(fit.panel)[:, np.array(equation.window)]
    groups = {
        "posterior": xr.Dataset(variables, coords, verdict),
        "observed_data": xr.Dataset({observed_name(fit): (("unit", "time"), growth)}, by_row),
    }
    if fit.stats:
        groups["sample_stats"] = xr.Dataset({k: (_DRAW, v) for k, v in fit.stats.items()}, by_draw)
    return groups


def continuous_variables(equation: Equation, draws: Parameters) -> dict[str, Any]:
    return {
        name: ((*_DRAW, *axes), getattr(draws, name))
        for name, (axes, part) in _VARIABLES.items()
        if getattr(draws, name).size and (part is None or getattr(equation.drift, part))
    }


def index_variables(draws: Parameters) -> dict[str, Any]:
    """The discrete parts of the draws as grid indices, which mean nothing to ArviZ."""
    return {key: ((*_DRAW, "term"), getattr(draws, name)) for name, key in _INDICES.items()}


def draws_from(
    equation: Equation, units: int, posterior: xr.Dataset, indices: xr.Dataset
) -> Parameters:
    leading = tuple(posterior.sizes[axis] for axis in _DRAW)
    draws = equation.blank(units).kept()
    draws = draws.map(lambda values: np.tile(values, (*leading, *[1] * np.ndim(values))))
    vars(draws).update({name: indices[key].to_numpy() for name, key in _INDICES.items()})
    vars(draws).update({n: posterior[n].to_numpy() for n in _VARIABLES if n in posterior})
    return draws


def _feature_names(equation: Equation) -> np.ndarray:
    names = pd.Series([term.name for term in equation.terms for _ in range(term.width)])
    numbered = names + "[" + names.groupby(names).cumcount().astype(str) + "]"
    return numbered.where(names.duplicated(keep=False), names).to_numpy(dtype=object)
