"""Units that may be none of their own: a total of others, or one that goes on under a new name."""

import re
from difflib import SequenceMatcher

import numpy as np

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.data.phrases import count, quoted, some

_LEAST_VALUES = 6  # different ones of a unit, to tell a sum from a likeness
_MOST_UNITS, _MOST_SUBTOTALS, _MOST_TIMES = 120, 15, 300  # in the search for subtotals


def aggregates(values: Array, units: tuple[str, ...], name: str) -> list[str]:
    """A note on the units whose response (unit x time) is the sum or the mean of others'."""
    if len(units) < 3:
        return []
    known, present = np.nan_to_num(values), np.isfinite(values)
    sizes = np.abs(known).sum(axis=1)
    largest = np.argsort(-sizes, kind="stable")[:_MOST_SUBTOTALS]
    found, total = {}, known.sum(axis=0)
    fullest = present.sum(axis=0) == present.sum(axis=0).max()  # a total covers gaps too
    for unit in largest:
        own, others = values[unit], total - known[unit]
        if any(_follows(own[at], others[at], within=0.03) for at in (slice(None), fullest)):
            found[unit] = "the sum of the others"
        elif (parts := _parts(values, unit)) is not None:
            found[unit] = f"the sum of {count(len(parts), 'other')}"
    if not found and len(units) > 3:
        mean = total / np.maximum(present.sum(axis=0), 1)
        misses = np.abs(np.where(present, known - mean, 0)).sum(axis=1)
        misses = np.where(present.any(axis=1), misses, np.inf)
        unit, second = np.argsort(misses)[:2]
        if misses[unit] < misses[second] / 10 and _follows(values[unit], mean, within=0.03):
            found[unit] = "the mean of the others"
    if not found:
        return []
    names = [units[unit] for unit in found]
    return [
        f"In {name!r}, {some(f'{units[unit]!r} is {what}' for unit, what in found.items())}. A fit "
        f"would count their data twice. Leave {quoted(names)} out with --drop-units "
        f"{','.join(names)!r} (drop_units={names!r})."
    ]


def _follows(series: Array, other: Array, *, within: float) -> bool:
    """Whether `series` is `other`, but for a share `within` of its size and of its changes."""
    changes, misses = np.diff(series), np.diff(series - other)
    if len(np.unique(series[np.isfinite(series)])) < _LEAST_VALUES or np.isnan(changes).all():
        return False
    near = np.nansum(np.abs(series - other)) <= within * np.nansum(np.abs(series))
    unsteady = np.nansum(np.abs(changes - np.nanmedian(changes)))
    return bool(near and np.nansum(np.abs(misses)) < 4 * within * unsteady)


def _parts(values: Array, unit: int) -> Array | None:
    """The smaller units that add up to this one, as its states do to a region."""
    times = np.flatnonzero(np.isfinite(values[unit]))[-_MOST_TIMES:]
    own, known = values[unit, times], np.nan_to_num(values[:, times])
    smaller = np.flatnonzero(
        (known <= own).all(axis=1) & (known < own).any(axis=1) & known.any(axis=1)
    )
    if not 1 < len(smaller) <= _MOST_UNITS or len(np.unique(own)) < 2 * _LEAST_VALUES:
        return None
    from scipy.optimize import nnls

    while len(smaller) > 1:  # a subtotal among them may stand in for a share of its own parts
        try:
            weights, miss = nnls(known[smaller].T, own)
        except RuntimeError:
            return None
        parts = smaller[weights > 0.5]
        if len(parts) > 1 and _follows(own, known[parts].sum(axis=0), within=0.005):
            return parts
        if miss > 0.005 * np.linalg.norm(own) or len(times) <= len(smaller):
            return None
        smaller = np.delete(smaller, known[smaller].sum(axis=1).argmax())
    return None


def successions(values: Array, units: tuple[str, ...], grid: TimeGrid) -> list[str]:
    """A note on the units whose response (unit x time) ends just as another's begins.

    The two have like names, or else nearly all other units run from the first time to the last.
    """
    seen = np.isfinite(values)
    live = np.flatnonzero(seen.any(axis=1))
    first, last = seen.argmax(axis=1), seen.shape[1] - 1 - seen[:, ::-1].argmax(axis=1)
    ending, starting = live[last[live] < last[live].max()], live[first[live] > first[live].min()]
    rare = len(ending) + len(starting) <= max(4, len(live) / 5)
    pairs = []
    for old in ending if len(ending) * len(starting) < 10**6 else ():
        heirs = starting[
            np.isin(first[starting] - last[old], (0, 1, 2)) & (first[starting] > first[old])
        ]
        alike = [new for new in heirs if _alike(units[old], units[new])]
        if not alike and rare and len(heirs) == 1 == (last[ending] == last[old]).sum():
            next_step = heirs[first[heirs] == last[old] + 1]
            alike = [new for new in next_step if _continues(values[old], values[new])]
        if len(alike) == 1:
            begins = grid.labels([first[alike[0]]])[0]
            pairs.append(f"{units[old]!r} ends just as {units[alike[0]]!r} begins, at {begins}")
    remedy = "If that is one unit under a new name, give all its rows the same name."
    return [f"{some(pairs, 3)}. {remedy}"] if pairs else []


def _alike(one: str, other: str) -> bool:
    """Names that differ only in their numbers are those of a list, such as Store 1 and Store 2."""
    one, other = (re.sub(r"[\W\d_]+", " ", name.casefold()).strip() for name in (one, other))
    if one == other or min(len(one), len(other)) < 4:
        return False
    return one in other or other in one or SequenceMatcher(None, one, other).ratio() > 0.8


def _continues(before: Array, after: Array) -> bool:
    """Whether the step from one series to the other is like those within them."""
    before, after = before[np.isfinite(before)], after[np.isfinite(after)]
    steps = np.abs(np.concatenate([np.diff(before), np.diff(after)]))
    return len(steps) > 3 and bool(abs(after[0] - before[-1]) <= 1.5 * steps.max())
