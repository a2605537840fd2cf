"""Forecasts summed over longer periods, such as weeks."""

from calendar import SATURDAY, SUNDAY, day_name
from dataclasses import dataclass
from numbers import Integral

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.periods import PERIODS
from bayes_rded.data.panel import Panel
from bayes_rded.data.phrases import count, quoted
from bayes_rded.dynamics.forecasts.step_ends import StepEnds
from bayes_rded.errors import InputError, suggest

FREQUENCIES = {name: period.frequency for name, period in PERIODS.items()} | {"cdc-week": "W-SAT"}
LAST_WEEKDAY = {"week": SUNDAY, "cdc-week": SATURDAY}


@dataclass(frozen=True, eq=False)
class Totals:
    """The periods that end within the horizon. The first may have begun before the origin."""

    ends: Array  # period: its last step after the origin, counted from 1
    summed: bool  # whether the column is a level or running total, whose change is wanted
    begun: Array  # unit: the first period's total up to the origin, less the column's base
    notes: tuple[str, ...]

    @classmethod
    def of(cls, panel: Panel, horizon: int, period: str | int) -> "Totals":
        """For a `panel` that ends at the origin."""
        known = len(panel.grid)
        numbers = _period_numbers(panel, np.arange(-1, known + horizon + 1), period)
        lasts = np.flatnonzero(np.diff(numbers)) - 1  # positions
        ends, earlier = lasts[lasts >= known] + 1 - known, lasts[lasts < known]
        if not len(ends) or not len(earlier):
            raise InputError(
                f"No whole period of --totals {period} (totals=) ends within "
                f"{count(horizon, panel.grid.step_name)} of the origin. Raise --horizon (horizon=)."
            )
        summed = panel.cumulative or not panel.is_amount
        if summed:
            begun = -np.pad(panel.response, ((0, 0), (1, 0)), constant_values=np.nan)[
                :, earlier[-1] + 1
            ]
        else:
            begun = panel.response[:, earlier[-1] + 1 :].sum(axis=1)
        notes = [mismatch] if (mismatch := other_weeks(panel, period)) else []
        if left := horizon - ends[-1]:
            notes.append(f"Left out the last {count(left, panel.grid.step_name)}: no whole period.")
        if lacking := np.array(panel.units, dtype=object)[np.isnan(begun)].tolist():
            notes.append(
                f"The first total is empty for {quoted(lacking)}: a value that it needs, from "
                "before the origin, is missing."
            )
        return cls(ends, summed, begun, tuple(notes))

    def apply(self, paths: Array, units: Array) -> Array:
        """From draw x step x unit to draw x period x unit."""
        running = (paths if self.summed else paths.cumsum(axis=1))[:, self.ends - 1]
        totals = np.diff(running, axis=1, prepend=0)
        totals[:, 0] += self.begun[units]
        return totals


def other_weeks(panel: Panel, period: str | int | None) -> str:
    """What is wrong if the CDC's weeks are asked of weekly steps that end on another day."""
    if period != "cdc-week" or panel.grid.step_name != "week":
        return ""
    last = StepEnds.of(panel, SATURDAY).at(np.array([len(panel.grid)]))[0].weekday()
    return (last != SATURDAY) * (
        f"The fit's weeks end on {day_name[last]}, so they are not the CDC's, which end on "
        "Saturday. Fit the daily rows as they are, or weeks from Sunday to Saturday; or leave out "
        "--totals (totals=)."
    )


def _period_numbers(panel: Panel, positions: Array, period: str | int) -> Array:
    """A number of steps is counted from the origin."""
    if (isinstance(period, Integral) or str(period).isdecimal()) and int(period) > 0:
        return (positions - len(panel.grid)) // int(period)
    if period not in FREQUENCIES:
        raise InputError(
            f"--totals (totals=) takes a period or a number of steps, not {period!r}. "
            + suggest(str(period), FREQUENCIES)
        )
    if not panel.grid.dated:
        raise InputError("The times are numbers, so give --totals (totals=) a number of steps.")
    times = pd.DatetimeIndex(panel.grid.values(positions)).tz_localize(None)
    numbers = times.to_period(FREQUENCIES[str(period)]).asi8
    if np.diff(numbers).min() > 1:
        raise InputError(
            f"One step is longer than a {period}. Give --totals (totals=) a longer one."
        )
    return numbers
