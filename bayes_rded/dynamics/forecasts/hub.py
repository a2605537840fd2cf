"""The dates of a forecast hub's table: target_end_date is reference_date plus `horizon` periods."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.dynamics.forecasts.outlook import Outlook
from bayes_rded.dynamics.forecasts.step_ends import StepEnds
from bayes_rded.dynamics.forecasts.totals import FREQUENCIES, LAST_WEEKDAY, other_weeks
from bayes_rded.errors import InputError

_FLAG = "--reference-date (reference_date=)"
_FURTHEST = 60  # periods between a reference date and the forecast


@dataclass(frozen=True, eq=False)
class Round:
    reference: object
    horizons: Array  # for each time of the forecast
    ends: pd.Index  # the same
    notes: tuple[str, ...]

    @classmethod
    def of(cls, outlook: Outlook, reference_date: object = None) -> "Round":
        """By default the reference is the end of the period before the first that is forecast."""
        panel, period, times = outlook.origin.panel, outlook.period, outlook.times
        if mismatch := other_weeks(panel, period):
            raise InputError(mismatch)
        given = None if reference_date is None else _read(panel, reference_date)
        ending = given[0].weekday() if isinstance(given, pd.DatetimeIndex) else None
        steps = StepEnds.of(panel, LAST_WEEKDAY.get(str(period), ending))
        numbers = np.arange(-_FURTHEST, len(times) + _FURTHEST)  # 0 is the first period forecast
        if period in FREQUENCIES and not (
            period in LAST_WEEKDAY and panel.grid.step_name == "week"
        ):
            first = times[:1].tz_localize(None).to_period(FREQUENCIES[str(period)])[0]
            ends = pd.PeriodIndex([first + n for n in numbers]).end_time.normalize()
            given = None if given is None else panel.grid.in_zone(given).tz_localize(None)
            notes = _straddling(panel, str(period))
        else:
            size = 1 if period is None or period in FREQUENCIES else int(period)
            ends = steps.at(outlook.origin.position + size * (numbers + 1))
            given = None if given is None else steps.plain(given)
            notes = [steps.guess] if steps.guess else []
        place = _FURTHEST - 1 if given is None else _place(ends, given[0], reference_date)
        forecast = slice(_FURTHEST, _FURTHEST + len(times))
        horizons = numbers[forecast] - numbers[place]
        if horizons[0] > 1 or horizons[-1] < 0:
            notes.append(
                f"From {_FLAG} the horizons run from {horizons[0]} to {horizons[-1]}, since "
                + ("the data go past it." if horizons[0] > 1 else "the forecast ends before it.")
            )
        return cls(ends[place], horizons, ends[forecast], tuple(notes))

    def as_text(self) -> "Round":
        reference, *ends = _spelled(self.ends.insert(0, self.reference))
        return replace(self, reference=reference, ends=pd.Index(ends))


def _spelled(times: pd.Index) -> list[str]:
    """As ISO dates, with the time of day only where some have one."""
    if not isinstance(times, pd.DatetimeIndex):
        return [str(time) for time in times.tolist()]
    dates = times.is_normalized and times.tz is None
    return [(time.date() if dates else time).isoformat() for time in times]


def _read(panel: Panel, value: object) -> pd.Index:
    try:
        return panel.grid.read([value])
    except InputError:
        raise InputError(
            f"Cannot read {str(value)!r} as a {_FLAG}. Spell it like {panel.grid.labels([0])[0]}."
        ) from None


def _place(ends: pd.Index, time: object, given: object) -> int:
    """Where `time`, which the user spelled as `given`, is among the `ends` of periods."""
    if isinstance(time, pd.Timestamp) and not isinstance(ends, pd.DatetimeIndex):
        time = time.year
    place = int(ends.searchsorted(time))
    if place < len(ends) and ends[place] == time:
        return place
    if not 0 < place < len(ends):
        [usual] = _spelled(ends[[_FURTHEST - 1]])
        raise InputError(f"{_FLAG} is {given}, far from the forecast. Give one near {usual}.")
    raise InputError(
        f"{_FLAG} is {given}, which is not the end of a period, so no whole number of periods "
        f"leads from it to a target. Give {' or '.join(_spelled(ends[place - 1 : place + 1]))}, "
        "or choose other periods with --totals (totals=)."
    )


def _straddling(panel: Panel, period: str) -> list[str]:
    grid = panel.grid
    if grid.scale in ("month", "microsecond") or grid.step_name.endswith("day"):
        return []
    return [
        f"Each {grid.step_name} counts in the {period} of its date, so a total may begin and end "
        f"some days from where its {period} does."
    ]
