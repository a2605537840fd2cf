"""What becomes of missing values before a model reads a panel."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.closures import within_series
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.data.columns.categories import commonest, indicator
from bayes_rded.data.conventions import refuse_large_shares
from bayes_rded.data.expected_values import column_of
from bayes_rded.data.panel import Panel
from bayes_rded.data.phrases import count, quoted, some
from bayes_rded.errors import InputError, suggest

POLICIES = ("fill", "drop-unit", "error")


def fill_gaps(
    panel: Panel,
    policy: str = "fill",
    *,
    first: int = 0,
    last: int | None = None,
    donor: Panel | None = None,
    straight: bool = False,
) -> Panel:
    """A panel whose covariates are complete at positions `first` to `last`, both included.

    "fill" gives a number its `expected_values` or, if `straight`, interpolates it linearly and
    holds it at the ends. Where a unit has no value at all, it takes the other units' mean at each
    time (that of `donor`'s units, if given). Values outside the span are used, but not filled. The
    response is never filled. "drop-unit" drops, and "error" refuses, units with a gap in a
    covariate or in the response, which is read one step further. What was done is appended to the
    notes.

    Each season is filled from its own values. A break is no gap: no modelled row reads it, and it
    holds the next season's first values only so that the arrays are finite.
    """
    if policy not in POLICIES:
        raise InputError(f"Unknown gap policy {policy!r} (--gaps). {suggest(policy, POLICIES)}")
    first = max(first, 0)
    stop = len(panel.grid) if last is None else max(min(last + 1, len(panel.grid)), first)
    if policy == "fill":
        return _fill(panel, slice(first, stop), donor, straight)
    names = (panel.response_name, *panel.covariate_names)
    read = [panel.response[:, first : stop + 1], *panel.covariates[:, :, first:stop]]
    active = ~panel.grid.resting()[first:]
    read = [np.isnan(values) & active[: values.shape[1]] for values in read]
    gaps = np.array([absent.sum(axis=1) for absent in read])  # (column, unit)
    if not gaps.any():
        return panel
    gappy = gaps.any(axis=0)
    columns = quoted(name for name, row in zip(names, gaps, strict=True) if row.any())
    if policy == "error":
        column, unit = np.argwhere(gaps)[0]
        when = panel.grid.labels([first + read[column][unit].argmax()])[0]
        raise InputError(
            f"The model would read {count(gaps.sum(), 'missing value')} in {columns}; for "
            f"instance {names[column]!r} of {panel.units[unit]!r} at {when}. Complete the data, "
            'or use --gaps fill or --gaps drop-unit (gaps="fill", gaps="drop-unit").'
        )
    if gappy.all():
        raise InputError(
            f"Every unit has a gap (in {columns}), so dropping them leaves nothing. "
            'Use --gaps fill (gaps="fill"), fewer covariates or a narrower window.'
        )
    units = np.array(panel.units, dtype=object)
    note = f"Dropped {count(gappy.sum(), 'unit')} with gaps in {columns}: {quoted(units[gappy])}."
    return replace(panel.select_units(units[~gappy]), notes=(*panel.notes, note))


def refuse_large_fills(panel: Panel, first: int, last: int) -> None:
    """Ask before much of a covariate is made up at positions `first` to `last`, both included.

    Only times with a response count, so that units may start late or end early.
    """
    span = slice(max(first, 0), last + 1)
    due = ~np.isnan(panel.response[:, span])
    shares = {
        name: (np.isnan(values[:, span]) & due).sum() / max(due.sum(), 1)
        for name, values in zip(panel.covariate_names, panel.covariates, strict=True)
        if name not in panel.conventions.fill
    }
    refuse_large_shares(shares, "at the times that the model reads")


def _fill(panel: Panel, span: slice, donor: Panel | None, straight: bool) -> Panel:
    covariates, notes = panel.covariates, list(panel.notes)
    filled: dict[str, int] = {}
    ways, active = np.zeros(3, dtype=int), ~panel.grid.resting()
    for index, name in enumerate(panel.covariate_names):
        values = panel.covariates[index]
        missing = (np.isnan(values) & active)[:, span]
        if not np.isnan(values[:, span]).any():
            continue
        if covariates is panel.covariates:
            covariates = covariates.copy()
        complete, inside, empty = _complete(panel, name, span, donor)
        if name in panel.levels:
            complete = _complete_text(panel, name, span, donor)
        elif not straight:
            logged = name in panel.logged
            expected = by_season(np.log(values) if logged else values, panel.grid)[0]
            expected = np.exp(expected) if logged else expected
            complete = np.where(np.isnan(values) & np.isfinite(expected), expected, complete)
        covariates[index, :, span] = complete[:, span]
        if not missing.any():
            continue
        filled[name] = int(missing.sum())
        interpolated, borrowed = (missing & inside[:, span]).sum(), (missing & empty[:, span]).sum()
        ways += (interpolated, filled[name] - interpolated - borrowed, borrowed)
    if filled:
        words = ("within a series", "beyond a series' end", "set to the other units' mean")
        words = ("interpolated", "held at a series' end", words[2]) if straight else words
        how = ", ".join(f"{n:,} {word}" for n, word in zip(ways, words, strict=True) if n)
        size = len(panel.units) * active[span].sum()
        worst = sorted(filled, key=lambda name: -filled[name])
        where = some((f"{name!r} ({100 * filled[name] / size:.3g}%)" for name in worst), 3)
        notes.append(
            f"Filled {count(ways.sum(), 'missing covariate value')} ({how}) in {where}."
            + ("" if straight else " Each has its expected value, and its rows count for less.")
        )
    absent = (np.isnan(panel.response) & active)[:, span.start : span.stop + 1].sum()
    if absent and not panel.grid.uneven:
        notes.append(
            f"{panel.response_name!r} lacks {count(absent, 'value')}; the response is never "
            "filled, so the rows that need them are left out."
        )
    return replace(panel, covariates=covariates, notes=tuple(dict.fromkeys(notes)))


def by_season(values: Array, grid: TimeGrid) -> tuple[Array, Array]:
    """The expected values (unit x time), NaN in an empty season, and their errors' variance."""
    expected, doubt = values.copy(), np.zeros_like(values)
    for season in grid.seasons():
        at = np.s_[:, season.start : season.stop]
        if np.isnan(values[at]).any() and np.isfinite(values[at]).any():
            column = column_of(values[at])
            expected[at], doubt[at] = column.smoothed, column.doubt
            doubt[at][np.isnan(column.smoothed)] = np.nanvar(values[at] - column.usual)
    return expected, doubt


def _complete(panel: Panel, name: str, span: slice, donor: Panel | None) -> tuple[Array, ...]:
    """A covariate completed season by season, where it was interpolated, and where borrowed."""
    values = panel.covariates[panel.covariate_names.index(name)]
    complete, (inside, borrowed) = values.copy(), np.zeros((2, *values.shape), bool)
    for season in panel.grid.seasons():
        at = slice(season.start, season.stop)
        outside = season.stop <= span.start or season.start >= span.stop
        if outside and np.isnan(values[:, at]).all():
            continue
        complete[:, at], inside[:, at] = _interpolate(values[:, at])
        if (empty := np.isnan(complete[:, season.start])).any():
            complete[empty, at] = _mean_course(panel, name, complete[~empty, at], season, donor)
            borrowed[empty, at] = True
    if panel.grid.breaks:
        complete = pd.DataFrame(complete.T).bfill().ffill().to_numpy().T
    return complete, inside, borrowed


def _complete_text(panel: Panel, name: str, span: slice, donor: Panel | None) -> Array:
    """The nearest category in a unit's own series, or else the other units' commonest."""

    def marked(source: Panel, code: int) -> Panel:
        source = source.select_covariates(name)
        return replace(source, covariates=indicator(source.covariates, code))

    def share(code: int) -> Array:
        return _complete(marked(panel, code), name, span, donor and marked(donor, code))[0]

    return commonest(share, len(panel.levels[name]))


def _interpolate(values: Array) -> tuple[Array, Array]:
    """Each row of (unit, time) completed, and where a time lies between two of its values."""
    complete, seen = values.copy(), ~np.isnan(values)
    times = np.arange(values.shape[1])
    for unit in np.flatnonzero(seen.any(axis=1) & ~seen.all(axis=1)):
        complete[unit] = np.interp(times, times[seen[unit]], values[unit, seen[unit]])
    return complete, within_series(seen)


def _mean_course(
    panel: Panel, name: str, others: Array, season: range, donor: Panel | None
) -> Array:
    """The mean over completed series, so that it does not jump when a unit starts to report."""
    if donor is not None and name in donor.covariate_names:
        at = donor.grid.offset_of(panel.grid) + np.array(season)
        same = min(donor.grid.seasons(), key=lambda s: max(s.start - at[-1], at[0] - s.stop))
        given = donor.covariates[donor.covariate_names.index(name)]
        series, _ = _interpolate(given[:, same.start : same.stop])
        if not np.isnan(series).all():
            return np.nanmean(series, axis=0).take(at - same.start, mode="clip")
    if not len(others):
        first, last = panel.grid.labels([season[0], season[-1]])
        raise InputError(
            f"{name!r} has no values {f'from {first} ' * (season.start > 0)}up to {last}, so its "
            "gaps cannot be filled. Leave it out of --covariates (covariates=)."
        )
    return others.mean(axis=0)
