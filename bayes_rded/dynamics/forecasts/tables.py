"""Forecasts of the response: as bands, as quantiles and as draws."""

import warnings
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_rded.arrays import Array
from bayes_rded.dynamics.forecasts.origin import Data
from bayes_rded.dynamics.forecasts.outlook import Outlook
from bayes_rded.dynamics.forecasts.scenarios import Scenario
from bayes_rded.errors import FitWarning, InputError
from bayes_rded.model.validation import check_between
from bayes_rded.posterior.result import Posterior

HUB_QUANTILES = (0.01, 0.025, *(step / 20 for step in range(1, 20)), 0.975, 0.99)
Result = TypeVar("Result", pd.DataFrame, xr.DataArray)


def forecast(
    fit: Posterior,
    horizon: int,
    *,
    data: Data | None = None,
    scenario: Scenario | None = None,
    totals: str | int | None = None,
    level: float = 0.9,
    draws: int = 1000,
    seed: int | None = None,
) -> pd.DataFrame:
    """The response, as its column was given, at the steps after the last that the fit saw.

    Parameters
    ----------
    horizon
        How many steps ahead.
    data
        Newer rows or other units: a panel, a table or a file. The forecast then starts from its
        last response, and takes covariates that it holds beyond that as known.
    scenario
        Future covariates: a `Change`, a table or file of values, or a list of these. Whatever it
        leaves open follows an autoregression, whose errors widen the bands.
    totals
        Sum each path over "day", "week" (to Sunday), "cdc-week" (to Saturday), "month", "quarter",
        "year" or so many steps. A level or running total gives its change. A period is dated by its
        last step, and one that has begun includes what was observed of it.
    level
        The probability between `lower` and `upper`.
    draws, seed
        The number of paths, and their seed (by default the fit's).

    Returns
    -------
    pandas.DataFrame
        The columns `unit, time, mean, median, lower, upper`. `attrs` holds `warnings`, `converged`,
        `level`, `origin` (as text) and `explosive` (each unit's number of explosive paths, if any).

    Examples
    --------
    >>> list(fit.forecast(7, draws=50).columns)
    ['unit', 'time', 'mean', 'median', 'lower', 'upper']
    """
    outlook = Outlook(fit, horizon, [scenario], data=data, totals=totals, draws=draws, seed=seed)
    return announce(band_table(outlook, level))


def forecast_draws(
    fit: Posterior,
    horizon: int,
    *,
    data: Data | None = None,
    scenario: Scenario | None = None,
    totals: str | int | None = None,
    draws: int = 1000,
    seed: int | None = None,
) -> xr.DataArray:
    """The paths that `forecast` summarises. A draw is one future for all the units together.

    Parameters
    ----------
    horizon, data, scenario, totals, draws, seed
        As for `forecast`.

    Returns
    -------
    xarray.DataArray
        With the dimensions `draw, unit, time`, and the `attrs` of `forecast`.

    Examples
    --------
    >>> paths = fit.forecast_draws(7, draws=50)
    >>> paths.sum("unit").quantile(0.95, "draw").shape  # of all units' total
    (7,)
    """
    outlook = Outlook(fit, horizon, [scenario], data=data, totals=totals, draws=draws, seed=seed)
    values = np.empty((draws, len(outlook.units), len(outlook.times)))
    for units, paths in outlook.blocks():
        values[:, units] = paths.swapaxes(1, 2)
    coords = {"unit": list(outlook.units), "time": outlook.times.rename("time")}
    name, dims = fit.panel.response_name, ("draw", "unit", "time")
    return announce(xr.DataArray(values, coords, dims, name, outlook.attributes()))


def forecast_quantiles(
    fit: Posterior,
    horizon: int,
    quantiles: Sequence[float] = HUB_QUANTILES,
    *,
    data: Data | None = None,
    scenario: Scenario | None = None,
    totals: str | int | None = None,
    draws: int = 1000,
    seed: int | None = None,
) -> pd.DataFrame:
    """Any quantiles of the forecast, in the long layout of the hubverse's forecast hubs.

    Parameters
    ----------
    quantiles
        Probabilities between 0 and 1. By default the 23 that the hubs usually ask for.
    horizon, data, scenario, totals, draws, seed
        As for `forecast`.

    Returns
    -------
    pandas.DataFrame
        The columns `reference_date` (the origin), `target` (the response's name), `horizon` (steps
        or periods, from 1), `location`, `target_end_date`, `output_type`, `output_type_id` (the
        probability) and `value`.

    Examples
    --------
    >>> table = fit.forecast_quantiles(14, [0.1, 0.5, 0.9], totals=7, draws=50)
    >>> table["horizon"].unique().tolist()
    [1, 2]
    """
    shares = checked_quantiles(quantiles)
    outlook = Outlook(fit, horizon, [scenario], data=data, totals=totals, draws=draws, seed=seed)
    return announce(quantile_table(outlook, shares))


def band_table(outlook: Outlook, level: float) -> pd.DataFrame:
    check_level(level)
    units, times = outlook.units, outlook.times
    columns = np.empty((4, len(units), len(times)))
    for numbers, paths in outlook.blocks():
        columns[:, numbers] = summarise(paths, level).swapaxes(1, 2)
    steps = np.tile(np.arange(len(times)), len(units))
    table = pd.DataFrame({"unit": np.repeat(units, len(times)), "time": times[steps]})
    table[["mean", "median", "lower", "upper"]] = columns.reshape(4, -1).T
    table.attrs = outlook.attributes() | {"level": level}
    return table


def quantile_table(outlook: Outlook, shares: Array) -> pd.DataFrame:
    values = np.empty((len(outlook.units), len(outlook.times), len(shares)))
    for numbers, paths in outlook.blocks():
        values[numbers] = _quantiles(paths, shares).T
    unit, step, share = np.indices(values.shape).reshape(3, -1)
    panel = outlook.origin.panel
    table = pd.DataFrame(
        {
            "reference_date": panel.grid.values([outlook.origin.position])[0],
            "target": panel.response_name,
            "horizon": step + 1,
            "location": outlook.units[unit],
            "target_end_date": outlook.times[step],
            "output_type": "quantile",
            "output_type_id": shares[share],
            "value": values.ravel(),
        }
    )
    table.attrs = outlook.attributes()
    return table


def check_level(level: float) -> None:
    check_between("level (--level)", level, 0, 1)


def checked_quantiles(quantiles: Sequence[float]) -> Array:
    if not pd.api.types.is_list_like(quantiles) or not len(quantiles):
        raise InputError(f"quantiles must be a list such as [0.1, 0.5, 0.9], not {quantiles!r}.")
    for share in quantiles:
        check_between("a quantile", share, 0, 1)
    return np.unique(quantiles)


def summarise(values: Array, level: float) -> Array:
    """The mean, median, lower and upper bound over the first axis, stacked along it."""
    with np.errstate(all="ignore"):
        mean = values.mean(axis=0)
    return np.array([mean, *_quantiles(values, np.array([1, 1 - level, 1 + level]) / 2)])


def _quantiles(values: Array, shares: Array) -> Array:
    """Without interpolation, so that counts stay whole and infinite paths keep their rank."""
    return np.quantile(values, shares, 0, method="nearest")


def announce(result: Result) -> Result:
    """Raise the result's warnings at the caller of the function that made it."""
    for note in result.attrs["warnings"]:
        warnings.warn(note, FitWarning, stacklevel=3)
    return result
