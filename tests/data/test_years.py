"""Years that are not the calendar's, or are not written as it writes them."""

import calendar
import json

import numpy as np
import pandas as pd
import pytest

from bayes_rded import InputError, Panel
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.data.new_rows import read_like


def table(**times):
    """Three units whose response counts the rows, so that any shift shows."""
    rows = pd.DataFrame(times).assign(x=lambda rows: np.arange(len(rows)))
    return pd.concat([rows.assign(u=unit) for unit in "abc"], ignore_index=True)


def read(frame, **options):
    time = [name for name in frame if name not in ("u", "x")]
    return Panel.from_frame(frame, unit="u", time=time, response="x", **options)


def in_a_row(frame, **options):
    """The first and last time, and the notes. A saved fit must read the rows alike."""
    panel = read(frame, **options)
    assert panel.response.tolist() == [sorted(set(frame["x"]))] * 3
    assert TimeGrid.from_dict(json.loads(json.dumps(panel.grid.to_dict()))) == panel.grid
    again = read_like(panel, frame, need_response=True)
    assert again.to_frame().equals(panel.to_frame())
    return *panel.grid.labels([0, len(panel.grid) - 1]), " ".join(panel.notes)


def fiscal(first, *, by_end, year="{0}", month="%B", names=("fiscal_year", "month")):
    months = pd.date_range(f"2017-{first}-01", periods=36, freq="MS")
    years = months.year - (months.month < first) + by_end
    spelled = [year.format(each, each % 100, each + 1) for each in years]
    return table(**dict(zip(names, (spelled, months.strftime(month)), strict=True)))


@pytest.mark.parametrize("first", range(2, 13))
@pytest.mark.parametrize("newest_first", [False, True])
def test_the_order_of_the_rows_shows_a_years_first_month(first, newest_first):
    frame = fiscal(first, by_end=first > 6)
    start, _, notes = in_a_row(frame[::-1] if newest_first else frame)
    assert start == f"2017-{first:02d}-01" and f"begin in {calendar.month_name[first]}" in notes


@pytest.mark.parametrize(
    "spelling",
    [
        {"year": "FY{1}", "month": "%b"},
        {"year": "FY {0}", "month": "%m"},
        {"year": "{0}-{2}", "by_end": False},
        {"year": "{0}/{2}", "month": "%m", "by_end": False},
        {"names": ("year", "month")},
        {"names": ("wy", "mo"), "month": "%m"},
        {"names": ("fiscal_year", "fiscal_month"), "month": "%m"},
    ],
)
def test_a_fiscal_year_may_be_spelled_in_other_ways(spelling):
    assert in_a_row(fiscal(7, **{"by_end": True} | spelling))[:2] == ("2017-07-01", "2020-06-01")


def test_a_flag_says_which_calendar_year_names_a_fiscal_one():
    frame = fiscal(4, by_end=True)
    assert "--time-format fiscal-april-end" in in_a_row(frame)[2]
    assert in_a_row(frame, time_format="fiscal-april-end")[0] == "2017-04-01"
    with pytest.raises(InputError, match="first month"):
        read(frame, time_format="fiscal-spring")


def test_shuffled_fiscal_months_get_a_question_and_calendar_ones_none():
    frame = fiscal(10, by_end=True).sample(frac=1, random_state=0)
    with pytest.raises(InputError, match=r"first month.*--time-format fiscal-october"):
        read(frame)
    assert in_a_row(frame, time_format="fiscal-october")[0] == "2017-10-01"
    plain = fiscal(1, by_end=False, names=("year", "month"))
    for rows in (plain, plain.sample(frac=1, random_state=0)):
        assert "year,month" not in in_a_row(rows)[2]


def test_a_water_year_has_its_days_and_its_leap_day():
    days = pd.date_range("2019-10-01", "2021-01-05")
    frame = table(water_year=days.year + (days.month >= 10), month=days.month, day=days.day)
    assert in_a_row(frame)[:2] == ("2019-10-01", "2021-01-05")


def test_periods_and_quarters_count_from_the_first_month():
    periods = table(fy=np.repeat([2018, 2019], 12), period=[f"P{n:02d}" for n in range(1, 13)] * 2)
    quarters = table(t=[f"FY{year} Q{n}" for year in (18, 19) for n in range(1, 5)])
    for frame in (periods, quarters):
        assert "to begin in January" in in_a_row(frame)[2]
        assert in_a_row(frame, time_format="fiscal-july")[0] == "2017-07-01"


@pytest.mark.parametrize(
    "spelling",
    [
        *("FY{s:02d}", "FY'{s:02d}", "F{s:02d}", "{s:02d}", "{s}", "FY{y}"),
        *("{y}-{z}", "{y}/{t:02d}", "{y}\u2013{t:02d}", "{y} to {z}", "{s:02d}/{t:02d}"),
        *("SY {s:02d}-{t:02d}", "{y}{t:02d}", "{y}{z}"),
    ],
)
def test_short_years_and_spans_of_two_run_through_the_century(spelling):
    years = [spelling.format(y=y, z=y + 1, s=y % 100, t=(y + 1) % 100) for y in range(1992, 2016)]
    assert in_a_row(table(t=years))[:2] == ("1992", "2015")


def test_a_school_year_in_six_digits_is_no_month():
    first, last, notes = in_a_row(table(t=[200001 + 101 * step for step in range(10)]))
    assert (first, last) == ("2000", "2009") and "spans of two years" in notes


@pytest.mark.parametrize("spelling", ["%m/%Y", "%Y-%m", "%Y%m"])
def test_months_are_not_taken_for_spans(spelling):
    months = pd.date_range("2000-01-01", periods=30, freq="MS").strftime(spelling)
    assert in_a_row(table(t=months))[:2] == ("2000-01-01", "2002-06-01")


@pytest.mark.parametrize(
    "spelling",
    [
        *("{q}Q{s:02d}", "{s:02d}Q{q}", "Q{q}'{s:02d}", "FY{s:02d} Q{q}", "{q}QFY{s:02d}"),
        *("{y}:{q}", "{y}:Q{q}", "{y}-{q}", "{y} Qtr {q}", "{q}T{y}", "{y} {r}"),
    ],
)
def test_quarters_may_be_spelled_in_many_ways(spelling):
    quarters = [
        spelling.format(y=y, s=y % 100, q=q, r=r)
        for y in range(1998, 2002)
        for q, r in enumerate(("I", "II", "III", "IV"), 1)
    ]
    assert in_a_row(table(t=quarters))[:2] == ("1998-01-01", "2001-10-01")


def dated_weeks(first_monday, count, weekday=0):
    """ISO weeks under the calendar year of one of their days."""
    days = pd.date_range(first_monday, periods=count, freq="7D") + pd.Timedelta(days=weekday)
    return table(year=days.year, week=days.isocalendar().week.to_numpy())


@pytest.mark.parametrize(
    ("first", "count", "weekday"),
    [("2024-06-03", 60, 0), ("2018-06-04", 130, 0), ("2020-06-01", 60, 6), ("2021-06-07", 110, 6)],
)
def test_a_week_at_new_year_may_have_the_calendars_year(first, count, weekday):
    start, _, notes = in_a_row(dated_weeks(first, count, weekday))
    assert start == first and "Moved week" in notes


def test_in_shuffled_rows_such_a_week_is_moved_or_named():
    assert in_a_row(dated_weeks("2024-06-03", 60).sample(frac=1, random_state=0))[0] == "2024-06-03"
    with pytest.raises(InputError, match=r"Week 1 of 2018.*the calendar's"):
        read(dated_weeks("2018-06-04", 130).sample(frac=1, random_state=0))


@pytest.mark.parametrize("long", [2017, 2019, 2023])
def test_a_firms_own_year_may_have_53_weeks(long):
    weeks = [(y, w) for y in range(long - 1, long + 2) for w in range(1, 53 + (y == long))][26:-26]
    year, week = zip(*weeks, strict=True)
    spelled = [f"FY{year % 100} W{week}" for year, week in weeks]
    for frame in (table(year=year, week=week), table(t=spelled)):
        assert f"Week 53 of {long}" in in_a_row(frame)[2]


@pytest.mark.parametrize(
    ("name", "first"),
    [("ecdc_week", "2019-03-04"), ("cdc_week", "2019-03-03"), ("epiweek", "2019-03-03")],
)
def test_the_european_centre_numbers_weeks_as_iso_does(name, first):
    assert in_a_row(table(**{name: range(201910, 201930)}))[0] == first


@pytest.mark.parametrize(
    ("name", "parts", "summaries"),
    [
        ("period", [f"M{n:02d}" for n in range(1, 13)], ["M13"]),
        ("period", calendar.month_abbr[1:], ["HALF1", "HALF2", "All"]),
        ("period", ["Q01", "Q02", "Q03", "Q04"], ["Q05"]),
        ("period", ["Q1", "Q2", "Q3", "Q4"], ["FY"]),
        ("month", range(1, 13), ["Annual average"]),
        ("month", range(1, 13), [13]),
        ("month", range(1, 13), [0, 99]),
    ],
)
def test_a_years_summaries_are_left_out_with_a_note(name, parts, summaries):
    labels = [*parts, *summaries]
    frame = table(year=np.repeat([2018, 2019, 2020], len(labels)), **{name: labels * 3})
    panel, wanted = read(frame), frame[~frame[name].isin(summaries)]
    assert panel.response.ravel().tolist() == wanted["x"].tolist()
    assert f"Left out {9 * len(summaries)} rows such as" in panel.notes[0]


def test_a_misspelt_month_and_a_thirteenth_period_are_no_summaries():
    frame = table(year=np.repeat([2018, 2019], 12), month=calendar.month_abbr[1:] * 2)
    with pytest.raises(InputError, match="Cannot read"):
        read(frame.assign(month=frame["month"].mask(frame.index == 1, "Fbe")))
    with pytest.raises(InputError, match="--time-format"):
        read(table(year=np.repeat([2018, 2019], 13), period=[*range(1, 14)] * 2))
