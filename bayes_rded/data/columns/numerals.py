"""Read a column of numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayes_rded.arrays import Array
from bayes_rded.data.columns.affixes import holds, without_affixes
from bayes_rded.data.columns.odd_values import are_thousands
from bayes_rded.data.names import plain
from bayes_rded.data.phrases import quoted
from bayes_rded.errors import InputError

MISSING = (
    "",
    ".",
    "na",
    "n/a",
    "n.a.",
    "nan",
    "-nan",
    "nat",
    "null",
    "none",
    "<na>",
    "#n/a",
    "\\n",
)
DASHES = ("-", "--", "\u2014")
_PROBABLY_MISSING = (
    r"^([-\x{2014}?:]+|\.\.+|\.[a-z_]|missing"
    r"|#(div/0!|value!|ref!|num!|null!|name\?|nv|spill!|calc!))$"
)
_FLAGGED = re.compile(
    r"(?P<value>-?\d[\d., ]*?)(?: +| ?\()(?P<flag>(?=[a-z])b?c?d?e?f?i?n?p?r?s?u?z?)\)?"
    r"|(?P<none>:) *\(?(?P<why>[a-z@|]{1,4})\)?"
)
"""Eurostat's flags follow a number in alphabetical order, as in 8.7 bu, or follow its colon."""
_DOTTED = "Took the dot for a thousands separator (if it is not: --decimal ., or decimal=)"
_TRUTH = {"true": "1", "false": "0", "yes": "1", "no": "0"}


def _grammar(decimal: str, group: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}([{group} ']\d{{2,3}})*[{group} ']\d{{3}}"
    return rf"^[+-]?((\d+|{grouped})([{decimal}]\d*)?|[{decimal}]\d+)(e[+-]?\d+)?$"


_GRAMMAR = {".": _grammar(".", ","), ",": _grammar(",", ".")}


@dataclass
class Numbers:
    """`values` is NaN at the `strays`, the cells that are neither a number nor missing."""

    values: Array
    strays: Array
    remarks: list[str] = field(default_factory=list)


class NumberReader:
    """Reads the columns of one table.

    Whether 1,234 and 1.234 are above a thousand is decided by `decimal`, else by the column's
    other cells or their sizes, else by the other columns, else by the separator; failing all that
    it is an error.
    """

    def __init__(
        self,
        columns: Iterable[pd.Series],
        *,
        decimal: str | None,
        missing: Iterable[object],
        separator: str | None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"--decimal (decimal=) is '.' or ',', not {decimal!r}.")
        self.decimal, self.separator = decimal, separator
        self.missing = [plain(str(word)).lower() for word in missing]
        self.codes = pd.to_numeric(pd.Series(self.missing, dtype=object), errors="coerce").dropna()
        self.marks: set[str] = set()
        for column in columns:
            if column.dtype.kind in "OU":
                _, text = _split(column.iloc[:: len(column) // 500 + 1])
                cells = without_affixes(_without_flags(_lowered(text), [], []), [])
                if mark := _evident_mark({m: holds(cells, g) for m, g in _GRAMMAR.items()}):
                    self.marks.add(mark)
                elif holds(cells, r"\.").any() and _has_dotted_thousands(_split(column)[1]):
                    self.marks.add(",")

    def read(self, column: pd.Series, name: str) -> Numbers:
        """The column as float64, with remarks on all that was not a plain number."""
        strays = np.zeros(len(column), bool)
        if column.dtype.kind in "fiub":
            remarks = ["Read true and false as 1 and 0"] if column.dtype.kind == "b" else []
            numbers = Numbers(column.to_numpy(np.float64, na_value=np.nan), strays, remarks)
        elif column.dtype.kind in "mMc":
            numbers = Numbers(np.full(len(column), np.nan), column.notna().to_numpy())
        else:
            stored, text = _split(column)
            dotted = self.decimal is None and _has_dotted_thousands(text)
            if dotted or (quick := self._read_plain(text)) is None:
                numbers = self._read_spelled(text, name, "," if dotted else self.decimal)
                numbers.remarks += [_DOTTED] if dotted else []
            else:
                numbers = Numbers(quick, strays)
            if stored is not None:
                numbers.values = np.where(np.isnan(stored), numbers.values, stored)
        for code in self.codes:
            if str(column.dtype).lower().startswith(("float32", "float[")):
                code = np.float32(code)
            coded = np.isinf(numbers.values) if np.isinf(code) else numbers.values == code
            numbers.values = np.where(coded, np.nan, numbers.values)
        return numbers

    def _read_plain(self, text: pa.ChunkedArray) -> Array | None:
        """The usual case, quickly: what a program wrote, in a table without decimal commas."""
        doubt = "," in self.marks or (self.separator == ";" and not self.marks)
        if self.decimal == "," or (doubt and self.decimal is None):
            return None
        blank = pc.is_in(text, pa.array(["", "NA", "."], text.type))
        try:
            return pc.if_else(blank, None, text).cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            return None

    def _read_spelled(self, text: pa.ChunkedArray, name: str, mark: str | None) -> Numbers:
        distinct = text.combine_chunks().dictionary_encode()
        cells, remarks = _lowered(distinct.dictionary), list[str]()
        cells = _without_flags(cells, self.missing, remarks)
        absent = _among(cells, [*MISSING, *self.missing])
        if (doubtful := holds(cells, _PROBABLY_MISSING) & ~absent).any():
            remarks.append(f"Read {cells[int(doubtful.argmax())].as_py().upper()!r} as missing")
        absent |= doubtful
        cells = pc.if_else(absent, "", cells)
        if (absent | _among(cells, _TRUTH)).all() and not absent.all():
            cells = pa.array([_TRUTH.get(cell, "") for cell in cells.to_pylist()])
            remarks.append("Read true and false as 1 and 0")
        cells = without_affixes(cells, remarks)
        fits = {mark: holds(cells, grammar) for mark, grammar in _GRAMMAR.items()}
        mark = mark or _evident_mark(fits) or self._borrowed_mark(cells, fits, name)
        grouping = "[, ']" if mark == "." else "[. ']"
        if (holds(cells, grouping) & fits[mark]).any():
            remarks.append("Removed thousands separators")
        if mark == "," and (holds(cells, ",") & fits[mark]).any():
            remarks.append("Read the comma as the decimal mark")
        readable = fits[mark] | holds(cells, "^[+-]?inf(inity)?$")
        digits = pc.replace_substring(pc.replace_substring_regex(cells, grouping, ""), ",", ".")
        values = pc.if_else(readable, digits, "nan").cast(pa.float64()).to_numpy()
        at = distinct.indices.to_numpy()
        return Numbers(values[at], (~readable & ~absent)[at], remarks)

    def _borrowed_mark(self, cells: pa.Array, fits: dict[str, Array], name: str) -> str:
        """The decimal mark of a column whose own cells all read either way."""
        if len(self.marks) == 1:
            return next(iter(self.marks))
        commas, points = (holds(cells, mark) & fits["."] for mark in (",", r"\."))
        unsure = commas | points if self.separator == ";" or self.marks else commas
        if self.separator == "," or not unsure.any():
            return "."
        raise InputError(
            f"{cells[int(unsure.argmax())].as_py()!r} in {name!r} may have a decimal mark or a "
            "thousands separator. Name the decimal mark: --decimal . or --decimal , (decimal=)."
        )


def _split(column: pd.Series) -> tuple[Array | None, pa.ChunkedArray]:
    """The cells that are stored as numbers, if there are any, and the rest as text."""
    stored = None
    if isinstance(column.dtype, pd.CategoricalDtype) or not pd.api.types.is_string_dtype(column):
        cells = column.astype(object)
        number = np.array([isinstance(c, Real | Decimal | np.bool_) for c in cells], dtype=bool)
        stored = cells.where(number, np.nan).to_numpy(np.float64)
        column = cells.where(~number & cells.notna(), "").map(str)
    text = pa.array(column, from_pandas=True)
    text = text if isinstance(text, pa.ChunkedArray) else pa.chunked_array([text])
    return stored, text.cast(pa.string()).fill_null("")


def _lowered(cells: pa.Array) -> pa.Array:
    if holds(cells, r"[^\x00-\x7f]").any():
        cells = pa.array([plain(cell) for cell in cells.to_pylist()], pa.string())
    return pc.utf8_lower(pc.ascii_trim(cells, " \t\r\n\x00"))


def _without_flags(cells: pa.Array, missing: list[str], remarks: list[str]) -> pa.Array:
    """Drop the letters that a statistical office puts after some of its numbers."""
    if not holds(cells, r"^:.|\d[ (]+[a-z]").any():
        return cells
    texts, flags = cells.to_pylist(), set()
    for at, text in enumerate(texts):
        if text not in missing and (found := _FLAGGED.fullmatch(text)):
            texts[at] = found["value"] or found["none"]
            flags.add(found["flag"] or found["why"])
    if flags:
        remarks.append(f"Dropped the flags {quoted(sorted(flags), 12)} and kept the numbers")
    return pa.array(texts, pa.string())


def _has_dotted_thousands(text: pa.ChunkedArray) -> bool:
    """Whether numbers like 1.315, all with three digits after the dot, stand beside 672."""
    for cells in (text[:200], text):  # the first few rule out nearly every column
        dotted = cells.filter(holds(cells, r"\d\.\d"))
        if not holds(dotted, r"^\D*[1-9]\d{0,2}\.\d{3}\D*$").all():
            return False
    if not len(dotted):
        return False
    whole = text.filter(holds(text, r"^\D*\d{1,3}\D*$"))
    digits = (pc.extract_regex(c, r"(?P<n>\d+(?:\.\d+)?)").flatten()[0] for c in (dotted, whole))
    large, small = (each.cast(pa.float64()).to_numpy() for each in digits)
    return are_thousands(large, small, least=2)


def _evident_mark(fits: dict[str, Array]) -> str | None:
    points, commas = (fits["."] & ~fits[","]).sum(), (fits[","] & ~fits["."]).sum()
    return None if not points + commas else "." if points >= commas else ","


def _among(cells: pa.Array, words: Iterable[str]) -> Array:
    return pc.is_in(cells, pa.array(list(words), cells.type)).to_numpy(zero_copy_only=False)
