"""The regular grid of times on which a panel lives and in which lags are counted."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.time_column import parse_times
from bayes_rded.data.calendars.zones import clocks_of, from_utc
from bayes_rded.errors import InputError

DAY = 86_400_000_000
"""Microseconds in a day."""
TOLERANCE = 0.05
"""The share of a step by which a rounded number (0.333 for a third) may miss its grid point."""

_STEP_NAMES: dict[str, dict[float, str]] = {
    "number": {},
    "year": {1: "year"},
    "month": {12: "year", 3: "quarter", 1: "month"},
    "day": {7: "week", 1: "day"},
    "stata-week": {1: "week"},
    "business-day": {1: "business day"},
    "microsecond": {DAY: "day", 3.6e9: "hour", 6e7: "minute", 1e6: "second", 1e3: "millisecond"},
}


def ticks_of(times: pd.DatetimeIndex, scale: str) -> Array:
    """Count `times` from 1970 on a scale: by the local calendar, or microseconds by UTC."""
    if scale == "microsecond":
        return times.as_unit("us").asi8
    local = times.tz_localize(None).to_numpy()
    if scale == "business-day":
        return np.busday_count("1970-01-01", local.astype("M8[D]"))
    if scale == "stata-week":
        week = np.minimum((times.day_of_year.to_numpy() - 1) // 7, 51)
        return 52 * local.astype("M8[Y]").astype(np.int64) + week
    return local.astype("M8[M]" if scale == "month" else "M8[D]").astype(np.int64)


@dataclass(frozen=True)
class TimeGrid:
    """Evenly spaced times: position p stands for `first + p * step` on the grid's `scale`.

    The scale is "number" or "year" (the values themselves), or a count since 1970 of "month",
    "stata-week" (52 to a year), "day", "business-day" or "microsecond". `day` is a monthly grid's
    day of the month (31 for the last), `clock` a calendar grid's time of day in microseconds and
    `zone` the time zone. `date_order` and `time_format` remember how the time column was spelled.
    Each of `breaks` holds, on the scale, the last time of a season and the first of the next.
    If finer rows were gathered, `covers` says whether a time stands for the period that it
    "opens" or the one that it "closes". A `noun` says what plain numbers count. If the times
    are `uneven` visits, any time belongs to its nearest step.
    """

    scale: str = "number"
    first: float = 0
    step: float = 1
    length: int = 0
    day: int = 1
    clock: int = 0
    zone: str | None = None
    date_order: str | None = None
    time_format: str | None = None
    breaks: tuple[tuple[float, float], ...] = ()
    covers: str | None = None
    noun: str | None = None
    uneven: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "breaks", tuple(map(tuple, self.breaks)))  # JSON gives lists
        if self.scale not in _STEP_NAMES or not self.step > 0 or self.length < 0:
            raise InputError(f"Not a valid time grid: {self!r}.")

    def __len__(self) -> int:
        return self.length

    @property
    def dated(self) -> bool:
        """Whether the times are dates rather than numbers."""
        return self.scale not in ("number", "year")

    @property
    def step_name(self) -> str:
        """One step as a noun that takes a plural s: "day", "week", "6-hour step", "step"."""
        for size, name in _STEP_NAMES[self.scale].items():
            if self.step % size == 0:
                return name if self.step == size else f"{self.step / size:g}-{name} step"
        if self.noun and self.uneven and self.step != 1:
            return f"{self.step:g}-{self.noun} step"
        return self.noun if self.noun and self.step == 1 else "step"

    def named(self, column: str) -> "TimeGrid":
        """The grid, counting weeks, say, if it holds the plain numbers of a column called week."""
        noun = column.strip().lower().removesuffix("s")
        known = self.scale == "number" and noun in ("day", "week", "month", "quarter", "year")
        return replace(self, noun=noun) if known else self

    def resting(self) -> Array:
        """For each time, whether it lies in a break between seasons."""
        ticks, resting = self.first + self.step * np.arange(self.length), np.zeros(len(self), bool)
        for before, after in self.breaks:
            resting |= (ticks > before + self.step / 2) & (ticks < after - self.step / 2)
        return resting

    def since_break(self) -> Array:
        """For each time, the steps since its season began: -1 in a break, infinite before any."""
        at = np.arange(self.length)
        return at - 1 - np.maximum.accumulate(np.where(self.resting(), at, -np.inf))

    def seasons(self) -> list[range]:
        """The positions of each run of times between breaks."""
        edges = np.flatnonzero(np.diff(self.resting(), prepend=True, append=True))
        return [range(start, stop) for start, stop in edges.reshape(-1, 2)]

    def values(self, positions: Iterable[int] | None = None) -> pd.Index:
        """The times at `positions` (default: all), which may lie before or past the grid."""
        at = np.arange(self.length) if positions is None else np.fromiter(positions, np.int64)
        ticks: Array = self.first + self.step * at
        if not self.dated:
            if ticks.dtype.kind == "f":  # so that 3 * 0.1 is 0.3
                size = max(abs(self.first), self.step * max(self.length, 1))
                ticks = ticks.round(13 - int(np.ceil(np.log10(size)))) + 0.0
            return pd.Index(ticks)
        if self.scale == "microsecond":
            times = pd.DatetimeIndex(ticks.astype("M8[us]"))
            return times.tz_localize("UTC").tz_convert(self.zone) if self.zone else times
        if self.scale == "month":
            months = ticks.astype("M8[M]")
            last = (ticks + 1).astype("M8[M]") - np.timedelta64(1, "D")
            dates = np.minimum(months + np.timedelta64(self.day - 1, "D"), last)
        elif self.scale == "stata-week":
            dates = (ticks // 52).astype("M8[Y]") + (7 * (ticks % 52)).astype("m8[D]")
        elif self.scale == "business-day":
            dates = np.busday_offset(np.datetime64("1970-01-01"), ticks)
        else:
            dates = ticks.astype("M8[D]")
        return pd.DatetimeIndex(dates + np.timedelta64(self.clock, "us")).tz_localize(
            self.zone, ambiguous=np.ones(len(at), bool), nonexistent="shift_forward"
        )

    def labels(self, positions: Iterable[int] | None = None) -> list[str]:
        """The times at `positions` as text: ISO 8601 for dates."""
        values = self.values(positions)
        if not self.dated:
            return [str(value) for value in values.tolist()]
        if self.scale == "microsecond" or self.clock:
            return [value.isoformat() for value in values]
        return [value.date().isoformat() for value in values]

    def position(self, value: Any) -> int:
        """The position of a time, spelled as the time column is or as ISO; may lie outside."""
        try:
            times = self.read([value])
        except InputError:
            raise InputError(
                f"Cannot read {str(value)!r} as a time of this panel. "
                f"Spell it like {self.labels([0])[0]}."
            ) from None
        return int(self.locate(times)[0])

    def read(
        self,
        cells: Iterable[Any],
        name: str = "time",
        date_order: str | None = None,
        time_format: str | None = None,
    ) -> pd.Index:
        """Parse times that are spelled as this grid's were, as ISO, or as the options say."""
        order, error = date_order or self.date_order, None
        spellings = [(self.dated, time_format or self.time_format)]
        if time_format is None and self.scale != "number":
            spellings.append((True, None))
        middle = self.values([self.length // 2])[0]
        near = middle.year if self.dated else int(middle) if self.scale == "year" else None
        for dated, spelling in spellings:
            try:
                first, *others = parse_times(
                    cells, name=name, dated=dated, date_order=order, time_format=spelling, near=near
                )
            except InputError as failure:
                error = error or failure
                continue
            if all(first.values.equals(o.values) for o in others if o.date_order != "ymd"):
                return first.values
        raise error or InputError(
            f"The order of day and month in {name!r} is ambiguous. Write dates like 2020-04-30."
        )

    def locate(self, times: pd.Index) -> Array:
        """The positions of parsed `times`, every one of which must fall on the grid."""
        if self.scale == "year" and isinstance(times, pd.DatetimeIndex):
            times = times.year
        if isinstance(times, pd.DatetimeIndex) != self.dated:
            raise InputError(f"The time {times[0]} is of another kind than {self.labels([0])[0]}.")
        if self.uneven:
            return np.ceil(self.steps_to(times) - 0.5).astype(np.int64)
        if isinstance(times, pd.DatetimeIndex):
            times = self.in_zone(times)
            steps, rest = np.divmod(ticks_of(times, self.scale) - self.first, self.step)
            steps, on_grid = self._match_dates(times, steps, rest)
        else:
            exact = (times.to_numpy() - self.first) / self.step
            steps = np.floor(exact + TOLERANCE).astype(np.int64)
            whole = isinstance(self.step, int) and isinstance(self.first, int)
            on_grid = np.abs(exact - steps) <= (0 if whole else TOLERANCE)
        if not on_grid.all():
            off = int(np.argmin(on_grid))
            before = int(steps[off]) - int(times[off] < self.values([steps[off]])[0])
            raise InputError(
                f"{str(times[off]).removesuffix(' 00:00:00')} is not on the panel's grid of "
                f"{self.step_name}s. Use {' or '.join(self.labels([before, before + 1]))}."
            )
        return steps

    def steps_to(self, times: pd.Index) -> Array:
        """On an uneven grid, how many steps each time lies after the first."""
        if not isinstance(times, pd.DatetimeIndex):
            return (times.to_numpy(float) - self.first) / self.step
        ticks = (times.tz_convert(self.zone) if times.tz and self.zone else times).tz_localize(None)
        size = DAY if self.scale == "day" else 1
        return (ticks.as_unit("us").asi8 - self.first * size) / (self.step * size)

    def times_after(self, steps: Array) -> pd.Index:
        """The inverse of `steps_to`."""
        ticks = self.first + self.step * steps
        if not self.dated:
            ticks = ticks.round(9)
            return pd.Index(ticks if (ticks % 1).any() else ticks.astype(np.int64))
        ticks = np.rint(ticks * (DAY if self.scale == "day" else 1) / 1000).astype("M8[ms]")
        return self.in_zone(pd.DatetimeIndex(ticks.astype("M8[us]")))

    def in_zone(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The times on the grid's clock."""
        by_days = self.scale != "microsecond" and "/" in (self.zone or "")
        if times.tz is None and by_days and not np.isin(clocks_of(times), (0, self.clock)).all():
            local = from_utc(times, str(self.zone))
            times = times if clocks_of(local).any() else local  # midnights, written in UTC
        if times.tz is not None:
            return times.tz_convert(self.zone) if self.zone else times.tz_localize(None)
        summer = np.ones(len(times), bool)
        return times.tz_localize(self.zone, ambiguous=summer, nonexistent="shift_forward")

    def _match_dates(
        self, times: pd.DatetimeIndex, steps: Array, rest: Array
    ) -> tuple[Array, Array]:
        """A date alone names that day's point; 2020-03 or 2020Q1 names the point within it."""
        if self.scale == "microsecond":
            return steps, rest == 0
        local, points = times.tz_localize(None), self.values(steps).tz_localize(None)
        on_grid = (local == points) | (local == points.normalize())
        if self.scale == "month":
            months = ticks_of(local, "month")
            opens = (local.day == 1) & (local == local.normalize()) & ~on_grid
            opens &= (rest == 0) | (months % self.step == 0)
            steps, on_grid = steps + (opens & (rest > 0)), on_grid | opens
        return steps, on_grid

    def offset_of(self, other: "TimeGrid") -> int:
        """The position on this grid of `other`'s first time. The two must share their step."""
        if other.length > 1:
            try:
                ends = self.locate(other.values([0, 1, other.length - 1]))
                if list(ends - ends[0]) == [0, 1, other.length - 1]:
                    return int(ends[0])
            except InputError:
                pass
            raise InputError(
                f"The times {', '.join(other.labels([0, 1]))}, ... do not line up with "
                f"{', '.join(self.labels([0, 1]))}, ... Give both tables the same time step and "
                "the same points in time."
            )
        return int(self.locate(other.values([0]))[0])

    def resized(self, length: int) -> "TimeGrid":
        """The same grid, cut or extended at its end to `length` times."""
        return replace(self, length=int(length))

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain JSON values, without the optional ones that are unused."""
        unused = {"day": 1, "clock": 0, "breaks": (), "uneven": False}
        return {key: value for key, value in asdict(self).items() if value != unused.get(key)}

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> "TimeGrid":
        """Undo `to_dict`."""
        try:
            return cls(**fields)
        except TypeError as error:
            raise InputError(f"Not a valid time grid: {fields!r}.") from error
