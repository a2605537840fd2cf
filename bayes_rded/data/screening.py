"""Which columns can be drivers at all, and what looks doubtful about them."""

from collections.abc import Iterable
from itertools import product

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.conventions import LARGE_SHARE

ROUNDING = 1e-12
"""Differences below this share of a column's size are rounding, at any scale."""
COPY = 0.999  # a `likeness` that only rounding keeps from 1
_COMPARED, _LEAST_STEPS = 50, 10  # the most units, and the fewest changes, that it is judged by


def _range(values: Array, axis: int | None = None) -> Array:
    return np.fmax.reduce(values, axis=axis) - np.fmin.reduce(values, axis=axis)


def _is_flat(values: Array, axis: int | None = None) -> bool:
    size = np.fmax.reduce(np.abs(values), axis=None)
    return not (_range(values, axis) > ROUNDING * size).any()


def is_fixed(values: Array) -> bool:
    """Whether no unit's value changes over time."""
    return _is_flat(values, axis=1)


def reason_to_leave_out(
    values: Array, earlier: Array, names: Iterable[str], *, shared: bool, due: Array | None
) -> str | None:
    """Why a (unit, time) column cannot have an effect of its own, beside the `earlier` ones.

    Those are (column, unit, time), and have `names`.
    A `shared` one may be the same in all units. Where many values were `due` but are missing, their
    absence may be what varies, so that such a column stays until the user says what it means.
    """
    if np.isnan(values).all():
        return "no values"
    absent = np.zeros((1, 1))
    if due is not None and (np.isnan(values) & due).sum() > LARGE_SHARE * due.sum():
        absent = np.where(due, np.isnan(values), np.nan)
    if _is_flat(values) and _is_flat(absent):
        return "constant"
    if not shared and _is_flat(values, axis=0) and _is_flat(absent, axis=0):
        return (
            "equal for all units at each time, which cannot be told from the shock they share "
            "(to assess it all the same: --shared NAME, or shared=)"
        )
    seen = ~np.isnan(values.ravel())
    cells = np.flatnonzero(seen)
    if len(cells) < 4:
        return None
    flat, others = values.ravel(), earlier.reshape(len(earlier), -1)
    sample = [*cells[:: len(cells) // 8 + 1], np.nanargmin(flat), np.nanargmax(flat)]
    for number in np.flatnonzero(_is_linear(flat[sample], others[:, sample])):
        if _is_linear(flat[seen], others[number, seen]):
            return f"a duplicate of {list(names)[number]!r}, up to scale and offset"
    return None


def likeness(values: Array, response: Array) -> float:
    """How nearly a (unit, time) column is the response again: the correlation of their changes.

    It may be in other units, in logarithms, or the response's steps or running total.
    """
    some = slice(None, None, 1 + len(values) // _COMPARED)
    ours, theirs = _forms(values[some]), _forms(response[some])
    pairs = [*product(ours, theirs), (_steps(ours[0]), theirs[0]), (ours[0], _steps(theirs[0]))]
    return max(_agreement(*map(_steps, pair)) for pair in pairs)


def _steps(values: Array) -> Array:
    return np.diff(values, prepend=np.nan)


def _forms(values: Array) -> list[Array]:
    least = np.fmin.reduce(values, axis=None)
    return [values, *(np.log(values + shift) for shift in (0, 1) if least + shift > 0)]


def _agreement(first: Array, second: Array) -> float:
    """The size of the units' mean correlation, or 0 if too few values move to tell."""
    both = np.isfinite(first) & np.isfinite(second)
    counts, rows = both.sum(axis=1, keepdims=True), []
    for values in (np.where(both, first, 0), np.where(both, second, 0)):
        values = values / (np.abs(values).max() or 1)
        values = (values - values.sum(axis=1, keepdims=True) / counts.clip(1)) * both
        size = np.linalg.norm(values, axis=1, keepdims=True)
        rows.append(values / np.where(size > ROUNDING, size, np.inf))
    moving = rows[0].any(axis=1) | rows[1].any(axis=1)
    if np.sum(counts[moving] - 2) < _LEAST_STEPS:
        return 0.0
    return abs(np.sum(rows[0] * rows[1])) / moving.sum()


def _is_linear(values: Array, others: Array) -> Array:
    """For each row of `others`, whether `values = a + b * row`; b is 0 only if both are flat."""

    def scaled(rows: Array) -> Array:
        span = np.ptp(rows, axis=-1, keepdims=True)
        return (rows - rows.mean(axis=-1, keepdims=True)) / np.where(span > 0, span, 1)

    a, b = scaled(values), scaled(others)
    return np.minimum(np.abs(a - b).max(axis=-1), np.abs(a + b).max(axis=-1)) < 1e-9


def odd_unit(values: Array) -> int | None:
    """The one unit that differs from the rest of a (unit, time) column, or alone changes."""
    size = ROUNDING * np.fmax.reduce(np.abs(values), axis=None)
    usual = pd.DataFrame(values[:5]).median().to_numpy()  # one unit cannot sway it
    for odd in (np.abs(values - usual) > size).any(axis=1), _range(values, axis=1) > size:
        if odd.sum() == 1:
            return int(odd.argmax())
    return None


def doubts(values: Array, units: tuple[str, ...], *, lagged: bool = True) -> list[str]:
    """What to say of a (unit, time) column that is kept. Each text is followed by names."""
    found = []
    if lagged and values.shape[1] > 1 and is_fixed(values):
        found.append("No unit's value changes over time, so a lag has no meaning,")
    if len(values) > 2 and (odd := odd_unit(values)) is not None:
        found.append(
            f"An effect that rests on one unit cannot be told from whatever else happened there, "
            f"and only {units[odd]!r} has a course of its own"
        )
    return found
