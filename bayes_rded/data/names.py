"""Names of columns and units: tidy them, and find the one that a user means."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from bayes_rded.data.phrases import some
from bayes_rded.errors import InputError, suggest
from bayes_rded.outputs import from_spreadsheet_text

_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\u200b\ufeff]")
_CODE = re.compile(r"0*(\d+?)(?:[.,]00?)?")
_UNKNOWN = re.compile(
    r"missing|suppress|withheld|confiden[tc]ial|redact|unknown|unreliable|unavailable|invalid|error"
    r"|refus|declin|not? (?:know|ans|ava|app|rep|rec|stat|ask|data|resp)|n.t know|inapp"
    r"|^(?:dk|nd|tb[acd])$",
    re.IGNORECASE,
)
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


def says_unknown(text: str) -> bool:
    """Whether the text gives a reason for having no value, as "Suppressed" or "Refused" does."""
    return bool(_UNKNOWN.search(text))


def bare_code(name: str) -> str:
    """What a spreadsheet leaves of a unit's name: 01001 and 1001.0 are both 1001."""
    parts = name.casefold().split(" / ")
    return " / ".join(found[1] if (found := _CODE.fullmatch(part)) else part for part in parts)


def partners(names: Sequence[str], others: Sequence[str]) -> list[int]:
    """Each name's place among the others, or -1.

    A name matches as it is spelled, else in another letter case, else as a `bare_code`; but never
    where that leaves a choice.
    """
    places: dict[str, int] = {}
    for key in (str, str.casefold, bare_code):
        taken, left = set(places.values()), {name for name in names if name not in places}
        free: dict[str, list[int]] = {}
        for at in (at for at in range(len(others)) if at not in taken):
            free.setdefault(key(others[at]), []).append(at)
        rivals = Counter(map(key, left))
        for name in left:
            if len(found := free.get(key(name), [])) == 1 == rivals[key(name)]:
                places[name] = found[0]
    return [places.get(name, -1) for name in names]


def respelling_note(names: Sequence[str], others: Sequence[str], places: list[int]) -> list[str]:
    """A note on the `partners` that are not spelled alike, if there are any."""
    pairs = {name: others[at] for name, at in zip(names, places, strict=True) if at >= 0}
    differ = [f"{name!r} with {other!r}" for name, other in pairs.items() if name != other]
    how = "names that differ in letter case, leading zeros or a final .0"
    return [f"Matched {how}: {some(differ, 3)}."] if differ else []


def usual_spellings(counts: Mapping[str, int]) -> dict[str, str]:
    """The commonest spelling of each word that is also written in another case or width, or with
    a full stop. Single letters are codes, in which a and A may differ."""
    groups: dict[str, list[str]] = {}
    for word in sorted(counts, key=lambda word: (-counts[word], word)):
        bare = plain(word).removesuffix(".")
        groups.setdefault(bare.casefold() if len(bare) > 1 else word, []).append(word)
    return {word: usual for usual, *others in groups.values() for word in others}


def respelled(spellings: Mapping[str, str]) -> str:
    """The start of a note on `usual_spellings`."""
    return "Read " + some(f"{word!r} as {usual!r}" for word, usual in spellings.items())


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
