"""What is known when a forecast is made, on the fit's own grid."""

from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.seasons import with_breaks
from bayes_rded.data.gaps import fill_gaps
from bayes_rded.data.last_period import unfinished_notes
from bayes_rded.data.matching import matched
from bayes_rded.data.new_rows import ignored, read_like
from bayes_rded.data.panel import Panel, offsets_at
from bayes_rded.data.phrases import count, quoted
from bayes_rded.errors import InputError
from bayes_rded.model.equation import Equation
from bayes_rded.model.inputs import Inputs
from bayes_rded.posterior.older_fits import as_read_today
from bayes_rded.posterior.result import Posterior

Data: TypeAlias = Panel | pd.DataFrame | str | PathLike[str]

LONGEST_SILENCE = 30
"""A unit last seen more steps than this before the origin is left out."""
FURTHEST = 1000
"""The longest horizon, and the most steps by which an origin may follow the window."""


@dataclass(frozen=True, eq=False)
class Origin:
    position: int
    equation: Equation  # the fit's, reading counts by today's rules
    panel: Panel  # up to the origin, with the covariates' gaps filled
    state: Array  # unit x position
    measured: Array  # covariate x unit x time: false where a value was filled
    ahead: Array  # covariate x unit x step after the origin; NaN where not known
    exposure: Array  # unit x position, up to the horizon
    starts: Array  # unit: the position of its last response
    fitted: Array  # unit: its number in the fit, or -1 if the fit has not seen this series
    reach: int  # how many steps back the equation and the noise's scale look
    notes: tuple[str, ...]


def find_origin(
    fit: Posterior, horizon: int, data: Data | None = None, time: object = None
) -> Origin:
    """By default the last response that the fit saw, or else the last that `data` holds."""
    equation = as_read_today(fit.equation)
    # The rows in which the window's first and last outcome are seen.
    first, end = (t + equation.family.lead for t in (equation.first, equation.window[-1]))
    seen = fit.panel.until(end)
    known = replace(seen, notes=()) if data is None else _joined(seen, data, horizon)
    answered = np.flatnonzero(np.isfinite(known.response).any(axis=0))
    latest = end if data is None else int(answered.max(initial=-1))
    earliest, last = seen.grid.labels([first, latest])
    if latest < first:
        raise InputError(
            f"The new data (--data, data=) has no {seen.response_name!r} from {earliest} on, and "
            "the fit says nothing of earlier times. Supply later rows."
        )
    position = latest if time is None else seen.grid.position(time)
    if not first <= position <= latest:
        raise InputError(f"origin must lie between {earliest} and {last}, not at {time}.")

    lookback = equation.reach
    past = known.until(position)
    starts, notes = _starts(equation, past)
    kept = starts >= 0
    past = past.select_units(np.array(past.units, dtype=object)[kept])
    starts = starts[kept]
    notes += equation.lost_neighbours(past.units)
    notes += unfinished_notes(fit.panel if data is None else known, position)
    filled = fill_gaps(past, donor=seen, straight=equation.older).covariates
    read = slice(max(0, starts.min() - 1 - lookback), None)
    gaps = np.isnan(past.covariates[:, :, read]).sum(axis=(1, 2))
    if names := [name for name, gap in zip(past.covariate_names, gaps, strict=True) if gap]:
        notes.append(
            f"Filled {count(gaps.sum(), 'missing value')} that the lags reach before the origin, "
            f"in {quoted(names)}, as a fit would; the bands take them as known."
        )
    notes += equation.family.origin_notes(past, starts - equation.history)
    if position < end:
        notes.append(
            "The origin lies inside the fit's window, so the coefficients and shocks rest on "
            "later data too."
        )
    elif position > end:
        notes.append(
            f"The origin, {last if time is None else time}, is "
            f"{count(position - end, seen.grid.step_name)} after the fit's data. Only what "
            "all units share is updated, and the effects are extended; a new fit gives narrower "
            "bands."
        )
    ahead = np.full((*filled.shape[:2], horizon), np.nan)
    later = known.covariates[:, kept, position + 1 : position + 1 + horizon]
    ahead[:, :, : later.shape[2]] = later
    complete = replace(past, covariates=filled)
    return Origin(
        position=position,
        equation=equation,
        panel=complete,
        state=Inputs(
            complete, equation.family, None if equation.older else past, equation.longest
        ).state,
        measured=np.isfinite(past.covariates),
        ahead=ahead,
        exposure=known.exposures(range(position + 1 + horizon))[kept],
        starts=starts,
        fitted=_fitted_units(seen, past),
        reach=max(lookback, equation.error_model.level_window),
        notes=(*known.notes, *notes),
    )


def _joined(seen: Panel, data: Data, horizon: int) -> Panel:
    """`data` on the fit's grid. Before its first time, the fit's own rows stand in."""
    if not isinstance(data, Panel):
        source = Path(data) if isinstance(data, str | PathLike) else data
        data = read_like(seen, source, need_response=True)
    if unused := [name for name in data.covariate_names if name not in seen.covariate_names]:
        data = replace(data, notes=(*data.notes, ignored(unused)))
    data, offset = matched(seen, data)
    answered = np.flatnonzero(np.isfinite(data.response).any(axis=0))
    latest = offset + answered.max(initial=0)
    if latest > len(seen.grid) + FURTHEST:
        raise InputError(
            f"The new data ends over {FURTHEST} steps after the fit's window. Fit the model to it."
        )
    length = max(1, min(offset + len(data.grid), latest + 1 + horizon))
    columns = np.full((1 + len(seen.covariate_names), len(data.units), length), np.nan)
    numbers = pd.Index(seen.units).get_indexer(data.units)
    before, shared = int(np.clip(offset, 0, len(seen.grid))), numbers >= 0
    inside = np.arange(max(offset, 0), min(length, offset + len(data.grid)))
    sources = (seen.response, *seen.covariates), (data.response, *data.covariates)
    for column, old, new in zip(columns, *sources, strict=True):
        column[shared, :before] = old[numbers[shared], :before]
        column[:, inside] = new[:, inside - offset]
    grid = with_breaks(seen.grid.resized(length), columns)
    exposure = None
    if data.exposure is not None:
        exposure = data.exposures(range(-offset, length - offset))
        exposure[shared, :before] = seen.exposures(range(min(before, length)))[numbers[shared]]
    offsets = None
    if seen.grid.uneven:
        offsets = offsets_at(data, range(-offset, length - offset))
        offsets[shared, :before] = offsets_at(seen, range(min(before, length)))[numbers[shared]]
    return replace(
        data,
        grid=grid,
        response=columns[0],
        covariates=columns[1:],
        exposure=exposure,
        offsets=offsets,
    )


def _starts(equation: Equation, past: Panel) -> tuple[Array, list[str]]:
    """The position that each unit's paths start from, or -1, and notes on the exceptions."""
    origin, history, family = len(past.grid) - 1, equation.history, equation.family
    starts = np.where(np.isfinite(past.response), np.arange(origin + 1), -1).max(axis=1)
    earliest = max(origin - LONGEST_SILENCE, equation.first + family.lead)
    needed = max(history + family.carry, 1)
    recent = np.maximum(starts[:, None] + 1 - family.lead - np.arange(needed), family.first_lag)
    silent, alone = starts < earliest, past.select_covariates([])
    state = Inputs(alone, family, None if equation.older else alone).state
    short = ~silent & np.isnan(np.take_along_axis(state, recent, 1)).any(axis=1)
    early = ~silent & ~short & (starts < origin)
    name, units = past.response_name, np.array(past.units, dtype=object)
    since, until = past.grid.labels([earliest, origin])
    if (silent | short).all():
        raise InputError(
            f"No unit has the {needed} consecutive values of {name!r} that a forecast from "
            f"{until} starts with. Supply more rows of each series (--data, data=)."
        )
    remarks = (
        (silent, f"Left out {{}} with no {name!r} from {since} on"),
        (short, f"Left out {{}} lacking the {history} steps of history before the last value"),
        (early, f"Started {{}} whose {name!r} ends before {until} from the last value seen"),
    )
    notes = [
        f"{text.replace('{}', count(which.sum(), 'unit'), 1)}: {quoted(units[which])}."
        for which, text in remarks
        if which.any()
    ]
    return np.where(silent | short, -1, starts), notes


def _fitted_units(seen: Panel, past: Panel) -> Array:
    """A unit counts as the fit's own if it has the same name and the same response."""
    numbers = pd.Index(seen.units).get_indexer(past.units)
    length = min(len(seen.grid), len(past.grid))
    old, new = seen.response[numbers, :length], past.response[:, :length]
    same = np.isclose(old, new, rtol=1e-9, atol=0) | np.isnan(old) | np.isnan(new)
    return np.where(same.all(axis=1), numbers, -1)
