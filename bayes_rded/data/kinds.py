"""What kind of response a column looks like, and whether that is the kind asked for."""

import re

import numpy as np

from bayes_rded.arrays import Array

RESPONSE_KINDS = ("level", "amount", "count", "binary")
APPEARANCES = {
    "total": "a running total, since it hardly ever falls",
    "level": "a level, since it moves steadily away from where it was",
    "amount": "an amount for each step, since it keeps returning to where it was",
    "binary": "yes or no, since it is only ever 0 or 1",
    "either": "either a level or an amount that changes slowly",
}
_LEAST_CHANGES = 20
_LONGEST_SPAN = 60
_MOSTLY = 0.85
_AMOUNT_NAMES = re.compile(r"(?<![a-z])(new|daily|weekly|incidence)(?![a-z])|increase")


def appearance(values: Array, name: str) -> str:
    """A key of `APPEARANCES` for a (unit, time) column.

    It rests on the variance ratio: the mean square change over k steps, over k times that over
    one. It is 1 / k for independent values, 1 for a random walk and k for a steady trend. The
    units' median is taken, so that one large unit does not decide.
    """
    if np.array_equal(np.unique(values[np.isfinite(values)]), [0, 1]):
        return "binary"
    changes = np.diff(values)
    moves = changes[np.abs(changes) > 0]
    if len(moves) < _LEAST_CHANGES:
        return "either"
    falls = (moves < 0).mean()
    if falls < 0.02:
        return "total"
    if falls > 0.15 and _AMOUNT_NAMES.search(name.lower()):
        return "amount"
    span = int(np.clip(values.shape[1] // 4, 3, _LONGEST_SPAN))
    far, near = _mean_square(values[:, span:] - values[:, :-span]), _mean_square(changes)
    moving = (near > 0) & (far > 0)
    if not moving.any():
        return "either"
    ratio = np.median(far[moving] / (span * near[moving]))
    return "amount" if ratio < 0.5 else "level" if ratio > 0.6 * span else "either"


def doubt_about_kind(looks: str, name: str, *, summed: bool, kind: str) -> str | None:
    """What to say if a column that `looks` so is read as a `kind`, perhaps as one `summed` up."""
    opening = f"{name!r} looks like {APPEARANCES[looks]}, but is read as"
    if kind == "binary":
        return None
    if looks == "binary":
        return (
            f"{opening} {'an' if kind == 'amount' else 'a'} {kind}. For odds ratios, and forecasts "
            'that are probabilities, use --response-kind binary (response_kind="binary").'
        )
    if looks == "amount" and kind == "level":
        return (
            f"{opening} a level, so effects may get the wrong sign and delay. For sales, flows, "
            'rates and the like, add --response-kind amount (response_kind="amount"); for whole '
            'numbers of events, --response-kind count (response_kind="count").'
        )
    if looks == "amount" and summed:
        return f"{opening} a running total. Leave out --cumulative (cumulative=)."
    if looks == "total" and kind != "level" and not summed:
        return f"{opening} a value for each step. For a total, add --cumulative (cumulative=)."
    if looks == "level" and kind == "amount" and not summed:
        return (
            f"{opening} an amount for each step. To explain its growth, use --response-kind "
            'level (response_kind="level").'
        )
    return None


def is_switch(values: Array) -> bool:
    """Whether a driver is off (0) or on (1), but for a few steps in which it was on for a part."""
    known = values[np.isfinite(values)].round(9)
    whole = known.size and (known.min(), known.max()) == (0, 1)
    return bool(whole and np.mean(known % 1 == 0) >= _MOSTLY)


def _mean_square(values: Array) -> Array:
    """For each unit; zero where there is none."""
    return np.nansum(values**2, axis=1) / np.maximum(np.isfinite(values).sum(axis=1), 1)
