"""Cells that are not the numbers they seem, and numbers that do not seem to be any."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayes_rded import InputError, Panel

ROWS = 300
_rng = np.random.default_rng(0)
KEYS = pd.MultiIndex.from_product([list("abcdef"), range(50)], names=["u", "t"]).to_frame(False)
FRAME = KEYS.assign(y=_rng.normal(200, 15, ROWS).round())
WARMTH = _rng.normal(15, 4, ROWS).round(1)
RAIN = (_rng.gamma(0.5, 6, ROWS) * (_rng.random(ROWS) < 0.6)).round(1)
COUNTS = _rng.poisson(30, ROWS)
SCALE = _rng.integers(1, 6, ROWS)
SIZES = _rng.integers(500, 1600, ROWS)
MONEY = (_rng.uniform(100, 3000, ROWS) * (_rng.random(ROWS) < 0.7)).round(2)
SOME = np.arange(ROWS) % 37 == 5


@pytest.fixture
def read(tmp_path):
    def driver(cells, **options):
        """The values read for the driver, and the notes."""
        FRAME.assign(z=cells).to_csv(tmp_path / "a.csv", index=False)
        names = {"unit": "u", "time": "t", "response": "y", "response_kind": "amount"}
        panel = Panel.from_file(tmp_path / "a.csv", **names | options)
        return panel.covariates.ravel(), " ".join(panel.notes)

    return driver


def among(values, cell):
    return np.where(SOME, cell, values.astype(object))


@pytest.mark.parametrize(
    ("values", "code"),
    [
        *((WARMTH, code) for code in (999.9, 99.99, -99.9, -999.25, 8888, 6999, -32768, 1e20)),
        *((RAIN, code) for code in (-1, -9.99, 999.9)),
        *((COUNTS, code) for code in (-8, 255, 9998)),
        *((SCALE, code) for code in (-9, 98, 99)),
    ],
)
def test_a_code_for_no_value_is_named_and_the_flag_removes_it(read, values, code):
    kept, notes = read(among(values, code))
    assert_array_equal(kept, np.where(SOME, code, values))
    assert f"(--missing={code}," in notes
    cleared, notes = read(among(values, code), missing=[str(code)])
    assert_array_equal(cleared, np.where(SOME, np.nan, values))
    assert "may stand for" not in notes


def test_a_code_in_single_precision_is_named_as_it_was_typed():
    frame = FRAME.assign(z=among(WARMTH, 999.9).astype(np.float32))
    names = {"unit": "u", "time": "t", "response": "y"}
    assert "--missing=999.9," in " ".join(Panel.from_frame(frame, **names).notes)
    assert (
        np.isnan(Panel.from_frame(frame, **names, missing=[999.9]).covariates).sum() == SOME.sum()
    )


@pytest.mark.parametrize(
    "cells",
    [
        among(SIZES, 999),
        np.minimum(SIZES, 999),
        among(COUNTS, 1000),
        among(SCALE * 5 - 0.01, 99.99),
        np.where(KEYS["u"] == "a", 1000 - SCALE, COUNTS),
        SCALE % 3 - 1,
        [f"{1 + value / 100:.3f}" for value in WARMTH],
        among((1.001 + RAIN * 7.77).round(3), 60),
    ],
)
def test_true_nines_large_units_and_three_decimals_raise_no_alarm(read, cells):
    values, notes = read(cells)
    assert_array_equal(values, np.array(cells, float))
    assert not notes


@pytest.mark.parametrize("values", [SIZES, SIZES - 2000, SIZES**2 // 100 - 2400])
def test_a_dot_marks_thousands_if_the_whole_numbers_show_it(read, values):
    cells = [f"{value:,}".replace(",", ".") for value in values]
    found, notes = read(cells)
    assert_array_equal(found, values)
    assert "--decimal" in notes
    assert_array_equal(read(cells, decimal=".")[0], np.array(cells, float))


def test_thousands_that_a_spreadsheet_has_made_fractions_get_a_note(read):
    assert "may have marked thousands" in read(np.where(SIZES < 1000, SIZES, SIZES / 1000))[1]


def test_two_codes_do_not_make_thousands_of_prices(read):
    cells = ["999", "888", *(f"{1 + value / 100:.3f}" for value in WARMTH[2:])]
    assert_array_equal(read(cells)[0], np.array(cells, float))


def money(spelling, zero=None):
    english = (f"{value:,.2f}" for value in MONEY)
    cells = [spelling.format(e, e.translate(str.maketrans(",.", ".,"))) for e in english]
    return cells if zero is None else np.where(MONEY == 0, zero, cells)


@pytest.mark.parametrize(
    "spelling",
    ["R$ {1}", "{1} z\u0142", "kr. {1}", "CHF {0}", "US${0}", "S/. {0}", "{0}\u5186", "{0} \xb0C"],
)
def test_a_currency_or_a_unit_is_dropped_with_a_note(read, spelling):
    values, notes = read(money(spelling))
    assert_array_equal(values, MONEY)
    assert "Dropped the sign" in notes


@pytest.mark.parametrize(
    ("spelling", "zero"),
    [
        (" ${0} ", " $-   "),
        ("{1} \u20ac", "-   \u20ac"),
        ("R$ {1}", "R$ \u2013"),
        ("CHF {0}", "CHF -"),
    ],
)
def test_an_accountants_dash_is_zero(read, spelling, zero):
    values, notes = read(money(spelling, zero))
    assert_array_equal(values, MONEY)
    assert "dash beside the currency as 0" in notes


def test_codes_and_mixed_currencies_are_no_amounts(read):
    assert "categories are 'A1'" in read([f"A{value}" for value in SCALE])[1]
    for word in ("SKU", "Batch "):
        assert "not numbers" in read([f"{word}{value}" for value in SIZES])[1]
    with pytest.raises(InputError, match=r"C\$"):
        read(np.where(SOME, money("C${0}"), money("${0}")))


@pytest.mark.parametrize(
    ("values", "cell", "taken"),
    [(SCALE, "<1", 0.5), (COUNTS, "\u2264 5", 2.5), (COUNTS, ">60", 60), (RAIN, "T", 0)],
)
def test_a_bound_or_a_trace_gets_a_value_or_is_a_gap(read, values, cell, taken):
    found, notes = read(among(values, cell))
    assert_allclose(found, np.where(SOME, taken, values))
    assert f"Read {cell!r} as {taken}" in notes
    assert_allclose(read(among(values, cell), missing=[cell])[0], np.where(SOME, np.nan, values))


def test_a_bound_without_a_number_is_asked_about_and_bands_stay_text(read):
    with pytest.raises(InputError, match="--missing='<LOD'"):
        read(among(SCALE, "<LOD"))
    assert "categories are '<50', '>50'" in read(np.where(SCALE > 2, "<50", ">50"))[1]


def test_a_withheld_count_is_not_made_up():
    frame = FRAME.assign(y=among(COUNTS, "<5"))
    with pytest.raises(InputError, match="--missing='<5'"):
        Panel.from_frame(frame, unit="u", time="t", response="y", response_kind="count")
