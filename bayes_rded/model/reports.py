"""Counts that tell of the reporting, and not of the events. They stay out of the likelihood.

- A fall in a running total.
- A backlog: a count far above all its neighbours, the 7 steps on either side.
- A backlog too: a running total that stands still amid large counts, and the step that catches up.

Later rows still need a history there. A standstill's total is spread evenly over its steps, and
anything else is given its neighbours' median.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from bayes_rded.arrays import Array
from bayes_rded.data.panel import Panel

NEIGHBOURS, _LEAST_NEIGHBOURS = 7, 4
TIMES, _MARGIN = 4, 10  # a backlog exceeds this many times the largest neighbour, by this margin
_LARGE = 20  # the neighbours' median from which a zero is taken for a missing report


class Reports(NamedTuple):
    """Each is unit x position."""

    counts: Array  # NaN where missing or set aside
    history: Array  # NaN where missing
    falls: Array
    backlogs: Array


def read_reports(panel: Panel) -> Reports:
    counts = np.diff(panel.response, prepend=np.nan) if panel.cumulative else panel.response
    falls = counts < 0
    middle, largest, known = _neighbours(np.where(falls, np.nan, counts))
    judged = (known >= _LEAST_NEIGHBOURS) & (not panel.keep_backlogs)
    backlogs = judged & (counts > TIMES * largest + _MARGIN)
    still = judged & (counts == 0) & (middle >= _LARGE) & panel.cumulative
    history = np.where(falls | backlogs | still, middle, counts)
    edges = np.argwhere(np.diff(still, prepend=False, append=False)).reshape(-1, 4)
    for unit, first, _, stop in edges.tolist():
        if stop < counts.shape[1] and counts[unit, stop] > 0:
            history[unit, first : stop + 1] = counts[unit, stop] / (stop + 1 - first)
            backlogs[unit, stop] = True
    backlogs |= still
    return Reports(np.where(falls | backlogs, np.nan, counts), history, falls, backlogs)


def _neighbours(counts: Array) -> tuple[Array, Array, Array]:
    """The median, the largest and the number of the known counts around each."""
    padded = np.pad(counts, ((0, 0), (NEIGHBOURS, NEIGHBOURS)), constant_values=np.nan)
    around = np.delete(sliding_window_view(padded, 2 * NEIGHBOURS + 1, axis=1), NEIGHBOURS, axis=2)
    around.sort()
    known = np.isfinite(around).sum(axis=2)
    ranks = np.stack([known // 2, (known - 1).clip(0)], axis=2)
    middle, largest = np.moveaxis(np.take_along_axis(around, ranks, axis=2), 2, 0)
    return middle, largest, known
