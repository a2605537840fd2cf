"""Find a table's header among its first rows, and join one that takes several rows."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from bayes_rded.data.names import fold, tidy
from bayes_rded.data.phrases import quoted

HEADER_ROWS = 200
"""How far down a file the header is looked for."""

Rows = Sequence[Sequence[Any]]


class Header(NamedTuple):
    """The columns' names, and the rows from `first` up to `end` that give them."""

    names: list[Any]
    first: int
    end: int

    def notes(self) -> list[str]:
        rows, names = self.end - self.first, quoted(filter(None, self.names), 8)
        return [f"The header takes {rows} rows, and was read as {names}."] if rows > 1 else []


def packed_names(heading: str) -> list[str]:
    """The names in a heading of Eurostat's, such as freq,sex,geo\\TIME_PERIOD; else none."""
    found = re.fullmatch(r"([\w,]+)\\[\w ]+", heading)
    return found[1].split(",") if found else []


def find_header(rows: Rows, wanted: Sequence[str]) -> tuple[int, tuple]:
    """The first row that names most of the `wanted` columns, else the widest; and its score."""
    names = [(fold(name), set(map(fold, str(name).split(",")))) for name in wanted]
    best, best_score = 0, (0, 0)
    for index, row in enumerate(rows[:HEADER_ROWS]):
        cells = [text for cell in row if (text := fold(cell))]
        named = {*cells, *(part for cell in cells for part in packed_names(cell))}
        found = sum(name in named or parts <= named for name, parts in names)
        if (found, len(cells)) > best_score:
            best, best_score = index, (found, len(cells))
        if found == len(names):
            break
    return best, best_score


def whole_header(rows: Rows, at: int, wanted: Sequence[str]) -> Header:
    """The header in row `at`, with the rows beside it where merged cells group its columns."""
    header = Header(list(rows[at]), at, at + 1)
    named = {fold(part) for name in wanted for part in (name, *str(name).split(","))}
    if at and not named & {*map(fold, rows[at - 1])} <= {*map(fold, rows[at])}:
        names = _joined(rows[at - 1], rows[at], named)
        header = Header(names, at - 1, at + 1) if names else header
    while header.end < len(rows) and (names := _joined(header.names, rows[header.end], named)):
        header = Header(names, header.first, header.end + 1)
    return header


def _joined(upper: Sequence[Any], lower: Sequence[Any], wanted: set[str]) -> list[str] | None:
    """The names that two rows give together, or None unless the lower one belongs to the header.

    It does if it is blank under a `wanted` name, holds only words, and tells apart the columns
    under one merged cell. A column takes its lower name, after its upper one if that is needed.
    """
    width = max(len(upper), len(lower))
    tops, subs = ([*map(tidy, row), *[""] * (width - len(row))] for row in (upper, lower))
    subs = [
        "" if sub == top or sub.startswith("Unnamed: ") else sub
        for top, sub in zip(tops, subs, strict=True)
    ]
    if not any(fold(top) in wanted and not sub for top, sub in zip(tops, subs, strict=True)):
        return None
    if not all(any(map(str.isalpha, sub)) for sub in subs if sub):
        return None
    merged = False
    for at in range(1, width):
        if subs[at - 1] and subs[at] and tops[at - 1] and tops[at] in ("", tops[at - 1]):
            tops[at], merged = tops[at - 1], True
    if not (merged or wanted & {*map(fold, subs)} - {*map(fold, tops)}):
        return None
    names = [
        top if not sub or (fold(top) in wanted and tops.count(top) == 1) else sub
        for top, sub in zip(tops, subs, strict=True)
    ]
    uses = Counter(names)
    return [
        f"{top} {name}".strip() if uses[name] > 1 and name != top else name
        for top, name in zip(tops, names, strict=True)
    ]
