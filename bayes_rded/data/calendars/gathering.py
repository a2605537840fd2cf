"""Gather a table's times into longer steps, such as days into weeks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars import closures
from bayes_rded.data.calendars.dating import Dating, is_weekly, period_of, settle
from bayes_rded.data.calendars.grid import TimeGrid, ticks_of
from bayes_rded.data.calendars.periods import HOUR, PERIODS
from bayes_rded.data.calendars.time_column import SERIAL_DATES
from bayes_rded.data.phrases import count, some
from bayes_rded.errors import InputError, suggest

_DAYS = {"microsecond": 1 / (24 * HOUR), "business-day": 1.4, "stata-week": 7, "month": 30.4}


def rhythm(response: Array) -> int:
    """The usual number of steps from one of a unit's values (unit x time) to the next."""
    unit, position = np.nonzero(~np.isnan(response))
    steps = np.diff(position)[np.diff(unit) == 0]
    return int(np.median(steps)) if len(steps) and (steps == 1).mean() < 0.1 else 1


def regular_step(marked: Array) -> int:
    """The steps between a unit's marked times (unit x time), if nearly always the same, or 1."""
    unit, position = np.nonzero(marked)
    steps = np.diff(position)[np.diff(unit) == 0]
    usual = int(np.median(steps)) if len(steps) >= 10 else 1
    return usual if usual > 1 and (np.abs(steps - usual) <= usual / 9).mean() > 0.9 else 1


def advice(response: Array, grid: TimeGrid, name: str) -> str | None:
    """What to do about a response that comes less often than the table's rows."""
    steps, how = rhythm(response), "comes"
    if steps < 2:
        steps, how = regular_step(np.abs(np.diff(response)) > 0), "changes only"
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
    return PERIODS[period].days / (grid.step * _DAYS.get(grid.scale, 1))


def choose_grid(
    every: str | int, fine: TimeGrid, response: Array, meaning: str, dating: Dating
) -> tuple[TimeGrid, list[str]]:
    """The grid of longer steps, not yet fitted to the table's span, and notes on what was assumed.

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
        raise InputError(
            f"The times are numbers, so give --every (every=) a number of steps. {SERIAL_DATES}"
        )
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
    grid = replace(grid, breaks=())
    if dating.week_start is not None and not is_weekly(grid):
        raise InputError(
            f"--week-start (week_start=) is for calendar weeks, but each step is one "
            f'{grid.step_name}. Use --every week (every="week") with dates, or leave it out.'
        )
    if not once:
        return _dated(grid, fine, every, dating), []
    covers, why = settle(grid, fine, fine.values(np.unique(seen)), meaning, dating)
    note = (
        f"Took each time for the {'start' if covers == 'opens' else 'end'} of its "
        f"{grid.step_name}, {why}. --date-marks (date_marks=) changes that."
    )
    return replace(grid, covers=covers), [note] if why else []


def _dated(grid: TimeGrid, fine: TimeGrid, every: str, dating: Dating) -> TimeGrid:
    """Periods of several values, moved to the week's first day and dated by their start or end."""
    if dating.week_start is not None:
        shift = dating.first_weekday - grid.values([0])[0].day_of_week
        grid = replace(grid, first=grid.first + shift)
    if dating.date_marks != "end":
        return replace(grid, covers="opens")
    last = grid.step - (1 if every in PERIODS else fine.step)
    day = 31 if every in PERIODS and grid.scale == "month" else grid.day
    first = grid.first if every == "hour" else grid.first + last
    return replace(grid, first=first, day=day, covers="closes")


def _by_calendar(every: str, fine: TimeGrid, times: pd.DatetimeIndex | None) -> TimeGrid:
    """Periods that begin at the commonest of these `times`, or else as the calendar's do."""
    scale, step = PERIODS[every].scale, PERIODS[every].step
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


class Periods:
    """Gathers (unit, time) arrays into the steps of `grid`, which spans the `fine` one.

    `closed` holds the days that the user named, and those of the week on which all units close.
    """

    def __init__(
        self, steps: TimeGrid, fine: TimeGrid, response: Array, meaning: str, closed: Sequence[str]
    ) -> None:
        self.fine, self.meaning = fine, meaning
        times = fine.values()
        at = period_of(times, steps)
        self.once = rhythm(response) > 0.75 * np.bincount(at - at[0]).max()
        own = period_of(times, steps, "nearest") if self.once else at
        used = np.concatenate([at, own[~np.isnan(response).all(axis=0)]])
        first, length = int(used.min()), int(np.ptp(used)) + 1
        self.grid = replace(steps, first=steps.first + first * steps.step, length=length)
        self._own = own - first
        self._whole, seen = self.widened(fine, ~np.isnan(response), False)
        self._open, self.closed = np.ones(seen.shape, bool), tuple(closed)
        if not self.once:
            self._open = ~closures.closed_at(seen, self._whole, closed)
            idle = np.asarray(~self._open[seen.any(axis=1)].any(axis=0) & seen.any())
            self.closed = tuple(
                dict.fromkeys([*closed, *closures.closed_weekdays(idle, self._whole)])
            )

    def widened(self, grid: TimeGrid, values: Array, padding: float) -> tuple[TimeGrid, Array]:
        """A finer grid and its values, padded to beyond the first period and the last."""
        before = after = 1
        while period_of(grid.values([-before]), self.grid)[0] >= 0:
            before *= 2
        while period_of(grid.values([len(grid) - 1 + after]), self.grid)[0] < len(self.grid):
            after *= 2
        first, length = grid.first - before * grid.step, before + len(grid) + after
        padded = np.pad(values, ((0, 0), (before, after)), constant_values=padding)
        return replace(grid, first=first, length=length), padded

    def mean(self, values: Array, grid: TimeGrid) -> Array:
        """The mean of the values that each period has."""
        total, seen = self._sums(values, period_of(grid.values(), self.grid))
        return np.divide(total, seen, out=np.full_like(total, np.nan), where=seen > 0)

    def lacking(self, values: Array, grid: TimeGrid, due: Array | None = None) -> float:
        """The share of values that the means rest on, but lack, at the times that are `due`.

        Weekdays and hours that the series usually skip do not count, nor does a series that comes
        at regular longer steps.
        """
        whole, seen = self.widened(grid, ~np.isnan(values), False)
        gaps = ~seen & ~closures.usually_empty(np.atleast_2d(seen.any(axis=0)), whole)
        if due is not None:
            gaps &= self.widened(grid, due, False)[1]
        had, lacked = self._counts(seen, whole), self._counts(gaps, whole)
        missed = lacked[had > 0].sum()
        share = float(missed / max(had.sum() + missed, 1))
        return 0.0 if share > 1 / 3 and regular_step(seen) > 1 else share

    def response(self, values: Array, name: str) -> tuple[Array, list[str]]:
        """The response for each period, and notes on how it and the drivers were gathered."""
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
            absent = self.widened(self.fine, np.isnan(values), True)[1]
            whole = self._counts(absent & self._open, self._whole) == 0
            result, how = np.where(whole & (seen > 0), total, np.nan), f"is summed over each {step}"
            if partial := (~whole & (seen > 0)).sum():
                how += f" (missing for {count(partial, f'incomplete {step}')})"
        else:
            last = self.meaning == "total"
            result = self._at_edge(values, last=last)
            how = f"is its value at the {'end' if last else 'start'} of each {step}"
        side = "ends" if grid.covers == "closes" else "begins"
        day = f", a {grid.values([0]).day_name()[0]}" if is_weekly(grid) else ""
        note = (
            f"By {step}: {name!r} {how}, and a driver is its mean over the {step} that {side} at "
            f"each time{day}."
        )
        return result, [note, *self._closure_notes(values)]

    def _at_edge(self, values: Array, *, last: bool) -> Array:
        """Each period's value at its first or last time, passing over closed ones without any."""
        values = self.widened(self.fine, values, np.nan)[1]
        at = period_of(self._whole.values(), self.grid)
        inside = (at >= 0) & (at < len(self.grid))
        unit, position = np.nonzero((self._open | ~np.isnan(values)) & inside)
        slots = unit * len(self.grid) + at[position]
        edge = np.diff(slots, append=-1) != 0 if last else np.diff(slots, prepend=-1) != 0
        result = np.full((len(values), len(self.grid)), np.nan)
        result[unit[edge], at[position[edge]]] = values[unit[edge], position[edge]]
        return result

    def _closure_notes(self, values: Array) -> list[str]:
        """What was taken for closed, and how to say so of the gaps that remain."""
        seen = self.widened(self.fine, ~np.isnan(values), False)[1]
        gaps, step, notes = closures.within_series(seen) & ~seen, self.grid.step_name, []
        if shut := (gaps & ~self._open).sum():
            days = f" ({some(self.closed)})" if self.closed else ""
            notes.append(
                f"Took {count(shut, self.fine.step_name)} without a value for closed{days}, so "
                f"their {step}s count as whole."
            )
        if self.meaning == "amount" and not self.once and (gaps & self._open).any():
            notes.append(
                f"If units were closed where they have no value, as on a holiday, --closed "
                f'{closures.ABSENT} (closed="{closures.ABSENT}") keeps those {step}s.'
            )
        return notes

    def listed(self, listed: Array) -> Array:
        """Which periods have a row."""
        ones = np.where(listed, 1.0, np.nan)
        within = self._sums(ones, period_of(self.fine.values(), self.grid))[1]
        return within + self._sums(ones, self._own)[1] > 0

    def _counts(self, marked: Array, grid: TimeGrid) -> Array:
        """How many of a finer grid's times are marked, for each unit and period."""
        edges = np.searchsorted(period_of(grid.values(), self.grid), np.arange(len(self.grid) + 1))
        return np.diff(np.pad(marked, ((0, 0), (1, 0))).cumsum(axis=1, dtype=np.int32)[:, edges])

    def _sums(self, values: Array, at: Array) -> tuple[Array, Array]:
        unit, position = np.nonzero(~np.isnan(values) & (at >= 0) & (at < len(self.grid)))
        shape = len(values), len(self.grid)
        slots = unit * shape[1] + at[position]
        total = np.bincount(slots, values[unit, position], shape[0] * shape[1]).astype(float)
        return total.reshape(shape), np.bincount(slots, minlength=total.size).reshape(shape)
