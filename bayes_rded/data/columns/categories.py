"""Text columns with a few values. A panel holds each as the numbers of its sorted categories."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.columns.numerals import DASHES, MISSING
from bayes_rded.data.names import plain, says_unknown, tidy, usual_spellings

MOST_CATEGORIES = 12
_LIMIT = re.compile(r"[<>] ?[A-Za-z]")
_DATE = re.compile(r"\d+([-/.])\d+\1\d+|\d\d?:\d\d|\d{4}-\d\d$")


class Categories(NamedTuple):
    codes: Array  # each cell's place among the names, or NaN
    names: tuple[str, ...]
    spellings: dict[str, str]  # the others that they had


def read_categories(column: pd.Series, missing: Sequence[str]) -> Categories:
    """The word "none" is a category, and no gap."""
    codes, cells = pd.factorize(column)
    labels = [re.sub(r"^(\d+)\.0$", r"\1", tidy(cell)) for cell in cells]
    absent, counts = ({*MISSING, *DASHES} - {"none"}) | {*missing}, Counter[str]()
    for label, times in zip(labels, np.bincount(codes[codes >= 0]), strict=True):
        if plain(label).lower() not in absent:
            counts[label] += times
    spellings = usual_spellings(counts)
    categories = tuple(sorted(counts.keys() - spellings.keys()))
    usual = [spellings.get(label, label) for label in labels]
    return Categories(numbered(usual, categories)[codes], categories, spellings)


def few_categories(column: pd.Series, missing: Sequence[str], strays: Array) -> Categories | None:
    """Only if the column has a few different values, of which the `strays` are no numbers.

    Beside numbers, a word that comes once or twice is a slip, and one like "suppressed" or "<LOD"
    a gap.
    """
    if column.dtype.kind in "mMc" or column.map(str).nunique() > 10 * MOST_CATEGORIES:
        return None
    codes, names, _ = found = read_categories(column, missing)
    if not 0 < len(names) <= MOST_CATEGORIES or any(map(_DATE.match, names)):
        return None
    if all(any(map(str.isalpha, name)) for name in names):
        return found
    words = sum(
        not says_unknown(text) and not _LIMIT.match(text) for text in map(tidy, column[strays])
    )
    return found if words > 2 or not (~np.isnan(codes) & ~strays).any() else None


def numbered(labels: Sequence[str], categories: Sequence[str]) -> Array:
    """Each label's place among the categories, or NaN; and a last NaN, for the index -1."""
    places = {category: place for place, category in enumerate(categories)}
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
