import io
import warnings

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager

from bayes_rded.errors import FitWarning
from bayes_rded.plots import fonts, style

RARE = "\U0002b81d"  # a Chinese character that ordinary fonts lack


def figure_of(name):
    figure, axes = style.grid(1)
    axes[0].set_yticks([0, 1], ["a", name])
    style.finish(figure, axes, "title", "", converged=True)
    return figure


def write_font(path):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0))
    pen.lineTo((400, 800))
    pen.lineTo((800, 0))
    pen.closePath()
    glyphs = dict.fromkeys([".notdef", "rare"], pen.glyph())
    font = FontBuilder(1000)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap({ord(RARE): "rare"})
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (900, 0)))
    font.setupHorizontalHeader(ascent=800, descent=-200)
    font.setupNameTable({"familyName": "Rare Letters", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path)
    return str(path)


@pytest.fixture(autouse=True)
def system_fonts(monkeypatch):
    """A system without fonts, apart from the files that a test adds to this list."""
    files, manager = [], font_manager.fontManager
    own = [entry for entry in manager.ttflist if "mpl-data" in entry.fname]
    monkeypatch.setattr(manager, "ttflist", own)
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: files)
    monkeypatch.setattr(fonts, "_reported", set())
    fonts._find_new_fonts.cache_clear()
    return files


def test_a_newly_installed_font_supplies_the_missing_letters(system_fonts, tmp_path):
    system_fonts.append(write_font(tmp_path / "rare.ttf"))
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Glyph|No installed font")
        figure_of(RARE).savefig(io.BytesIO())


def test_without_one_it_is_said_once_what_to_install(tmp_path):
    with pytest.warns(FitWarning, match="fonts-noto-cjk") as caught:
        for name in (RARE, "北京"):
            style.save(figure_of(name), tmp_path / "a.png")
    assert len([each for each in caught if "font" in str(each.message)]) == 1
