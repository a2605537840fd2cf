"""Names of columns and units: tidy them, and find the one that a user means."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

from bayes_rded.errors import InputError, suggest
from bayes_rded.outputs import from_spreadsheet_text

_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\u200b\ufeff]")
_PLAIN = str.maketrans(
    {chr(0xFF01 + code): chr(0x21 + code) for code in range(94)}
    | dict.fromkeys("\u2212\u2013\u2010\u2011", "-")
    | dict.fromkeys("\xa0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff", "")
    | {"\u2019": "'", "\u221e": "inf"}
)


def plain(text: str) -> str:
    """Full-width digits, typographic minus signs and no-break spaces as their ASCII kin."""
    return text.translate(_PLAIN).strip()


def tidy(cell: Any) -> str:
    """A name as it looks on screen: composed accents, single plain spaces, none at the ends."""
    if cell is None:
        return ""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    text = unicodedata.normalize("NFC", _INVISIBLE.sub("", text))
    return " ".join(from_spreadsheet_text(text.strip()).split())


def fold(cell: Any) -> str:
    """What is left of a name without letter case, spaces and underscores."""
    return re.sub(r"[ _]", "", tidy(cell).casefold())


def lookalikes(names: Iterable[str]) -> list[list[str]]:
    """Groups of names that differ only in punctuation, spaces, accents, case or width."""
    groups: dict[str, list[str]] = {}
    for name in names:
        text = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name).casefold())
        spaced = "".join(" " if unicodedata.category(char)[0] in "PZ" else char for char in text)
        bare = re.sub(r"(?<!\d) | (?!\d)", "", " ".join(spaced.split()))  # 1-11 is not 11-1
        groups.setdefault(bare, []).append(name)
    return [group for bare, group in groups.items() if bare and len(group) > 1]


def matches(name: Any, columns: Iterable[str]) -> list[str]:
    """The column of exactly this name, or else all that differ only in case and spacing."""
    columns = list(columns)
    return [c for c in columns if c == tidy(name)] or [c for c in columns if fold(c) == fold(name)]


def find_column(name: Any, columns: Iterable[str], role: str) -> str:
    """The one column that `name` stands for; `role` is the argument that gave the name."""
    columns = list(columns)
    found = matches(name, columns)
    if len(found) == 1:
        return found[0]
    argument = f"(--{role}, {role}=)"
    if found:
        raise InputError(
            f"{name!r} {argument} could be {' or '.join(map(repr, found))}. Spell it exactly."
        )
    message = f"There is no column {name!r} {argument}. {suggest(str(name), columns)}"
    if sum(bool(re.fullmatch(r"\d+([-/.]\d+)*", column[:10])) for column in columns) > 3:
        message += (
            " The columns look like times or values. The table must have a header; if it has a "
            "column for each time, give --time and --response (time=, response=) names that no "
            "column has."
        )
    raise InputError(message)
