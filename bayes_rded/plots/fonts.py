"""Find installed fonts for the letters that matplotlib's own lacks, such as Chinese ones."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache

from matplotlib import font_manager, get_data_path
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.text import Text

from bayes_rded.errors import FitWarning

_reported: set[str] = set()


def cover(figure: Figure, *, warn: bool) -> None:
    """Give the figure's texts the further fonts that they need, or say once that one is lacking."""
    texts = [text for text in figure.findobj(Text) if not text.get_text().isascii()]
    absent = {
        letter for text in texts for letter in set(text.get_text()) - {"\n"} - _letters_of(text)
    }
    families = []
    for family, path in _installed() if absent else ():
        if found := absent & _letters(path):
            families.append(family)
            absent -= found
        if not absent:
            break
    for text in texts if families else ():
        text.set_fontweight("normal")  # many have no bold, and matplotlib would complain of it
        text.set_fontfamily([*text.get_fontfamily(), *families])
    if warn and absent and not _reported:
        _reported.update(absent)
        warnings.warn(
            f"No installed font has letters such as {' '.join(sorted(absent)[:5])!r}, so figures "
            "show boxes for them. Install one that does, such as Noto Sans (for Chinese, Japanese "
            "and Korean on Debian or Ubuntu: apt install fonts-noto-cjk).",
            FitWarning,
            stacklevel=4,
        )


@contextmanager
def quietly() -> Iterator[None]:
    """Draw without matplotlib's own warning for each letter, since `cover` has given one."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def _letters_of(text: Text) -> frozenset[str]:
    return _letters(str(font_manager.findfont(text.get_fontproperties())))


@cache
def _letters(path: str) -> frozenset[str]:
    try:
        return frozenset(map(chr, FT2Font(path).get_charmap()))
    except (OSError, RuntimeError):
        return frozenset()


def _installed() -> list[tuple[str, str]]:
    """Each family and a file of it, with sans-serif ones first."""
    _find_new_fonts()
    entries = sorted(
        (e for e in font_manager.fontManager.ttflist if not e.fname.startswith(get_data_path())),
        key=lambda e: ("Sans" not in e.name, e.name, e.style != "normal", e.weight != 400),
    )
    families: dict[str, str] = {}
    for entry in entries:
        if "lastresort" not in entry.name.lower().replace(" ", ""):  # it has a box for everything
            families.setdefault(entry.name, entry.fname)
    return list(families.items())


@cache
def _find_new_fonts() -> None:
    """matplotlib lists the fonts once, and would never see one that was installed since."""
    known = {entry.fname for entry in font_manager.fontManager.ttflist}
    for path in set(font_manager.findSystemFonts()) - known:
        with suppress(OSError, RuntimeError, ValueError):  # a bitmap font, or a broken file
            font_manager.fontManager.addfont(path)
