"""Gather a table's times into longer steps, such as days into weeks."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars import weeks
from bayes_rded.data.calendars.grid import TimeGrid, ticks_of
from bayes_rded.data.phrases import count
from bayes_rded.errors import InputError, suggest

_HOUR = 3_600_000_000
PERIODS = {
    "hour": ("microsecond", _HOUR, 1 / 24),
    "day": ("day", 1, 1),
    "week": ("day", 7, 7),
    "month": ("month", 1, 30.4),
    "quarter": ("month", 3, 91.3),
    "year": ("month", 12, 365.25),
}
"""Each period's scale, its step on that scale, and its usual length in days."""
_DAYS = {"microsecond": 1 / (24 * _HOUR), "business-day": 1.4, "stata-week": 7, "month": 30.4}


def rhythm(response: Array) -> int:
    """The usual number of steps from one of a unit's values (unit x time) to the next."""
    unit, position = np.nonzero(~np.isnan(response))
    steps = np.diff(position)[np.diff(unit) == 0]
    return int(np.median(steps)) if len(steps) and (steps == 1).mean() < 0.1 else 1


def _held_for(response: Array) -> int:
    """The steps for which each value is repeated, if that is nearly always the same number."""
    unit, position = np.nonzero(np.abs(np.diff(response)) > 0)
    steps = np.diff(position)[np.diff(unit) == 0]
    usual = int(np.median(steps)) if len(steps) >= 10 else 1
    return usual if usual > 1 and (np.abs(steps - usual) <= usual / 9).mean() > 0.9 else 1


def advice(response: Array, grid: TimeGrid, name: str) -> str | None:
    """What to do about a response that comes less often than the table's rows."""
    steps, how = rhythm(response), "comes"
    if steps < 2:
        steps, how = _held_for(response), "changes only"
    if steps < 2:
        return None
    near = (each for each in PERIODS if grid.dated and 0.9 < _steps_in(each, grid) / steps < 1.1)
    every = next(near, steps)
    argument = f'"{every}"' if every in PERIODS else every
    return (
        f"{name!r} {how} every {count(steps, grid.step_name)}, so its change over one step is not "
        f"seen. To fit {f'by {every}' if every in PERIODS else 'in those steps'}, with the drivers "
        f"averaged, add --every {every} (every={argument})."
    )


def _steps_in(period: str, grid: TimeGrid) -> float:
    return PERIODS[period][2] / (grid.step * _DAYS.get(grid.scale, 1))


def choose_grid(every: str | int, fine: TimeGrid, response: Array, meaning: str) -> TimeGrid:
    """The grid of longer steps, not yet fitted to the table's span.

    A response that comes once in each period keeps its own times. Otherwise the periods are the
    calendar's. `meaning` is "level", "amount", or "total" for an amount's running total.
    """
    every = str(every).strip().lower()
    if every not in PERIODS and not (every.isdecimal() and int(every) > 0):
        raise InputError(
            f"--every (every=) takes a period or a number of steps, not {every!r}. "
            + suggest(every, PERIODS)
        )
    if every == "year" == fine.scale:
        every = "1"
    if every in PERIODS and not fine.dated:
        raise InputError("The times are numbers, so give --every (every=) a number of steps.")
    steps = _steps_in(every, fine) if every in PERIODS else int(every)
    if steps < 0.95:
        raise InputError(
            f"One {fine.step_name}, the table's step, is longer than one {every}. Give --every "
            "(every=) a longer period, or leave it out."
        )
    seen = np.nonzero(~np.isnan(response))[1]
    once = rhythm(response) > 0.75 * steps
    if every in PERIODS and round(steps) > 1:
        grid = _by_calendar(every, fine, fine.values(seen) if once else None)
    else:
        phase = int(np.bincount(seen % round(steps)).argmax()) if once else 0
        grid = replace(fine, first=fine.first + phase * fine.step, step=fine.step * round(steps))
    closes = once and (meaning == "total" or (meaning == "amount" and not _opens(grid, fine)))
    return replace(grid, covers="closes" if closes else "opens", breaks=())


def _by_calendar(every: str, fine: TimeGrid, times: pd.DatetimeIndex | None) -> TimeGrid:
    """Periods that begin at the commonest of these `times`, or else as the calendar's do."""
    scale, step, _ = PERIODS[every]
    grid = replace(fine, scale=scale, first=4 if every == "week" else 0, step=step, day=1, clock=0)
    if times is None:
        times = fine.values([0])
        if every != "hour":
            return grid  # day 4 of 1970 was a Monday
        times = times - pd.to_timedelta(ticks_of(times.tz_localize(None), scale) % step, unit="us")
    local = times.tz_localize(None)
    first = int(pd.Series(ticks_of(times, scale) % step).mode()[0])
    if every == "hour":
        return replace(grid, first=first)
    clock = int(pd.Series((local - local.normalize()).as_unit("us").asi8).mode()[0])
    days = pd.Series(np.where(local.days_in_month - local.day < 3, 31, local.day))
    return replace(
        grid, first=first, clock=clock, day=int(days.mode()[0]) if scale == "month" else 1
    )


def _opens(grid: TimeGrid, fine: TimeGrid) -> bool:
    """Whether an amount's date looks like the start of its period, rather than the end."""
    if grid.scale == "month" and (grid.day > 1 or grid.first % grid.step == 0):
        return grid.day == 1
    if grid.scale in ("year", "stata-week") or fine.time_format in weeks.SYSTEMS:
        return True
    if grid.scale == "day" and grid.step == 1:
        return grid.clock == 0
    if grid.scale == "day" and grid.step == 7 and grid.first % 7 == 4:  # Mondays
        return True
    at = period_of(fine.values([-1, 0, 1]), grid, "opens")
    return bool(at[0] < at[1] == at[2])  # finer rows that start with a response


def period_of(times: pd.Index, grid: TimeGrid, covers: str | None = None) -> Array:
    """The position on `grid` of the period that holds each time, or of the "nearest" time."""
    covers = covers or grid.covers
    if isinstance(times, pd.DatetimeIndex):
        times = grid.in_zone(times) if grid.dated else times.year
    ticks = ticks_of(times, grid.scale) if grid.dated else times.to_numpy()
    low, high = (int((end - grid.first) // grid.step) for end in (ticks.min(), ticks.max()))
    points = grid.values(range(low - 1, high + 3))
    if grid.dated and covers == "closes" and grid.scale != "microsecond" and not grid.clock:
        times = times.normalize()  # a date that closes a period is in it to its end
    if covers == "nearest":
        return low - 1 + points.get_indexer(times, method="nearest")
    if covers == "closes":
        return low - 1 + points.searchsorted(times, side="left")
    return low - 2 + points.searchsorted(times, side="right")


class Periods:
    """Gathers (unit, time) arrays into the steps of `grid`, which spans the `fine` one."""

    def __init__(self, steps: TimeGrid, fine: TimeGrid, response: Array, meaning: str) -> None:
        self.fine, self.meaning = fine, meaning
        times = fine.values()
        at = period_of(times, steps)
        self.once = rhythm(response) > 0.75 * np.bincount(at - at[0]).max()
        own = period_of(times, steps, "nearest") if self.once else at
        used = np.concatenate([at, own[~np.isnan(response).all(axis=0)]])
        first, length = int(used.min()), int(np.ptp(used)) + 1
        self.grid = replace(steps, first=steps.first + first * steps.step, length=length)
        self._own = own - first

    def mean(self, values: Array, grid: TimeGrid) -> tuple[Array, bool]:
        """The mean of the values that each period has, and whether some period lacks any."""
        total, seen = self._sums(values, period_of(grid.values(), self.grid))
        partly = bool(((seen > 0) & (seen < self._sizes(grid))).any())
        return np.divide(total, seen, out=np.full_like(total, np.nan), where=seen > 0), partly

    def response(self, values: Array, name: str) -> tuple[Array, str]:
        """The response for each period, and a note on how it and the drivers were gathered."""
        total, seen = self._sums(values, self._own)
        step, grid = self.grid.step_name, self.grid
        if self.once:
            if (seen > 1).any():
                when = grid.labels([np.argwhere(seen > 1)[0, 1]])[0]
                raise InputError(
                    f"{name!r} mostly comes once in each {step}, but twice near {when}. "
                    "Remove one of the values."
                )
            result, how = np.where(seen == 1, total, np.nan), f"is taken once in each {step}"
            given = ~np.isnan(values).all(axis=0)
            moved = self.fine.values()[given] != grid.values(self._own[given])
            how += f" ({count(moved.sum(), 'date')} moved to the nearest)" * bool(moved.any())
        elif self.meaning == "amount":
            whole = seen == self._sizes(self.fine)
            result, how = np.where(whole & (seen > 0), total, np.nan), f"is summed over each {step}"
            if partial := (~whole & (seen > 0)).sum():
                how += f" (missing for {count(partial, f'incomplete {step}')})"
        else:
            last = self.meaning == "total"
            at = self._around(self.fine)
            edge = np.flatnonzero(at[1:-1] != (at[2:] if last else at[:-2]))
            result = np.full_like(total, np.nan)
            result[:, self._own[edge]] = values[:, edge]
            how = f"is its value at the {'end' if last else 'start'} of each {step}"
        side = "ends" if grid.covers == "closes" else "begins"
        return result, (
            f"By {step}: {name!r} {how}, and a driver is its mean over the {step} that {side} at "
            "each time."
        )

    def listed(self, listed: Array) -> Array:
        """Which periods have a row."""
        ones = np.where(listed, 1.0, np.nan)
        within = self._sums(ones, period_of(self.fine.values(), self.grid))[1]
        return within + self._sums(ones, self._own)[1] > 0

    def _around(self, grid: TimeGrid, more: int = 1) -> Array:
        return period_of(grid.values(range(-more, len(grid) + more)), self.grid)

    def _sizes(self, grid: TimeGrid) -> Array:
        """How many of a grid's times a whole period holds."""
        more = 16
        while (at := self._around(grid, more))[0] == at[more] or at[-1] == at[-more - 1]:
            more *= 4
        return np.bincount(at[(at >= 0) & (at < len(self.grid))], minlength=len(self.grid))

    def _sums(self, values: Array, at: Array) -> tuple[Array, Array]:
        unit, position = np.nonzero(~np.isnan(values) & (at >= 0) & (at < len(self.grid)))
        shape = len(values), len(self.grid)
        slots = unit * shape[1] + at[position]
        total = np.bincount(slots, values[unit, position], shape[0] * shape[1]).astype(float)
        return total.reshape(shape), np.bincount(slots, minlength=total.size).reshape(shape)
