"""What blank cells stand for: what the user says, or else what the column shows."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_rded.arrays import Array
from bayes_rded.data.calendars.closures import within_series
from bayes_rded.data.calendars.gathering import regular_step
from bayes_rded.data.columns.categories import MOST_CATEGORIES, numbered, places
from bayes_rded.data.columns.numerals import DASHES, MISSING, NumberReader
from bayes_rded.data.conventions import LARGE_SHARE, Conventions
from bayes_rded.data.names import matches, plain, tidy
from bayes_rded.data.screening import is_fixed
from bayes_rded.errors import InputError

NONE, PREVIOUS, ALL = "none", "previous", "all"
_BLANK = {*MISSING, *DASHES} - {NONE}


class Cells(NamedTuple):
    """A column's numbers, or the places of its words among `categories`."""

    values: Array
    categories: tuple[str, ...] | None = None


class Told(NamedTuple):
    """What --blank and --fill say of the columns that they name, and of `ALL` drivers."""

    blank: dict[str, str]
    fill: list[str]
    every_blank: dict[str, str]
    every_fill: list[str]


class Blanks:
    """Reads the blanks of a table's columns, and adds to the `remarks` on them.

    Rows that continue a `fitted` panel are read by its conventions, and nothing is inferred.
    """

    def __init__(
        self, told: Told, fitted: Conventions | None, remarks: dict[str, list[str]]
    ) -> None:
        self._told, self._fitted, self._remarks = told, fitted, remarks
        self._meanings = dict(fitted.blank if fitted else {}) | told.blank
        self._zeros = list(fitted.none_is_zero if fitted else ())
        if fitted:
            for name in set(told.fill) - set(told.blank):
                self._meanings.pop(name, None)

    def said(self, name: str) -> bool:
        """Whether the user, or the fit, has said what the column's blanks stand for."""
        inherited = self._fitted.blank if self._fitted else {}
        return name in {*self._told.blank, *self._told.every_blank, *inherited}

    def meaning(self, name: str, categories: tuple[str, ...] | None) -> str | None:
        """What the blanks are known to stand for. A number for all drivers is none among words."""
        general = None if name in self._told.fill else self._told.every_blank.get(name)
        if general and categories is not None and general.lower() != PREVIOUS:
            general = NONE
        return self._meanings.get(name, general)

    def find(
        self, name: str, column: pd.Series, cells: Cells, numbers: NumberReader, *, driver: bool
    ) -> tuple[Array, Array]:
        """The rows' values, with "none" as 0 where it is a number, and which rows are blank."""
        values, gaps = cells.values, np.isnan(cells.values)
        blank, none = np.zeros((2, len(values)), bool)
        blank[gaps], none[gaps] = _marked(column[gaps], numbers.missing)
        if not none.any():
            return values, blank
        free = driver and not self._fitted and name not in self._told.fill
        if name in self._zeros or (free and _none_is_zero(values, column[none])):
            self._zeros.append(name)
            hint = 'if it is unknown: --missing=none, or missing=["none"]'
            self._remark(f"Read 'none' as 0 ({hint})", name)
            return np.where(none, 0.0, values), blank
        if self.meaning(name, None) is None:
            self._remark("Read 'none' as missing (--blank, or blank=, gives it a value)", name)
        return values, blank | none

    def read(
        self, name: str, cells: Cells, blank: Array, used: Array | None, numbers: NumberReader
    ) -> Cells:
        """The cells (unit x time), with blanks replaced as told or as the `used` ones imply."""
        meaning, hint = self.meaning(name, cells.categories), ""
        if (
            meaning is None
            and used is not None
            and not self._fitted
            and name not in self._told.fill
        ):
            meaning, hint = (
                _implied(cells, blank, used),
                " (--blank or --fill, blank= or fill=, changes that)",
            )
            if meaning is None and name not in self._told.every_fill and _like_zeros(cells, blank):
                self._remark(
                    "Blanks are gaps (if they mean zero, say so with --blank, or blank=)", name
                )
        if meaning is None:
            return cells
        self._meanings[name] = meaning
        result, words = _replaced(cells, blank, meaning, name, numbers)
        if (np.isnan(cells.values) & ~np.isnan(result.values)).any():
            self._remark(f"Read blanks as {words}{hint}", name)
        return result

    def conventions(self, names: Collection[str], closed: tuple[str, ...]) -> Conventions:
        """How these columns were read."""
        fill = {*self._told.fill, *self._told.every_fill, *(self._fitted or Conventions()).fill}
        return Conventions(
            {name: self._meanings[name] for name in names if name in self._meanings},
            tuple(name for name in names if name in fill),
            tuple(name for name in names if name in self._zeros),
            closed,
        )

    def _remark(self, remark: str, name: str) -> None:
        self._remarks.setdefault(remark, []).append(name)


def stated(given: Mapping[str, object] | Sequence[str] | str) -> dict[str, str]:
    """What --blank says, by the names as they were typed."""
    if isinstance(given, Mapping):
        pairs = [(str(name), tidy(meaning)) for name, meaning in given.items()]
    else:
        texts = given if isinstance(given, list | tuple) else [given]
        pairs = [
            (name, tidy(meaning)) for name, _, meaning in (str(t).rpartition("=") for t in texts)
        ]
    for name, meaning in pairs:
        if not name.strip() or meaning.lower() in {*MISSING, "missing", "fill"} - {NONE}:
            raise InputError(
                "--blank (blank=) takes a column and what its blanks stand for, as in spend=0, "
                "promo=none or price=previous. For blanks that are unknown values, name the column "
                "with --fill (fill=)."
            )
    return dict(pairs)


def _marked(column: pd.Series, missing: Sequence[str]) -> tuple[Array, Array]:
    """The cells that are blank, and those that say "none". A `missing` word is neither."""
    codes, cells = pd.factorize(column)
    words = pd.Index([*(plain(str(cell)).lower() for cell in cells), ""], dtype=object)
    free = ~words.isin(missing)
    return (words.isin(_BLANK) & free)[codes], ((words == NONE) & free)[codes]


def _none_is_zero(values: Array, nones: pd.Series) -> bool:
    """Whether the cells that say none, among these numbers, mean 0.

    Not where 0 is written out. Python writes None for a missing value, so that spelling counts only
    as a common step on a short scale, such as None, 10%, 20%.
    """
    numbers = np.unique(values[~np.isnan(values)])
    if not len(numbers) or numbers[0] <= 0:
        return False
    short_scale = len(numbers) < MOST_CATEGORIES and len(nones) > len(values) / 10
    return short_scale or not nones.map(tidy).eq("None").all()


def lists_events(listed: Array) -> bool:
    """Whether a table's rows (unit x time) come now and then, as a list of promotions does."""
    span = within_series(np.atleast_2d(listed.any(axis=0))) & listed.any(axis=1, keepdims=True)
    return (span & ~listed).sum() > LARGE_SHARE * span.sum() and regular_step(listed) == 1


def _implied(cells: Cells, blank: Array, used: Array) -> str | None:
    """What a driver's blanks plainly stand for, judged by its `used` cells (unit x time).

    Among words they are a category, and beside a single number they are the off of a switch.
    """
    seen, blanks = ~np.isnan(cells.values), (blank & used).sum()
    if not blanks or not seen.any():
        return None
    many, low = blanks > LARGE_SHARE * used.sum(), np.nanmin(cells.values)
    single = low == np.nanmax(cells.values)
    if cells.categories is None:
        return "0" if single and low != 0 and (many or low == 1) else None
    heads = (seen | blank).cumsum(axis=1) == 1
    if not (seen & ~heads).any() or (not single and not many and is_fixed(cells.values)):
        return None  # it describes the units
    return "blank" if matches(NONE, cells.categories) else NONE


def _replaced(
    cells: Cells, blank: Array, meaning: str, name: str, numbers: NumberReader
) -> tuple[Cells, str]:
    """The cells (unit x time) with their blanks replaced, and words for what replaced them."""
    values, categories = cells
    if meaning.lower() == PREVIOUS:
        held = pd.DataFrame(values.T).ffill().to_numpy().T
        values, words = np.where(blank, held, values), "the unit's previous value"
    elif categories is None:
        number = _number(meaning, name, numbers)
        values, words = np.where(blank, number, values), f"{number:g}"
    else:
        category = next(iter(matches(meaning, categories)), meaning)
        wider = tuple(sorted({*categories, category})) if blank.any() else categories
        renumbered = numbered([*categories, category], wider)
        values = np.where(blank, renumbered[-2], np.delete(renumbered, -2)[places(values)])
        categories, words = wider, f"the category {category!r}"
    return Cells(values, categories), words


def _like_zeros(cells: Cells, blank: Array) -> bool:
    """Whether positive numbers have blanks scattered among them, as spending does."""
    seen = ~np.isnan(cells.values)
    scattered = (blank & within_series(seen)).sum() > seen.sum() / 20
    return cells.categories is None and bool(scattered and (cells.values[seen] > 0).all())


def _number(meaning: str, name: str, numbers: NumberReader) -> float:
    if meaning.lower() == NONE:
        return 0.0
    try:
        number = float(meaning)
    except ValueError:
        number = numbers.read(pd.Series([meaning], dtype=object), name).values[0]
    if not np.isfinite(number):
        raise InputError(
            f"{name!r} holds numbers, so its blanks cannot be {meaning!r}. Give --blank (blank=) "
            f"a number, {NONE} or {PREVIOUS}."
        )
    return float(number)
