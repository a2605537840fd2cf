"""Breaks: long stretches without any data, as between one summer and the next."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.data.phrases import some

LEAST_TIMES = 3
"""A season has so many times at least. Fewer, far from the rest, are strays."""
MAX_SPARSITY = 100
"""The most grid points for each one in a season."""


def split(positions: Array, grid: TimeGrid) -> list[Array]:
    """The distinct positions, cut where more than 7 steps, or 3 months or years, have none."""
    taken = np.unique(positions)
    longest_gap = 3 if grid.scale in ("month", "year") else 7
    return np.split(taken, np.flatnonzero(np.diff(taken) > longest_gap + 1) + 1)


def are_seasons(positions: Array, units: Array, grid: TimeGrid) -> bool:
    """Whether rows that leave most of the grid empty do so in breaks, not for a mistyped date."""
    parts = split(positions, grid)
    if len(parts) < 2 or len(grid) > MAX_SPARSITY * sum(map(len, parts)):
        return False
    season = np.searchsorted([part[0] for part in parts], positions, side="right") - 1
    present = np.bincount(np.unique(np.stack([season, units]), axis=1)[0])
    return min(map(len, parts)) >= LEAST_TIMES and present.min() >= min(2, present.max())


def with_breaks(grid: TimeGrid, columns: Iterable[Array]) -> TimeGrid:
    """The grid, with a break wherever all `columns` (unit x time) lack values for long."""
    seen = ~np.all([np.isnan(values).all(axis=0) for values in columns], axis=0)
    parts = split(np.flatnonzero(seen), grid)
    found = {
        (grid.first + grid.step * int(before[-1]), grid.first + grid.step * int(after[0]))
        for before, after in pairwise(parts)
    }
    return replace(grid, breaks=tuple(sorted({*grid.breaks, *found})))


def describe(grid: TimeGrid) -> str:
    """The seasons' number and their spans."""
    spans = [" to ".join(grid.labels([part[0], part[-1]])) for part in grid.seasons()]
    return f"{len(spans)} seasons ({some(spans, 3)})"
