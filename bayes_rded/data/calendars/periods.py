"""The calendar's periods, into which rows are gathered and over which forecasts are summed."""

from typing import NamedTuple

HOUR = 3_600_000_000  # microseconds


class Period(NamedTuple):
    scale: str  # of a grid
    step: int  # on that scale
    days: float  # its usual length
    frequency: str  # in pandas


PERIODS = {
    "hour": Period("microsecond", HOUR, 1 / 24, "h"),
    "day": Period("day", 1, 1, "D"),
    "week": Period("day", 7, 7, "W-SUN"),
    "month": Period("month", 1, 30.4, "M"),
    "quarter": Period("month", 3, 91.3, "Q"),
    "year": Period("month", 12, 365.25, "Y"),
}
