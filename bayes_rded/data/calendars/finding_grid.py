"""Find the regular grid that a table's times lie on, or say why there is none."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars import seasons, zones
from bayes_rded.data.calendars.grid import DAY, TOLERANCE, TimeGrid, ticks_of
from bayes_rded.data.calendars.time_column import SERIAL_DATES, Times
from bayes_rded.data.calendars.written_dates import ORDERS
from bayes_rded.data.phrases import count
from bayes_rded.errors import InputError

MIN_ADJACENT = 0.4
"""The least share of a unit's successive rows that are one step apart."""
MAX_SPARSITY = 5
"""The most grid points for each one that has a row."""


class Irregular(InputError):
    """The times lie on no grid."""


class Placement(NamedTuple):
    """A grid, the position on it of each distinct time, and what was assumed."""

    grid: TimeGrid
    positions: Array
    notes: tuple[str, ...] = ()

    @property
    def coverage(self) -> float:
        return len(np.unique(self.positions)) / self.grid.length


def infer_grid(readings: list[Times], codes: Array, units: Array, name: str) -> Placement:
    """The grid for rows with these time `codes` and `units`.

    Of several readings (04/05 as April or May) the one that leaves the fewest times empty is
    taken. If that does not settle it, the user must.
    """
    placed, errors = [], []
    for times in readings:
        try:
            placed.append(_place(times, codes, units, name))
        except InputError as error:
            errors.append(error)
    if not placed:
        lengths = [times.values.max() - times.values.min() for times in readings]
        raise errors[lengths.index(min(lengths))]
    fullest = max(placement.coverage for placement in placed)
    rivals = [placement for placement in placed if placement.coverage > 0.75 * fullest]
    if any(p.grid.date_order != "ymd" and p.grid.step_name != "year" for p in rivals):
        rivals = [p for p in rivals if p.grid.date_order != "ymd"]  # 20/04/05 is seldom 2020
    spans = {p.grid.date_order: " to ".join(p.grid.labels([0, p.grid.length - 1])) for p in rivals}
    if len(set(spans.values())) > 1:
        choices = " or ".join(f"--date-order {order} ({span})" for order, span in spans.items())
        raise InputError(
            f"The order of day, month and year in {name!r} is ambiguous. "
            f"Choose {choices}; in Python, date_order=."
        )
    best = rivals[0]
    if len(readings) > len(rivals):
        order = best.grid.date_order or ""
        note = (
            f"Read the dates in {name!r} {ORDERS[order]}, as {spans[order]}; "
            "--date-order (date_order=) changes that."
        )
        return best._replace(notes=(*best.notes, note))
    return best


def _place(times: Times, codes: Array, units: Array, name: str) -> Placement:
    values = times.values
    order = np.lexsort((values.argsort().argsort()[codes], units))
    within = units[order][1:] == units[order][:-1]
    earlier, later = codes[order][:-1][within], codes[order][1:][within]
    distinct = np.asarray(values[earlier] != values[later])
    earlier, later = earlier[distinct], later[distinct]
    dated = isinstance(values, pd.DatetimeIndex)
    regular = []
    grids = _date_grids(values, name, times.time_format) if dated else _number_grids(values, name)
    for placement in grids:
        steps = placement.positions[later] - placement.positions[earlier]
        if not len(steps) or (steps.min() > 0 and (steps == 1).mean() >= MIN_ADJACENT):
            regular.append(placement)
            if placement.coverage * MAX_SPARSITY >= 1 or seasons.are_seasons(
                placement.positions[codes], units, placement.grid
            ):
                break
    else:
        raise too_sparse(regular[0], name) if regular else _irregular(values, earlier, later, name)
    grid = replace(placement.grid, date_order=times.date_order, time_format=times.time_format)
    notes = (*placement.notes, *times.notes, *_holes(placement.positions, grid))
    return Placement(grid, placement.positions, notes)


def _holes(positions: Array, grid: TimeGrid) -> list[str]:
    """Notes on the times within seasons at which no unit has a row."""
    parts = seasons.split(positions, grid)
    holes = [(part[i], part[i + 1]) for part in parts for i in np.flatnonzero(np.diff(part) > 1)]
    if not holes:
        return []
    empty = sum(after - before - 1 for before, after in holes)
    widest = max(holes, key=lambda hole: hole[1] - hole[0])
    notes = [
        f"No unit has a row at {empty:,} of {count(grid.length, grid.step_name)}; the longest "
        f"hole is between {' and '.join(grid.labels(widest))}."
    ]
    if grid.scale == "microsecond" and grid.zone is None:
        skipped = grid.values(before + 1 for before, _ in holes)
        if zone := zones.clock_change(skipped, back=False):
            notes.append(
                f"The clocks went forward at {skipped[0]} in {zone} and elsewhere. If that made "
                "the hole, name the times' zone with --time-zone (time_zone=)."
            )
    return notes


def _on_ticks(scale: str, ticks: Array, *notes: str, **fields: Any) -> Placement:
    first = int(ticks.min())
    step = int(np.gcd.reduce(ticks - first)) or 1
    positions = (ticks - first) // step
    grid = TimeGrid(scale, first, step, int(positions.max()) + 1, **fields)
    return Placement(grid, positions, notes)


def _number_grids(values: pd.Index, name: str) -> Iterator[Placement]:
    numbers = values.to_numpy()
    if numbers.dtype.kind == "i":
        usual = numbers.min() >= 1800 and numbers.max() <= 2100
        years = usual or (re.search("year|jahr", name.lower()) and numbers.min() > 0)
        yield _on_ticks("year" if years else "number", numbers)
        return
    first, span = float(numbers.min()), float(np.ptp(numbers))
    distinct, at = np.unique(numbers, return_inverse=True)
    gaps = np.diff(distinct)
    real = gaps[gaps > 1e-9 * span]  # 0.3 and 0.1 + 0.2 are one time
    if not len(real):
        yield Placement(TimeGrid("number", first, 1.0, 1), np.zeros(len(numbers), np.int64))
        return
    counts = np.round(gaps / real[real < 1.5 * real.min()].mean()).astype(np.int64)
    positions = np.append(0, counts.cumsum())[at]
    step = float(f"{span / counts.sum():.15g}")
    miss = np.abs((numbers - first) / step - positions).max()
    if miss <= TOLERANCE:
        note = f"Took the times in {name!r} as rounded, and as {step:.6g} apart."
        grid = TimeGrid("number", first, step, int(counts.sum()) + 1)
        yield Placement(grid, positions, (note,) if miss > 1e-6 else ())


def _date_grids(times: pd.DatetimeIndex, name: str, time_format: str | None) -> Iterator[Placement]:
    """The grids that the dates lie on exactly, then those that they lie near."""
    zone, local, clocks = zone_name(times), times.tz_localize(None), zones.clocks_of(times)
    calendar: dict[str, Any] = {"zone": zone, "clock": int(clocks[0])}
    notes = []
    if len(clocks) > 1:
        yield _on_ticks("microsecond", ticks_of(times, "microsecond"), zone=zone)
        calendar["clock"] = 0
        if "/" in (zone or ""):
            note = f"The times in {name!r} follow the local clock, so a clock change was ignored."
            yield _on_ticks("microsecond", ticks_of(local, "microsecond"), note)
        if "/" not in (zone or "") and (home := zones.midnight_zone(times)):
            calendar["zone"], local = home, zones.from_utc(times, home).tz_localize(None)
            notes.append(
                f"The times in {name!r} move by an hour when the clocks change, and were taken "
                f"for midnights in {home}. --time-zone (time_zone=) names another zone."
            )
        elif clocks[0] < DAY / 2 < clocks[-1] and (np.abs(clocks - DAY / 2) > DAY * 3 / 8).all():
            local = local.round("D")
            notes.append(f"The times in {name!r} were rounded to the nearest midnight.")
        else:
            notes.append(f"The time of day in {name!r} varies and was ignored.")
    days, months = ticks_of(local, "day"), ticks_of(local, "month")
    if time_format == "stata-week":
        yield _on_ticks("stata-week", ticks_of(local, "stata-week"), **calendar)
        return
    day = 31 if local.is_month_end.all() else int(local.day.max())
    if (local.day == np.minimum(day, local.days_in_month)).all() and np.ptp(months):
        yield _on_ticks("month", months, *notes, day=day, **calendar)
        return
    daily = _on_ticks("day", days, *notes, **calendar)
    by_stata = (local.day_of_year % 7 == 1).all() and local.day_of_year.max() < 365
    if by_stata and daily.grid.step % 7 and len(daily.grid) > 1:
        note = f"Took the dates in {name!r} for Stata's weeks, which start again each 1 January."
        yield _on_ticks("stata-week", ticks_of(local, "stata-week"), *notes, note, **calendar)
    if daily.grid.step == 1 and (local.day_of_week < 5).all() and np.ptp((days + 3) // 7):
        note = "No date falls on a weekend, so Friday to Monday counts as one step."
        yield _on_ticks("business-day", ticks_of(local, "business-day"), *notes, note, **calendar)
    yield daily
    if np.ptp(days) and np.diff(np.unique(days)).min() >= 25:
        note = f"The day of the month in {name!r} varies and was ignored."
        day = 31 if local.day.min() > 20 else 1
        yield _on_ticks("month", months, *notes, note, day=day, **calendar)


def zone_name(times: pd.DatetimeIndex) -> str | None:
    """A name that any version of pandas reads back: Europe/Paris, +02:00 or UTC."""
    if times.tz is None:
        return None
    if known := getattr(times.tz, "key", None) or getattr(times.tz, "zone", None):
        return str(known)
    if path := re.search(r"zoneinfo/(.+)'\)", repr(times.tz)):
        return path[1]
    offset = times.min().strftime("%z")
    return "UTC" if offset == "+0000" else f"{offset[:3]}:{offset[3:5]}"


def _widest_hole(placement: Placement) -> Array:
    taken = np.unique(placement.positions)
    return taken[np.diff(taken).argmax() :][:2]


def too_sparse(placement: Placement, name: str) -> InputError:
    grid, (before, after) = placement.grid, _widest_hole(placement)
    if (placement.positions <= before).sum() > (placement.positions >= after).sum():
        before, after = after, before
    stray, nearest = grid.labels([before, after])
    return InputError(
        f"The time {stray} in {name!r} is {count(abs(after - before), grid.step_name)} from "
        f"{nearest}, with nothing between, so nearly all of the time grid would be empty. "
        "Correct or remove the rows with that time, or fit the periods separately."
    )


def _irregular(values: pd.Index, earlier: Array, later: Array, name: str) -> Irregular:
    message = f"The times in {name!r} are irregular"
    if len(earlier):
        gaps = pd.Series(values[later] - values[earlier])
        gaps = gaps.round(9) if gaps.dtype.kind == "f" else gaps
        usual = gaps.mode()[0]
        odd = gaps.idxmin() if gaps.min() < usual else gaps.ne(usual).idxmax()
        message += f": a unit's rows are most often {usual} apart, but "
        if (gaps == usual).all():
            message += "the units do not share the same points in time"
        else:
            message += f"{values[earlier[odd]]} is followed by {values[later[odd]]}"
    serial = values.dtype.kind in "if" and values.min() >= 10_000 and values.max() < 70_000
    return Irregular(
        f"{message.replace(' 00:00:00', '')}. Correct the odd times. If units are really "
        "seen at uneven visits, give the length of one step with --step (step=)."
        + f" {SERIAL_DATES}"
        * bool(serial)
    )
