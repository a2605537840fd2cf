"""Text columns with a few values. A panel holds each as the numbers of its sorted levels."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.columns.numerals import DASHES, MISSING
from bayes_rded.data.names import plain, says_unknown, tidy, usual_spellings

MOST_LEVELS = 12
_DATE = re.compile(r"\d+([-/.])\d+\1\d+|\d\d?:\d\d|\d{4}-\d\d$")


def read_levels(
    column: pd.Series, missing: Sequence[str]
) -> tuple[Array, tuple[str, ...], dict[str, str]]:
    """Each cell's number, or NaN; the levels; and their other spellings. "none" is a level."""
    codes, cells = pd.factorize(column)
    labels = [re.sub(r"^(\d+)\.0$", r"\1", tidy(cell)) for cell in cells]
    absent, counts = ({*MISSING, *DASHES} - {"none"}) | {*missing}, Counter[str]()
    for label, times in zip(labels, np.bincount(codes[codes >= 0]), strict=True):
        if plain(label).lower() not in absent:
            counts[label] += times
    spellings = usual_spellings(counts)
    levels = tuple(sorted(counts.keys() - spellings.keys()))
    usual = [spellings.get(label, label) for label in labels]
    return numbered(usual, levels)[codes], levels, spellings


def holds_levels(column: pd.Series, missing: Sequence[str], strays: Array) -> bool:
    """Whether the column has a few different values, of which the `strays` are no numbers.

    Beside numbers, a word that comes once or twice is a slip, and one like "suppressed" a gap.
    """
    if column.dtype.kind in "mMc" or column.map(str).nunique() > 10 * MOST_LEVELS:
        return False
    codes, levels, _ = read_levels(column, missing)
    if not 0 < len(levels) <= MOST_LEVELS or any(map(_DATE.match, levels)):
        return False
    if all(any(map(str.isalpha, level)) for level in levels):
        return True
    words = sum(not says_unknown(tidy(cell)) for cell in column[strays])
    return words > 2 or not (~np.isnan(codes) & ~strays).any()


def numbered(labels: Sequence[str], levels: Sequence[str]) -> Array:
    """Each label's place among the levels, or NaN; and a last NaN, for the index -1."""
    places = {level: place for place, level in enumerate(levels)}
    return np.array([*(places.get(label, np.nan) for label in labels), np.nan], dtype=float)


def places(codes: Array) -> Array:
    """The codes as indices, with -1 for a gap."""
    return np.where(np.isnan(codes), -1, codes).astype(int)


def indicator(codes: Array, code: int) -> Array:
    return np.where(np.isnan(codes), np.nan, codes == code)


def commonest(share: Callable[[int], Array], count: int) -> Array:
    """The code with the greatest share, or NaN where the shares are."""
    shares = np.array([share(code) for code in range(count)])
    return np.where(np.isnan(shares[0]), np.nan, shares.argmax(axis=0))
