"""Decode a text file, whether it was saved as UTF-8, as UTF-16 or in a Windows code page."""

import codecs
import json
import locale
import re
import tomllib
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from bayes_rded.errors import FitWarning, InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_PAGES = tuple(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950))
_NAME_ENCODING = "Name it with --encoding (encoding=), such as cp1251, gbk or shift_jis."


def as_utf8(data: bytes, encoding: str | None) -> tuple[bytes, list[str]]:
    """The text in UTF-8 without a byte-order mark, and a note if its encoding was a guess."""
    encoding = encoding or next((name for m, name in _MARKS.items() if data.startswith(m)), None)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 3:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        if encoding is not None:
            data = data.decode(encoding).encode()
        elif not data.isascii():
            data.decode()
    except LookupError:
        raise InputError(f"There is no encoding {encoding!r}. {_NAME_ENCODING}") from None
    except UnicodeError:
        if encoding is not None:
            raise InputError(f"The file's encoding is not {encoding}. {_NAME_ENCODING}") from None
        return _from_western(data.removeprefix(codecs.BOM_UTF8))
    return data.removeprefix(codecs.BOM_UTF8), []


def _from_western(data: bytes) -> tuple[bytes, list[str]]:
    """Accents in Windows-1252 stand singly or in pairs among letters; other scripts do not."""
    text = data.decode(errors="surrogateescape")
    stray = "[\udc80-\udcff]"
    foreign = rf"{stray}{{4}}|(?<![A-Za-z]|{stray}){stray}{{2,}}(?![A-Za-z]|{stray})|\x00"
    if found := re.search(rf"{foreign}|[\udc81\udc8d\udc8f\udc90\udc9d]", text):
        line = text.count("\n", 0, found.start()) + 1
        raise InputError(
            f"The file is not text in a UTF or Western encoding (see line {line}). {_NAME_ENCODING}"
        )
    first = re.search(stray, text)
    at = first.start() if first else 0
    text = re.sub(stray, lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252"), text)
    example = re.split("[\r\n,;\t]", text[max(at - 20, 0) : at])[-1] + text[at]
    example += re.split("[\r\n,;\t]", text[at + 1 : at + 20])[0]
    return text.encode(), [
        f"The file is not UTF-8 and was read as Windows-1252. If {example!r} looks wrong, name "
        "the encoding with --encoding (encoding=)."
    ]


def read_toml(path: Path, encoding: str | None = None, names: Iterable[str] = ()) -> dict[str, Any]:
    """The settings in a TOML file.

    A few letters do not show their code page, so the one is taken in which they spell the data's
    `names`, or else the system's or the Western one, with a warning.
    """
    data = path.read_bytes()
    try:
        text = _spelling(data, names) if encoding is None and 0 not in data else None
        return tomllib.loads(text or _decoded(data, encoding, path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct it.") from None


def _spelling(data: bytes, names: Iterable[str]) -> str | None:
    """The text in UTF-8, or else in the code page that finds most of the names in it, if any."""
    with suppress(UnicodeError):
        return data.decode("utf-8-sig")
    best, most, foreign = None, 0, [name for name in names if not name.isascii()]
    for page in _WINDOWS_PAGES:
        with suppress(UnicodeError):
            text = data.decode(page)
            if (found := sum(name in text for name in foreign)) > most:
                best, most = text, found
    return best


def _decoded(data: bytes, encoding: str | None, path: Path) -> str:
    try:
        decoded, guessed = as_utf8(data, encoding)
        if not guessed:
            return decoded.decode()
        page: str | None = "cp1252"
    except InputError:
        if encoding is not None:
            raise
        decoded, page = data.decode("latin-1").encode(), None
    with suppress(UnicodeError):
        if (own := locale.getencoding()) in _WINDOWS_PAGES:
            decoded, page = data.decode(own).encode(), own
    text = decoded.decode()
    if not json.dumps(
        tomllib.loads(text), ensure_ascii=False, default=str
    ).isascii():  # comments do not matter
        remedy = "save the file as UTF-8, or name its code page to from_toml (encoding=)."
        if page is None:
            raise InputError(f"{path} is in a code page that it does not show: {remedy}")
        message = f"{path} is not UTF-8 and was read as {page}. If a name looks wrong, {remedy}"
        warnings.warn(message, FitWarning, stacklevel=2)
    return text
