"""The last day of a step of several days, which its date may open or close."""

import re
from calendar import MONDAY, SATURDAY, SUNDAY, day_name
from typing import NamedTuple

import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.data.calendars.weeks import is_system
from bayes_rded.data.panel import Panel

_OPENING = re.compile(r"start|begin|commenc", re.IGNORECASE)
_CLOSING = re.compile(r"(?i:(?<![a-z])(?:week|month)?end)|End")


class StepEnds(NamedTuple):
    grid: TimeGrid
    opens: bool  # whether a step's date is its first day
    guess: str = ""  # what was assumed, if the panel does not say

    @classmethod
    def of(cls, panel: Panel, ending: int | None = None) -> "StepEnds":
        """`ending` is the weekday on which the user takes weeks to end, if that is known."""
        grid, summed = panel.grid, panel.is_amount or panel.accumulated
        if not grid.dated or grid.scale == "microsecond" or grid.step_name.endswith("day"):
            return cls(grid, False)
        if grid.scale == "stata-week" or _numbers_weeks(grid.time_format or ""):
            return cls(grid, True)
        if grid.covers:  # a level is gathered at its date, and an amount over the step
            return cls(grid, grid.covers == "opens" and summed)
        if _OPENING.search(panel.time_name) or _CLOSING.search(panel.time_name):
            return cls(grid, not _CLOSING.search(panel.time_name))
        if grid.scale != "day" or grid.step % 7:
            return cls(grid, grid.scale == "month" and grid.day == 1 and summed)
        weekday, amounts = grid.values([0])[0].weekday(), summed and not panel.cumulative
        if ending == (weekday - 1) % 7 or (amounts and weekday == MONDAY):
            return cls(grid, True)
        opens = amounts and weekday == SUNDAY != ending
        guess = (
            f"Took each {day_name[weekday]} in {panel.time_name!r} for the "
            f"{'first' if opens else 'last'} day of its week. If it is not, give a "
            "--reference-date (reference_date=) that is the last day of a week."
        )
        return cls(grid, opens, guess * (weekday != SATURDAY))

    def at(self, positions: Array) -> pd.Index:
        """Plain dates, unless the times are numbers or count parts of a day."""
        times = self.plain(self.grid.values(positions + self.opens))
        return times - pd.Timedelta(days=1) if self.opens else times

    def plain(self, times: pd.Index) -> pd.Index:
        """These times as `at` would give them."""
        if not self.grid.dated:
            return times
        times = self.grid.in_zone(times)
        return times if self.grid.scale == "microsecond" else times.tz_localize(None).normalize()


def _numbers_weeks(time_format: str) -> bool:
    """A numbered week is read as its first day."""
    by_pattern = re.search("%[UWV]", time_format) and not re.search("%[aAuwd]", time_format)
    return is_system(time_format) or bool(by_pattern)
