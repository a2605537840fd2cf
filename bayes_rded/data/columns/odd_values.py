"""Numbers that are probably not what they seem: codes for "no value", and lost thousands."""

import re

import numpy as np

from bayes_rded.arrays import Array

_CODE = re.compile(r"9+[78]|99\d|\d?9{3,}\d?\d?|([789])\1*|255|3276[78]|65535|214748364[78]")
_FILL_VALUE = 1e19  # netCDF and GIS programs mark gaps with numbers beyond this
_MOST_CODES = 3  # at each end, as 997, 998 and 999 are
_SHORT_SCALE = 12  # values


def doubts(values: Array) -> list[str]:
    """What to say of a (unit, time) column as it was given. Each text is followed by names."""
    codes = [
        f"{text} may stand for a missing value (--missing={text}, or missing=[{text}])"
        for text in map(_spelled, missing_codes(values))
    ]
    return [*codes, *_lost_thousands(np.abs(values[np.isfinite(values)]))]


def _lost_thousands(sizes: Array) -> list[str]:
    """A spreadsheet makes 1.31 of 1.310, so that only the sizes show what it was."""
    if sizes.max(initial=1000) > 1000:
        return []
    whole, parts = sizes[(sizes % 1 == 0) & (sizes > 0)], sizes[sizes % 1 > 0]
    if (
        (parts == parts.round(2)).all()
        or not np.allclose(parts, parts.round(3), rtol=0, atol=1e-9)
        or not are_thousands(parts, whole, least=1)
        or np.median(whole) < 3 * np.quantile(parts, 0.99)
    ):
        return []
    return [
        f"{parts[0]:.3f} stands beside whole numbers such as {whole.max():g}, so its dot may have "
        "marked thousands (if so, correct the values)"
    ]


def are_thousands(dotted: Array, whole: Array, *, least: int) -> bool:
    """Whether numbers such as 1.315 fit only as thousands among `least` or more `whole` ones."""
    sizes = [size for size in np.unique(whole[whole > 0]).tolist() if not _looks_coded(size)]
    return len(sizes) >= least and bool(1 <= dotted.min() < np.median(sizes) / 30)


def missing_codes(values: Array) -> list[float]:
    """The values at either end that stand far from all others, and look like codes.

    A unit that never changes is simply of that size.
    """
    moving = np.fmax.reduce(values, axis=1) > np.fmin.reduce(values, axis=1)
    distinct, times = np.unique(values[moving][np.isfinite(values[moving])], return_counts=True)
    codes = [
        float(code)
        for code in (-99, -999, -9999, -99999)
        if (values == code).any() and not ((values < code / 10) & (values != code)).any()
    ]
    for ordered, counts in ((distinct, times), (distinct[::-1], times[::-1])):
        for size in range(min(_MOST_CODES, len(ordered) - 2), 0, -1):
            ends = zip(ordered[:size].tolist(), counts.tolist(), strict=False)
            if counts[:size].sum() < counts.sum() / 2 and all(
                _is_code(value, repeats, ordered[size:]) for value, repeats in ends
            ):
                codes += ordered[:size].tolist()
                break
    return list(dict.fromkeys(codes))


def _is_code(value: float, repeats: int, rest: Array) -> bool:
    """`rest` holds the other distinct values, the nearest first."""
    gap, span, size = abs(value - rest[0]), np.ptp(rest), np.abs(rest).max()
    coded = _looks_coded(value) and (abs(value) > 90 or repeats > 2)
    negative = value < 0 <= rest[0]
    if value > 0 and np.mean([_spelled(each)[-1] == "9" for each in rest[:50].tolist()]) > 0.6:
        return coded and bool(gap > 20 * size)  # prices end in nines
    if len(rest) <= _SHORT_SCALE:
        return coded and bool(gap > size if negative else abs(value) > 9 and gap > 3 * size)
    if negative and repeats > 2 and (coded or value == -1):
        return bool(gap > 4 * (rest[1] - rest[0]) and gap > rest[4] - rest[0])
    apart = value * rest[0] <= 0 or abs(value) > 1.5 * size
    return coded and bool(apart and gap > span * (0.5 if repeats > 1 else 2))


def _looks_coded(value: float) -> bool:
    """Whether its digits are mostly nines, or all alike, or the end of an integer type."""
    return abs(value) > _FILL_VALUE or bool(_CODE.fullmatch(re.sub(r"\D", "", _spelled(value))))


def _spelled(value: float) -> str:
    """As it was typed, even if it was stored in single precision."""
    single = abs(value) < 3.41e38 and float(np.float32(value)) == value and value % 1
    return str(np.float32(value) if single else value).removesuffix(".0")
