"""Turn a long table into the arrays of a panel."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_rded.data.grid import TimeGrid, ticks_of
from bayes_rded.data.times import parse_times


def panel_fields(
    frame: pd.DataFrame, unit: str, time: str, response: str | None, covariates: Any
) -> dict[str, Any]:
    rows, units = pd.factorize(frame[unit].astype(str), sort=True)
    codes, cells = pd.factorize(frame[time])
    times = parse_times(cells).values
    dated = isinstance(times, pd.DatetimeIndex)
    ticks = ticks_of(times, "day") if dated else times.to_numpy().astype(int)
    first = int(ticks.min())
    step = int(np.gcd.reduce(ticks - first)) or 1
    at = (ticks - first) // step
    grid = TimeGrid("day" if dated else "number", first, step, int(at.max()) + 1)
    if covariates is None:
        covariates = [c for c in frame.select_dtypes("number") if c not in (unit, time, response)]
    values = np.full((len(covariates) + 1, len(units), len(grid)), np.nan)
    for index, name in enumerate([response, *covariates]):
        if name in frame:
            values[index, rows, at[codes]] = frame[name]
    return {
        "units": tuple(units),
        "grid": grid,
        "response": values[0],
        "covariates": values[1:],
        "covariate_names": tuple(covariates),
        "unit_name": unit,
        "time_name": time,
        "response_name": response,
    }
