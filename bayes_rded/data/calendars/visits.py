"""Uneven visits: units that are seen on their own days.

Lags still count even steps. Each visit belongs to the nearest step, and keeps its offset from it.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.finding_grid import (
    MAX_SPARSITY,
    Placement,
    infer_grid,
    too_sparse,
    zone_name,
)
from bayes_rded.data.calendars.grid import DAY, TimeGrid
from bayes_rded.data.calendars.time_column import Times
from bayes_rded.errors import InputError

_STRAYS = 0.05  # of the rows, up to which odd times are taken for mistakes
_RARE = 0.25  # of the rows at the commonest time
_TRIED = (0.75, 1.1)  # steps, as shares of the median gap, which missed visits lengthen
_LEANS = 0.25  # the offset from which a visit may go to the next step, if its own is taken
_MOST_ROWS = 20_000  # that a step is chosen by


def has_strays(times: Times, codes: Array, units: Array) -> bool:
    """Whether these rows' times are a regular grid but for a few."""
    numbers, allowed = _numbers(times.values)[codes], max(_STRAYS * len(codes), 1)
    usual = pd.Series(_gaps(numbers, units).round(9)).mode()[0]
    phases = pd.Series(((numbers - numbers.min()) / usual).round(2) % 1).round(2)
    if len(codes) - phases.value_counts().max() <= allowed:
        return True
    counts = np.bincount(codes)
    kept = (counts > max(_RARE * counts.max(), 1))[codes]
    if not 0 < np.sum(~kept) <= max(allowed, 2) < np.sum(kept):
        return False
    used, codes = np.unique(codes[kept], return_inverse=True)
    try:
        infer_grid([times._replace(values=times.values[used])], codes, units[kept], "")
    except InputError:
        return False
    return True


def only_reading(readings: list[Times], name: str) -> Times:
    """Uneven dates do not show their order of day and month by how well they fill a grid."""
    first, *others = [each for each in readings if each.date_order != "ymd"] or readings
    if not all(first.values.equals(other.values) for other in others):
        raise InputError(
            f"The order of day and month in {name!r} is ambiguous. Give it with --date-order "
            "(date_order=)."
        )
    return first


def visit_grid(times: Times, codes: Array, units: Array, step: float | None) -> TimeGrid:
    """Steps that lie near the visits. It has no length yet. For dates, `step` is in days."""
    values, numbers = times.values, _numbers(times.values)[codes]
    if step is None:
        step = _usual_step(numbers, _gaps(numbers, units))
    first = numbers.min() + step * np.angle(_resultant(numbers, step)) / (2 * np.pi)
    whole = step % 1 == 0 and (step > 2 or not (numbers % 1).any())
    first = round(first) if whole else round(first, 1 - int(np.floor(np.log10(step))))
    grid = TimeGrid("number", first, round(step) if whole else step, uneven=True)
    if isinstance(values, pd.DatetimeIndex):
        grid = replace(grid, scale="day", zone=zone_name(values))
        if not whole:
            grid = TimeGrid("microsecond", round(first * DAY), round(step * DAY), uneven=True)
    return replace(grid, date_order=times.date_order, time_format=times.time_format)


def place_visits(
    grid: TimeGrid, times: pd.Index, codes: Array, units: Array, name: str
) -> tuple[TimeGrid, Array, Array]:
    """The grid from the first visit to the last, and each row's position and offset in steps."""
    visits, row_of = np.unique([units, grid.steps_to(times)[codes]], axis=1, return_inverse=True)
    unit, exact = visits
    steps = np.ceil(exact - 0.5).astype(np.int64)
    for way in (1, -1):
        slots = unit * (np.ptp(steps) + 3) + steps
        shared = np.roll(slots, way) == slots
        outermost = np.roll(slots, -way) != slots
        leans = way * (exact - steps) >= _LEANS
        steps += way * (shared & outermost & leans & ~np.isin(slots + way, slots))
    first = int(steps.min())
    grid = replace(grid, first=grid.first + first * grid.step, length=int(np.ptp(steps)) + 1)
    placement = Placement(grid, steps - first)
    if placement.coverage * MAX_SPARSITY**2 < 1:
        raise too_sparse(placement, name)
    return grid, placement.positions[row_of.ravel()], (exact - steps)[row_of.ravel()]


def step_note(grid: TimeGrid, name: str, *, chosen: bool) -> str:
    size = grid.step / (DAY if grid.scale == "microsecond" else 1)
    step = f"{size:.4g}" + (" days" if grid.dated else f" in {name!r}")
    how = "the usual gap, which --step (step=) changes" if chosen else "as asked"
    return (
        f"The times in {name!r} are read as uneven visits. One step is {step}, {how}. Lags count "
        "steps, and growth is per step."
    )


def _numbers(times: pd.Index) -> Array:
    """For dates, days since 1970 by the local clock."""
    if isinstance(times, pd.DatetimeIndex):
        return times.tz_localize(None).as_unit("us").asi8 / DAY
    return times.to_numpy(float)


def _gaps(numbers: Array, units: Array) -> Array:
    """Between each unit's visits, or else between all times."""
    order = np.lexsort((numbers, units))
    gaps = np.diff(numbers[order])[np.diff(units[order]) == 0]
    return gaps[gaps > 0] if gaps.any() else np.append(np.diff(np.unique(numbers)), 1.0)


def _usual_step(numbers: Array, gaps: Array) -> float:
    """The round number near the median gap whose multiples the visits keep closest to."""
    median = float(np.median(gaps))
    steps = np.array([float(f"{each:.2g}") for each in median * np.linspace(*_TRIED, 36)])
    if median >= 1 and not (numbers % 1).any():
        steps = np.rint([*steps, median])
    steps, some = np.unique(steps), numbers[:: len(numbers) // _MOST_ROWS + 1]
    fits = [abs(_resultant(some, step)) - abs(np.log(step / median)) for step in steps]
    return float(steps[np.argmax(fits)])


def _resultant(numbers: Array, step: float) -> complex:
    """Its size is 1 if the times are whole steps apart, and its angle is their phase."""
    return np.exp(2j * np.pi * (numbers - numbers.min()) / step).mean()
