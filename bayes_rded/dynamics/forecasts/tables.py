"""Forecasts of the response: as bands, as quantiles and as draws."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_rded.arrays import Array
from bayes_rded.data.phrases import count
from bayes_rded.dynamics.forecasts.hub import Round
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
        Future covariates or exposures: a `Change`, a table or file of values, or a list of these.
        A covariate that it leaves open goes on as its past suggests, which widens the bands.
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
    reference_date: object = None,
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
    reference_date
        The hub's round: the last day of a step, or of a period of `totals`. By default that of the
        one before the first that is forecast, so that horizons count from 1.
    horizon, data, scenario, totals, draws, seed
        As for `forecast`.

    Returns
    -------
    pandas.DataFrame
        The columns `reference_date`, `target` (the response's name), `horizon`, `location`,
        `target_end_date`, `output_type`, `output_type_id` (the probability) and `value`. The target
        ends on the last day of its step or period, `horizon` of those after `reference_date`.

    Examples
    --------
    >>> table = fit.forecast_quantiles(14, [0.1, 0.5, 0.9], totals=7, draws=50)
    >>> table["horizon"].unique().tolist()
    [1, 2]
    """
    shares = checked_quantiles(quantiles)
    outlook = Outlook(fit, horizon, [scenario], data=data, totals=totals, draws=draws, seed=seed)
    dates = Round.of(outlook, reference_date)
    return announce(Summary.of(outlook, shares).quantile_table(shares, dates))


@dataclass(frozen=True, eq=False)
class Summary:
    """The mean and some quantiles of an outlook's paths, each unit x time."""

    outlook: Outlook
    mean: Array
    quantiles: dict[float, Array]

    @classmethod
    def of(cls, outlook: Outlook, shares: Sequence[float] | Array) -> "Summary":
        """Runs the paths, once."""
        values = np.empty((1 + len(shares), len(outlook.units), len(outlook.times)))
        for numbers, paths in outlook.blocks():
            values[:, numbers] = summarise(paths, shares).swapaxes(1, 2)
        return cls(outlook, values[0], dict(zip(shares, values[1:], strict=True)))

    def band_table(self, level: float) -> pd.DataFrame:
        """For a summary that has the `band_shares` of this level."""
        units, times = self.outlook.units, self.outlook.times
        steps = np.tile(np.arange(len(times)), len(units))
        table = pd.DataFrame({"unit": np.repeat(units, len(times)), "time": times[steps]})
        columns = [self.mean, *(self.quantiles[share] for share in band_shares(level))]
        table[["mean", "median", "lower", "upper"]] = np.reshape(columns, (4, -1)).T
        table.attrs = self.outlook.attributes() | {"level": level}
        return table

    def quantile_table(self, shares: Array, dates: Round) -> pd.DataFrame:
        values = np.dstack([self.quantiles[share] for share in shares])
        unit, step, share = np.indices(values.shape).reshape(3, -1)
        panel = self.outlook.origin.panel
        table = pd.DataFrame(
            {
                "reference_date": dates.reference,
                "target": panel.response_name,
                "horizon": dates.horizons[step],
                "location": self.outlook.units[unit],
                "target_end_date": dates.ends[step],
                "output_type": "quantile",
                "output_type_id": shares[share],
                "value": values.ravel(),
            }
        )
        notes = list(dates.notes)
        if panel.is_amount and not (panel.response < 0).any() and (below := (values < 0).sum()):
            notes.append(
                f"The table has {count(below, 'quantile')} below zero, which a hub may refuse."
                + " A fit of counts or of logarithms has none." * (not panel.cumulative)
            )
        table.attrs = self.outlook.attributes(notes)
        return table


def band_table(outlook: Outlook, level: float) -> pd.DataFrame:
    check_level(level)
    return Summary.of(outlook, band_shares(level)).band_table(level)


def band_shares(level: float) -> list[float]:
    """Those of the median, and of the lower and the upper bound."""
    return [0.5, (1 - level) / 2, (1 + level) / 2]


def check_level(level: float) -> None:
    check_between("level (--level)", level, 0, 1)


def checked_quantiles(quantiles: Sequence[float]) -> Array:
    if not pd.api.types.is_list_like(quantiles) or not len(quantiles):
        raise InputError(f"quantiles must be a list such as [0.1, 0.5, 0.9], not {quantiles!r}.")
    for share in quantiles:
        check_between("a quantile", share, 0, 1)
    return np.unique(quantiles)


def summarise(values: Array, shares: Sequence[float] | Array) -> Array:
    """The mean and these quantiles over the first axis, stacked along it.

    They are not interpolated, so that counts stay whole and infinite paths keep their rank.
    """
    with np.errstate(all="ignore"):
        mean = values.mean(axis=0)
    return np.array([mean, *np.quantile(values, shares, 0, method="nearest")])


def announce(result: Result) -> Result:
    """Raise the result's warnings at the caller of the function that made it."""
    for note in result.attrs["warnings"]:
        warnings.warn(note, FitWarning, stacklevel=3)
    return result
