"""Rows that are not what they seem: totals, renamed units, old versions, an unfinished period."""

import numpy as np
import pandas as pd
import pytest

from bayes_rded import InputError, Panel
from bayes_rded.data.last_period import unfinished_notes
from bayes_rded.data.new_rows import read_like

WEEKS = pd.date_range("2023-01-02", periods=70, freq="7D")


@pytest.fixture
def frame():
    keys = pd.MultiIndex.from_product([list("abcdefg"), WEEKS], names=["u", "t"])
    y, z = np.random.default_rng(0).normal(200, 15, (2, len(keys))).round()
    return keys.to_frame(index=False).assign(y=y, z=z)


def read(frame, **options):
    names = {"unit": "u", "time": "t", "response": "y", "response_kind": "amount"}
    return Panel.from_frame(frame, **names | options)


def notes(frame, **options):
    panel = read(frame, **options)
    return " ".join([*panel.notes, *unfinished_notes(panel, len(panel.grid) - 1)])


def with_total(frame, name, how="sum", of="abcdefg"):
    total = frame[frame["u"].isin(list(of))].groupby("t")[["y", "z"]].agg(how).reset_index()
    return pd.concat([frame, total.assign(u=name)], ignore_index=True)


@pytest.mark.parametrize(
    ("how", "of", "said"),
    [
        ("sum", "abcdefg", "the sum of the others"),
        (lambda values: 1.02 * values.sum(), "abcdefg", "the sum of the others"),
        ("mean", "abcdefg", "the mean of the others"),
        ("sum", "abc", "the sum of 3 others"),
    ],
)
def test_a_total_is_known_by_its_values_and_a_flag_leaves_it_out(frame, how, of, said):
    whole = with_total(frame, "X, Y", how, of)
    assert f"'X, Y' is {said}" in notes(whole) and "--drop-units 'X, Y'" in notes(whole)
    panel = read(whole, drop_units="x, y")
    assert panel.to_frame().equals(read(frame).to_frame())
    assert panel.notes == ("Left out 'X, Y', as asked.",)


def test_a_total_is_known_despite_gaps_and_in_new_data(frame):
    whole = with_total(frame, "US")
    assert "'US' is the sum" in notes(whole.sample(frac=0.95, random_state=1))
    assert "'US' is the sum" in read_like(read(frame), whole, need_response=True).notes[0]


def test_a_large_unit_and_a_yes_or_no_are_no_totals(frame):
    assert not notes(frame.assign(y=frame["y"] * np.where(frame["u"] == "a", 6, 1)))
    rare = frame.assign(y=(frame["y"] > 225) * 1.0)
    assert "count their data twice" not in notes(with_total(rare, "X", "max"))


def test_the_units_to_leave_out_must_exist_and_not_be_all(frame):
    assert read(frame, drop_units=["a,b", "c"]).units == tuple("defg")
    with pytest.raises(InputError, match="no unit 'x'"):
        read(frame, drop_units=["x"])
    with pytest.raises(InputError, match="every unit"):
        read(frame, drop_units=list("abcdefg"))


def renamed(frame, old, new):
    return frame.assign(
        u=frame["u"].mask(frame["u"] == "a", np.where(frame.t < WEEKS[30], old, new))
    )


@pytest.mark.parametrize(("old", "new"), [("Cedar", "Cedar Republic"), ("Swaziland", "Eswatini")])
def test_a_unit_that_ends_as_another_begins_gets_a_note(frame, old, new):
    assert f"{old!r} ends just as {new!r} begins, at 2023-07-31" in notes(renamed(frame, old, new))


def test_an_unlike_newcomer_is_no_heir(frame):
    both = renamed(frame, "Store 1", "Store 2")
    assert "ends just as" not in notes(both.assign(y=both["y"] + 900 * (both["u"] == "Store 2")))


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("as_of", "2024-06-01", "2024-07-01"),
        ("pulled", "6/29/2024", "10/2/2024"),
        ("version", 9, 10),
        ("rev", "v9", "v10"),
    ],
)
def test_of_a_rows_versions_the_latest_is_kept_if_asked(frame, name, old, new):
    versions = pd.concat([frame.assign(**{name: new}), frame[::5].assign(y=0, **{name: old})])
    with pytest.raises(InputError, match=f"--latest '{name}'"):
        read(versions)
    panel = read(versions, latest=name)
    again = read_like(panel, versions, need_response=True, latest=name)
    assert panel.to_frame().equals(read(frame).to_frame()) and "98 earlier rows" in panel.notes[0]
    assert again.to_frame().equals(panel.to_frame())


def test_a_joined_table_may_have_versions_too(frame):
    versions = pd.concat([frame.assign(as_of=2), frame[::5].assign(y=0, z=0, as_of=1)])
    for main in (frame.drop(columns="z"), versions.drop(columns="z")):
        panel = read(main, join=versions.drop(columns="y"), latest="as_of")
        assert panel.to_frame().equals(read(frame).to_frame())


def test_versions_need_an_order(frame):
    with pytest.raises(InputError, match="dates or numbers"):
        read(frame.assign(status="final"), latest="status")


def short(frame, share, weeks=WEEKS[-1:], units="abcdefg"):
    cut = frame["t"].isin(weeks) & frame["u"].isin(list(units))
    return frame.assign(y=frame["y"].mask(cut, (frame["y"] * share).round()))


@pytest.mark.parametrize("days", [1, 3, 5])
@pytest.mark.parametrize("kind", ["amount", "count"])
def test_a_last_period_that_falls_short_everywhere_gets_a_note(frame, days, kind):
    said = notes(short(frame, days / 7), response_kind=kind)
    assert f"(about {days}/7) in every unit" in said and "--end 2024-04-22" in said


def test_so_does_a_running_totals_last_rise(frame):
    totals = short(frame, 2 / 7).assign(y=lambda rows: rows.groupby("u")["y"].cumsum())
    assert "(about 2/7)" in notes(totals, cumulative=True)


def test_a_fall_in_some_units_or_in_every_year_or_after_the_window_gets_none(frame):
    assert not notes(short(frame, 0.3, units="abc"))
    assert not notes(short(frame, 0.3, weeks=WEEKS[[-53, -1]]))
    assert not unfinished_notes(read(short(frame, 0.3)), len(WEEKS) - 2)
