"""Weeks, zones, centuries and seasons, as real files have them."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.data.gaps import fill_gaps
from bayes_rded.data.new_rows import read_like
from bayes_rded.data.panel import Panel
from bayes_rded.errors import InputError

MONTHS = pd.date_range("2018-01-01", periods=24, freq="MS")
SUMMERS = pd.date_range("2021-07-01", periods=30).append(pd.date_range("2022-07-01", periods=30))


def table(times, name="t"):
    """Three units whose response counts the rows, so that any shift shows."""
    steps = np.arange(len(times))
    return pd.concat(
        pd.DataFrame({"u": unit, name: times, "x": steps, "z": np.sin(steps * (1 + number))})
        for number, unit in enumerate("abc")
    ).reset_index(drop=True)


def read(frame, time="t", **options):
    return Panel.from_frame(frame, unit="u", time=time, response="x", **options)


def consecutive(times, name="t", **options):
    panel = read(table(times, name), name, **options)
    assert panel.response.tolist() == [list(range(len(times)))] * 3
    return panel


def winter(year, last, spelling="{}{:02d}"):
    weeks = [(year, week) for week in range(48, last + 1)] + [(year + 1, w) for w in range(1, 5)]
    return [spelling.format(*week) for week in weeks]


@pytest.mark.parametrize(
    ("times", "first", "last", "said"),
    [
        (winter(2015, 52), "2015-11-29", "2016-01-24", "CDC"),
        (winter(2025, 53), "2025-11-23", "2026-01-25", "CDC"),
        (winter(2014, 53, "{}-W{:02d}"), "2014-11-23", "2015-01-25", "CDC"),
        (winter(2014, 53, "Week {1} {0}"), "2014-11-23", "2015-01-25", "CDC"),
        (winter(2020, 53), "2020-11-23", "2021-01-25", "ISO weeks"),
        (winter(2020, 53, "{}.{:02d}"), "2020-11-23", "2021-01-25", "ISO weeks"),
        (winter(2020, 53, "{1:02d}/{0}"), "2020-11-23", "2021-01-25", "ISO weeks"),
        (winter(2020, 52, "{}w{}"), "2020-11-25", "2021-01-22", "Stata"),
        (["2020-12-16", "2020-12-23", "2021-01-01"], "2020-12-16", "2021-01-01", "Stata"),
        (MONTHS.strftime("%Y.%m"), "2018-01-01", "2019-12-01", "months"),
        (MONTHS.strftime("%Y.%m").astype(float), "2018-01-01", "2019-12-01", "months"),
        ([f"{m.year}.{m.month}" for m in MONTHS], "2018-01-01", "2019-12-01", "months"),
        (list(range(202401, 202413)), "2024-01-01", "2024-12-01", "as iso-week or cdc-week"),
        ((MONTHS - pd.Timestamp("1899-12-30")).days, "2018-01-01", "2019-12-01", "serial"),
        (["Nov-68", "Dec-68", "Jan-69"], "1968-11-01", "1969-01-01", "1968 to 1969"),
        (["Nov-55", "Dec-55", "Jan-56"], "1955-11-01", "1956-01-01", "1955 to 1956"),
        (["30/12/49", "31/12/49", "01/01/50"], "1949-12-30", "1950-01-01", "1949 to 1950"),
    ],
)
def test_a_guessed_calendar_is_right_is_said_and_is_kept(times, first, last, said):
    panel = consecutive(times)
    grid = TimeGrid.from_dict(json.loads(json.dumps(panel.grid.to_dict())))
    assert grid.labels([0, len(times) - 1]) == [first, last]
    assert said in " ".join(panel.notes)
    assert [grid.position(time) for time in times] == list(range(len(times)))
    assert consecutive(grid.labels()).grid.labels([40]) == grid.labels([40])


def test_a_flag_or_the_columns_name_settles_weeks():
    times = list(range(202401, 202413))
    assert consecutive(times, time_format="cdc-week").grid.labels([0]) == ["2023-12-31"]
    assert consecutive(times, "epiweek").grid.labels([0]) == ["2023-12-31"]
    assert consecutive(times, "week").grid.labels([1]) == ["2024-01-08"]
    assert consecutive(times, time_format="%Y%U").grid.labels([0]) == ["2024-01-07"]
    assert consecutive(times, time_format="stata-week").grid.labels([52]) == ["2025-01-01"]
    assert len(read(table(winter(2015, 52)), time_format="iso-week").grid) == 10


def test_decimal_years_stay_numbers_and_months_may_come_first():
    for step in (0.1, 0.25, 1 / 12):
        assert consecutive((2018 + step * np.arange(30)).round(3)).grid.scale == "number"
    times = [float(f"{m.month}.{m.year + 1}") for m in MONTHS]  # 1.2019 to 12.202
    assert consecutive(times).grid.labels([23]) == ["2020-12-01"]


@pytest.mark.parametrize(
    ("numbers", "word"),
    [
        ([*range(40, 53), *range(1, 21)], "week"),
        ([*range(1, 21), *range(40, 53)], "week"),
        ([*range(40, 52), *range(1, 9)], "week"),
        ([*range(7, 13), *range(1, 7)], "month"),
    ],
)
def test_numbers_that_start_again_ask_for_the_year(numbers, word):
    with pytest.raises(InputError, match=f"{word} numbers.*start again.*--time year,t"):
        read(table(numbers))
    assert read(table(numbers), time_format="number").grid.first == 1


@pytest.mark.parametrize(
    ("columns", "first", "step"),
    [
        ({"week": [51, 52, 1, 2], "year": [2023, 2023, 2024, 2024]}, "2023-12-18", "week"),
        ({"year": [2023, 2023, 2024], "month": [11, 12, 1]}, "2023-11-01", "month"),
        ({"year": [2023, 2023, 2024], "month": ["Nov", "Dec", "Jan"]}, "2023-11-01", "month"),
        ({"year": [2023, 2023, 2024], "quarter": [3, 4, 1]}, "2023-07-01", "quarter"),
        ({"year": [2023, 2023, 2024], "doy": [364, 365, 1]}, "2023-12-30", "day"),
        ({"day": [29, 1, 2], "month": [2, 3, 3], "year": [2024] * 3}, "2024-02-29", "day"),
        ({"hour": [23, 0], "date": ["2024-02-29", "2024-03-01"]}, "2024-02-29T23:00:00", "hour"),
    ],
)
def test_several_columns_name_a_time(columns, first, step):
    parts = pd.DataFrame(columns)
    frame = table(parts.index).join(parts, on="t").drop(columns="t")
    panel = read(frame, ",".join(columns))
    assert (panel.grid.labels([0]), panel.grid.step_name) == ([first], step)
    assert (panel.response[0].tolist(), panel.covariate_names) == (list(parts.index), ("z",))
    assert_array_equal(read_like(panel, frame, need_response=True).response, panel.response)


@pytest.mark.parametrize("spelling", ["%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M"])
@pytest.mark.parametrize("zone", ["Europe/London", "Europe/Paris", "America/New_York"])
@pytest.mark.parametrize(("start", "step"), [("2021-10-20", "D"), ("2021-03-01", "MS")])
def test_local_midnights_written_in_utc_are_their_own_days(zone, spelling, start, step):
    days = pd.date_range(start, periods=25, freq=step, tz=zone)
    times = days.tz_convert("UTC").strftime(spelling)
    panel = consecutive(times)
    assert panel.grid.labels() == list(days.strftime("%Y-%m-%d"))
    assert "--time-zone" in panel.notes[0]
    assert read_like(panel, table(times[3:]), need_response=True).grid.labels()[0] == str(
        days[3].date()
    )


def test_a_named_zone_dates_times_in_utc():
    days = pd.date_range("2021-06-01", periods=5, tz="Asia/Tokyo").tz_convert("UTC")
    assert consecutive(days, time_zone="asia/tokyo").grid.labels([0]) == ["2021-06-01"]
    with pytest.raises(InputError, match="Did you mean 'Europe/Paris'"):
        consecutive(days, time_zone="Paris")


@pytest.mark.parametrize(
    ("zone", "start", "step"),
    [("Europe/Paris", "2024-10-26 22:00", "h"), ("America/Chicago", "2024-11-03 00:00", "15min")],
)
def test_the_hour_that_comes_twice_needs_a_zone_and_the_rows_order(zone, start, step):
    times = pd.date_range(start, periods=24, freq=step, tz=zone)
    frame = table(times.strftime("%Y-%m-%d %H:%M"))
    with pytest.raises(InputError, match=r"clock change.*--time-zone"):
        read(frame)
    for rows in (frame, frame[::-1], frame.sort_values(["t", "u"], kind="stable")):
        panel = read(rows, time_zone=zone)
        assert list(panel.grid.values()) == list(times)
        assert panel.response.tolist() == [list(range(24))] * 3
    assert_array_equal(read_like(panel, frame, need_response=True).response, panel.response)
    with pytest.raises(InputError, match="no order"):
        read(frame.sample(frac=1, random_state=0), time_zone=zone)
    with pytest.raises(InputError, match="1 duplicate row"):
        read(pd.concat([frame, frame[:1]]), time_zone=zone)


def test_the_hour_that_is_skipped_is_no_gap_in_its_zone():
    times = pd.date_range("2024-03-30 22:00", periods=12, freq="h", tz="Europe/Paris")
    local = times.tz_localize(None)
    assert "--time-zone" in " ".join(read(table(local)).notes)
    consecutive(local, time_zone="Europe/Paris")
    with pytest.raises(InputError, match="01:00:00 in 't' never happened"):
        read(table(local), time_zone="Europe/London")


def test_no_fill_reaches_across_the_break_between_seasons():
    frame = table(SUMMERS)
    frame.loc[[29, 30], "z"] = np.nan
    panel = read(frame)
    assert panel.grid.seasons() == [range(30), range(365, 395)]
    assert read(panel.to_frame()).grid.seasons() == panel.grid.seasons()
    assert TimeGrid.from_dict(json.loads(json.dumps(panel.grid.to_dict()))) == panel.grid
    assert panel.describe()["gaps"] == "z 2 (of 180 values each)"
    filled = fill_gaps(panel, straight=True)
    assert filled.covariates[0, 0, [29, 365]].tolist() == frame.z[[28, 31]].tolist()
    later = read(frame.assign(z=frame.z + 100 * (np.arange(len(frame)) % 60 >= 30)))
    assert fill_gaps(later).covariates[0, 0, 29] == fill_gaps(panel).covariates[0, 0, 29]
    assert "Filled 2 " in filled.notes[-1]
    assert fill_gaps(panel, "drop-unit").units == ("b", "c")


def test_one_units_mistyped_year_is_not_a_season():
    frame = table(SUMMERS[:30])
    frame.loc[:9, "t"] += pd.DateOffset(years=1)
    with pytest.raises(InputError, match="2022-07-01"):
        read(frame)


def daily(start, days):
    return table(pd.date_range(start, periods=days)).assign(
        z=lambda f: f.x * (1.0 + f.index // days) ** 2
    )


def test_a_weekly_level_goes_with_the_drivers_of_the_week_that_follows():
    frame = daily("2024-01-01", 31)
    frame["x"] = frame.x.where(frame.x % 7 == 2)
    assert "every 7 days" in read(frame).notes[-1] and "--every week" in read(frame).notes[-1]
    for every in ("week", 7):
        panel = read(frame, every=every)
        assert panel.grid.labels([1]) == ["2024-01-03"]
        assert panel.response[0, 1:].tolist() == [2, 9, 16, 23, 30]
        assert panel.covariates[0, 0].tolist() == [0.5, 5, 12, 19, 26, 30]
    new = read_like(panel, frame[frame.t > "2024-01-09"], need_response=True)
    assert (panel.grid.offset_of(new.grid), new.covariates[0, 0, 0]) == (2, 12)


def test_a_weekly_amount_goes_with_the_drivers_of_its_own_week():
    frame = daily("2024-01-01", 28)
    for weekday, first in ((0, "2024-01-01"), (6, "2024-01-07")):
        rows = frame.assign(x=frame.x.where(frame.x % 7 == weekday))
        panel = read(rows, every="week", response_kind="amount")
        assert panel.grid.labels([0]) == [first]
        assert panel.covariates[0, 0].tolist() == [3, 10, 17, 24]


def test_a_response_at_each_months_end_keeps_its_dates():
    frame = daily("2024-01-01", 121)
    frame["x"] = frame.x.where(frame.t.dt.is_month_end)
    assert "--every month" in read(frame).notes[-1]
    panel = read(frame, every="month", response_kind="amount")
    assert panel.grid.labels([0, 1]) == ["2024-01-31", "2024-02-29"]
    assert panel.covariates[0, 0].tolist() == [15, 45, 75, 105.5]


def test_a_quarters_amount_in_its_last_month_goes_with_its_own_three_months():
    frame = table(MONTHS).assign(z=lambda f: f.x * (1.0 + f.index // 24))
    frame["x"] = frame.x.where(frame.t.dt.month % 3 == 0)
    panel = read(frame, every="quarter", response_kind="amount", covariates=["z"])
    assert (panel.response[0, :2].tolist(), panel.covariates[0, 0, :2].tolist()) == ([2, 5], [1, 4])


def test_a_weekly_value_that_was_copied_to_each_day_is_noted():
    frame = daily("2024-01-01", 50)
    assert "changes only every 7 days" in read(frame.assign(x=frame.x // 7)).notes[-1]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [np.nan, 2, 9, 16]),
        ({"response_kind": "amount"}, [np.nan, 35, 84, np.nan]),
        ({"accumulate": True}, [np.nan, 35, 119, np.nan]),
        ({"response_kind": "amount", "cumulative": True}, [1, 8, 15, np.nan]),
    ],
)
def test_a_daily_response_is_gathered_as_its_kind_requires(options, expected):
    panel = read(daily("2024-01-06", 18), every="week", **options)  # from a Saturday
    assert panel.grid.labels([0]) == ["2024-01-01"]
    assert_array_equal(panel.response[0], expected)


@pytest.mark.parametrize(("every", "cause"), [("weak", "'week'"), ("hour", "longer"), (0, "'0'")])
def test_an_impossible_period_is_refused(every, cause):
    with pytest.raises(InputError, match=cause):
        read(daily("2024-01-01", 20), every=every)


def test_a_driver_that_moves_in_one_unit_is_noted():
    frame = daily("2024-01-01", 20)
    frame["policy"] = (frame.u == "b") & (frame.x > 9)
    (note,) = (note for note in read(frame).notes if "rests on one unit" in note)
    assert "only 'b'" in note and note.endswith("in 'policy'.")
