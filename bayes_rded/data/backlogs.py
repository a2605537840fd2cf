"""Counts that tell of the reporting, and not of the events. They stay out of the likelihood.

- A fall in a running total.

Where the panel asks to drop backlogs, there are two more kinds. Otherwise those are only named.

- A backlog: a count far above all its neighbours, the 7 steps on either side, once later counts
  have fallen back. Until then it is a leap, which may be an outbreak, and stands.
- A backlog too: a running total that stands still amid large counts, and the step that catches up.

Later rows still need a history there. A standstill's total is shared evenly over its steps, and
anything else is given its neighbours' median, or the leap that came just before it.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel
from bayes_rded.data.phrases import count, some

NEIGHBOURS, _LEAST_NEIGHBOURS = 7, 4
TIMES, _MARGIN = 4, 10  # a backlog exceeds this many times the largest neighbour, by this margin
_LARGE = 20  # the neighbours' median from which a zero is taken for a missing report
_ZEROS = 3  # later zeros that show a fall; fewer may be a weekend without reports


class Reports(NamedTuple):
    """Each is unit x position."""

    counts: Array  # NaN where missing or set aside
    history: Array  # NaN where missing
    falls: Array
    backlogs: Array
    suspects: Array  # kept, though they look like backlogs
    leaps: Array  # kept for now, though later counts may yet show them to be backlogs


def read_reports(panel: Panel, *, hasty: bool = False) -> Reports:
    """A `hasty` reading takes every leap for a backlog."""
    content = np.asarray(panel.response, float).tobytes(), len(panel.units)
    return _reports(*content, panel.cumulative, panel.keep_backlogs, panel.drop_backlogs, hasty)


def in_window(panel: Panel, window: range) -> tuple[Array, list[str]]:
    """Which counts are set aside (unit x time), and notes on all that are doubtful."""
    reports, notes, name = read_reports(panel), [], panel.response_name
    given = np.diff(panel.response, prepend=np.nan) if panel.cumulative else panel.response
    signs = f"over {TIMES} times any count within {NEIGHBOURS} steps, and since fallen back"
    if panel.cumulative:
        signs += ", or a standstill and its catching up"
    smoothed = "Later rows read a smoothed count there as their history."
    for marked, what, said, advice in (
        (reports.falls, "fall", f"in the running total {name!r} out of the likelihood", smoothed),
        (reports.backlogs, "count", f"in backlogs of {name!r} ({signs}) out of the fit", smoothed),
        (
            reports.suspects,
            "count",
            f"of {name!r} in the fit that may be backlogs of late reports ({signs})",
            "If they are, --drop-backlogs (drop_backlogs=True) leaves them out.",
        ),
    ):
        units, times = np.nonzero(marked[:, window])
        times += window.start
        cells = [
            f"{given[unit, time]:.0f} for {panel.units[unit]!r} at {label}"
            for unit, time, label in zip(units, times, panel.grid.labels(times), strict=True)
        ]
        if cells:
            notes.append(f"Left {count(len(cells), what)} {said}: {some(cells, 3)}. {advice}")
    return (reports.falls | reports.backlogs)[:, window], notes


def near_origin(past: Panel, since: Array) -> list[str]:
    """On the doubtful counts after each unit's position `since`, the latest first."""
    reports, notes = read_reports(past), []
    given = np.diff(past.response, prepend=np.nan) if past.cumulative else past.response
    since = np.minimum(since, len(past.grid) - 1 - NEIGHBOURS)
    near, aside = np.arange(len(past.grid)) > since[:, None], np.isnan(reports.counts)
    for marked, text in (
        (
            reports.backlogs,
            "Set aside {} near the origin as part of a backlog: {}. If the counts are real, fit "
            "without --drop-backlogs (drop_backlogs=).",
        ),
        (
            reports.suspects,
            "Kept {} near the origin that may be part of a backlog: {}. To leave those out, fit "
            "with --drop-backlogs (drop_backlogs=True).",
        ),
        (reports.falls, "Set aside {} near the origin where the running total falls: {}."),
        (
            reports.leaps,
            "Kept {} far above those before, since none after has fallen back: {}. The forecast "
            "carries such a count on only as far as the fitted own past does. If it is a backlog, "
            "leave its cell empty.",
        ),
    ):
        times, units = (at[::-1] for at in np.nonzero((marked & near).T))
        cells = [
            f"{given[unit, time]:.0f} for {past.units[unit]!r} at {label}"
            + (f" (read as {reports.history[unit, time]:.0f})" if aside[unit, time] else "")
            for unit, time, label in zip(units, times, past.grid.labels(times), strict=True)
        ]
        if cells:
            notes.append(text.format(count(len(cells), "count"), some(cells)))
    return notes


@lru_cache(maxsize=2)
def _reports(
    content: bytes, units: int, cumulative: bool, keep: bool, drop: bool, hasty: bool
) -> Reports:
    """Kept by content, since a fit reads the same counts through many copies of its panel."""
    response = np.frombuffer(content).reshape(units, -1)
    counts = np.diff(response, prepend=np.nan) if cumulative else response
    falls = counts < 0
    around = _around(np.where(falls, np.nan, counts))
    middle, largest, known = _ranked(around)
    judged = (known >= _LEAST_NEIGHBOURS) & (not keep)
    high = judged & (counts > TIMES * largest + _MARGIN)
    leaps = high & ~_fallen_back(around[..., NEIGHBOURS:], middle) & (not hasty)
    backlogs = high & ~leaps
    still = judged & (counts == 0) & (middle >= _LARGE) & cumulative
    aside = falls | backlogs | still
    history = np.where(aside, middle, counts)
    for unit, position in np.argwhere(leaps).tolist():
        unreported = np.logical_and.accumulate(aside[unit, position + 1 :])
        history[unit, position + 1 :][unreported] = counts[unit, position]
    edges = np.argwhere(np.diff(still, prepend=False, append=False)).reshape(-1, 4)
    for unit, first, _, stop in edges.tolist():
        if stop < counts.shape[1] and counts[unit, stop] > 0:
            history[unit, first : stop + 1] = counts[unit, stop] / (stop + 1 - first)
            backlogs[unit, stop] = True
    backlogs |= still
    backlogs, suspects = backlogs & drop, backlogs & (not drop)
    history = np.where(suspects, counts, history)
    kept = np.where(falls | backlogs, np.nan, counts)
    reports = Reports(kept, history, falls, backlogs, suspects, leaps)
    for values in reports:
        values.setflags(write=False)
    return reports


def _around(counts: Array) -> Array:
    """Each count's neighbours in their order: unit x position x neighbour."""
    padded = np.pad(counts, ((0, 0), (NEIGHBOURS, NEIGHBOURS)), constant_values=np.nan)
    return np.delete(sliding_window_view(padded, 2 * NEIGHBOURS + 1, axis=1), NEIGHBOURS, axis=2)


def _ranked(around: Array) -> tuple[Array, Array, Array]:
    """The median, the largest and the number of the known neighbours."""
    known = np.isfinite(around).sum(axis=2)
    ranks = np.stack([known // 2, (known - 1).clip(0)], axis=2)
    middle, largest = np.moveaxis(np.take_along_axis(np.sort(around), ranks, axis=2), 2, 0)
    return middle, largest, known


def _fallen_back(later: Array, middle: Array) -> Array:
    """Whether the `later` neighbours include an ordinary count."""
    ordinary = (later > 0) & (later <= TIMES * middle[..., None] + _MARGIN)
    return ordinary.any(axis=2) | ((later == 0).sum(axis=2) >= _ZEROS)
