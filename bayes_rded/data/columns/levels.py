"""Text columns with a few values. A panel holds each as the numbers of its sorted levels."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.columns.numerals import MISSING
from bayes_rded.data.names import tidy

MOST_LEVELS = 12


def read_levels(column: pd.Series, missing: Sequence[str]) -> tuple[Array, tuple[str, ...]]:
    """Each cell's number, or NaN, and the levels. Here "none" is a level like any other."""
    codes, cells = pd.factorize(column)
    labels, absent = [tidy(cell) for cell in cells], ({*MISSING} - {"none"}) | {*missing}
    levels = tuple(sorted({label for label in labels if label.lower() not in absent}))
    return numbered(labels, levels)[codes], levels


def holds_levels(column: pd.Series, missing: Sequence[str]) -> bool:
    """Whether the column has a few different words, and no number."""
    if column.dtype.kind in "mMc" or column.map(str).nunique() > 10 * MOST_LEVELS:
        return False
    levels = read_levels(column, missing)[1]
    return 1 < len(levels) <= MOST_LEVELS and all(any(map(str.isalpha, each)) for each in levels)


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
