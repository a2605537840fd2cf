"""Which day opens a week, which end of it a date marks, and days on which units are closed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bayes_rded.cli.main import main
from bayes_rded.data.new_rows import read_like
from bayes_rded.data.panel import Panel
from bayes_rded.errors import InputError

SUNDAY = pd.Timestamp("2023-01-01")


def rows(times, heading="date", *, name="tv"):
    """Three units. The value is the days since `SUNDAY`, times the unit's number."""
    days = (times - SUNDAY) / pd.Timedelta(days=1)
    units = (pd.DataFrame({"u": n, heading: times, name: n * days}) for n in (1, 2, 3))
    return pd.concat(units, ignore_index=True)


def days(first, last):
    return SUNDAY + pd.to_timedelta(np.arange(first, last + 1), unit="D")


def read(frame, heading="date", **options):
    defaults = {"response_kind": "amount", "every": "week"}
    return Panel.from_frame(frame, unit="u", time=heading, response="y", **defaults | options)


def weekly(first, heading="date", span=(-20, 70), **options):
    """Six weekly values from day `first`, beside daily drivers over a `span` of days."""
    main = rows(days(first, first + 35)[::7], heading, name="y")
    return read(main, heading, join=rows(days(*span), heading), **options)


def middle(panel):
    """The middle day of the drivers that go with the first value."""
    return panel.covariates[0, 0, 0]


def trade(first=1, last=42):
    frame = rows(days(first, last))
    return frame.assign(y=frame.tv + 100 * frame.u)


@pytest.mark.parametrize(
    ("first", "options", "expected"),
    [
        (0, {"date_marks": "start"}, 3),
        (0, {"date_marks": "end"}, -3),
        (0, {"week_start": "sunday"}, 3),
        (0, {"week_start": "Mon"}, -3),
        (6, {"week_start": "sun"}, 3),
        (6, {"week_start": "saturday", "date_marks": "start"}, 9),
        (1, {}, 4),
        (1, {"date_marks": "end"}, -2),
        (0, {"span": (0, 41)}, 3),
        (0, {"span": (-6, 35)}, -3),
        (1, {"span": (-5, 36)}, -2),
        (0, {"heading": "week_start"}, 3),
        (6, {"heading": "W/C"}, 9),
        (6, {"heading": "WeekEndingDate"}, 3),
        (1, {"heading": "week ending"}, -2),
        (0, {"heading": "week_start", "date_marks": "end"}, -3),
        (0, {"cumulative": True}, -3),
        (0, {"heading": "week_start", "cumulative": True}, 3),
        (0, {"heading": "week_end", "response_kind": "level"}, 3),
    ],
)
def test_a_weekly_value_goes_with_the_days_of_its_own_week(first, options, expected):
    assert middle(weekly(first, **options)) == expected


@pytest.mark.parametrize(
    "options", [{}, {"span": (0, 35)}, {"heading": "week_end", "span": (0, 41)}]
)
def test_dates_that_may_open_or_close_their_week_are_asked_about(options):
    with pytest.raises(InputError, match=r"Sunday 2023-01-01.*--date-marks start"):
        weekly(0, **options)


def test_nothing_is_asked_where_the_answer_moves_no_lag():
    times = days(0, 35)[::7]
    panel = read(rows(times, name="y"), join=rows(times).assign(tv=np.arange(18.0) ** 2))
    assert panel.covariates[0, 0].tolist() == [0, 1, 4, 9, 16, 25]


def test_a_date_in_the_middle_of_the_month_is_asked_about():
    main = rows(pd.date_range("2023-02-01", periods=4, freq="MS") + pd.Timedelta(days=14), name="y")
    options = {"every": "month", "join": rows(days(0, 200))}
    with pytest.raises(InputError, match="end of their month"):
        read(main, **options)
    assert middle(read(main, date_marks="end", **options)) == 30  # 16 January to 15 February


@pytest.mark.parametrize(
    ("options", "label", "first"),
    [
        ({"week_start": "sunday"}, "2023-01-08", 7),
        ({"week_start": "saturday"}, "2023-01-07", 6),
        ({"week_start": "sunday", "date_marks": "end"}, "2023-01-14", 7),
        ({"date_marks": "end"}, "2023-01-15", 8),
    ],
)
def test_days_are_summed_into_the_weeks_that_the_user_names(options, label, first):
    panel = read(trade(), **options)
    at = panel.grid.position(label)
    assert panel.response[0, at] == 700 + sum(range(first, first + 7))
    assert panel.covariates[0, 0, at] == first + 3
    assert_array_equal(read_like(panel, trade(), need_response=True).response, panel.response)


@pytest.mark.parametrize(
    ("every", "label", "length"),
    [("month", "2023-01-31", 31), ("quarter", "2023-03-31", 90), (10, "2023-01-10", 10)],
)
def test_longer_periods_may_be_dated_by_their_last_day(every, label, length):
    panel = read(trade(0, 200), every=every, date_marks="end")
    assert (panel.grid.labels([0]), middle(panel)) == ([label], (length - 1) / 2)


def test_a_weekly_driver_on_another_weekday_than_the_response_is_asked_about():
    main, other = rows(days(1, 36)[::7], name="y"), rows(days(0, 42)[::7])
    with pytest.raises(InputError, match=r"'tv'.*on Sundays.*add --week-start monday"):
        read(main, join=other)
    assert middle(read(main, join=other, week_start="monday", covariates="tv")) == 7


def test_a_weekly_driver_beside_a_daily_response_needs_the_weeks_first_day():
    options = {"join": rows(days(0, 42)[::7], name="radio"), "covariates": "radio"}
    with pytest.raises(InputError, match=r"on Sundays.*--week-start sunday.*--week-start monday"):
        read(trade(0, 48), **options)
    panel = read(trade(0, 48), week_start="sunday", **options)
    assert (panel.response[0, 1], panel.covariates[0, 0, 1]) == (770, 7)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"week_start": "sundy"}, "Did you mean 'Sunday'"),
        ({"week_start": "wednesday"}, "fall on Sundays"),
        ({"week_start": "sunday", "date_marks": "end"}, "cannot end weeks"),
        ({"week_start": "sunday", "every": "month"}, "calendar weeks"),
        ({"date_marks": "middle"}, "start or end"),
        ({"date_marks": "end", "response_kind": "level"}, "measured at its date"),
        ({"week_start": "sunday", "every": None}, "--every week"),
        ({"closed": "sometimes"}, "weekdays, dates"),
    ],
)
def test_a_calendar_that_cannot_hold_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        weekly(0, **options)


def sums(frame):
    week = frame.date.dt.to_period("W")
    return frame.groupby(["u", week]).y.sum().unstack().to_numpy()


@pytest.mark.parametrize("shut", [[6], [0], [4, 5], [0, 6]])
def test_weeks_are_whole_without_the_days_on_which_units_close(shut):
    frame = trade()
    closed = frame.date.dt.day_of_week.isin(shut)
    for given in (frame[~closed], frame.assign(y=frame.y.mask(closed))):
        panel = read(given)
        assert_array_equal(panel.response, sums(frame[~closed]))
        assert "for closed" in " ".join(panel.notes) and "rest on part" not in " ".join(panel.notes)


def test_each_unit_has_its_own_closed_days_and_may_open_on_one():
    frame = trade()
    closed = (frame.date.dt.day_of_week == frame.u.map({1: 6, 2: 0})) & (frame.tv != 14)
    assert_array_equal(read(frame[~closed]).response, sums(frame[~closed]))


def test_a_lost_day_leaves_its_week_incomplete_unless_it_was_a_holiday():
    frame = trade()
    frame = frame[(frame.date.dt.day_of_week < 6) & (frame.date != "2023-01-11")]
    panel = read(frame)
    assert np.isnan(panel.response[0]).tolist() == [False, True, False, False, False, False]
    assert "--closed absent" in " ".join(panel.notes)
    for closed in ("absent", "2023-01-11", ["sun", pd.Timestamp("2023-01-11")]):
        assert_array_equal(read(frame, closed=closed).response, sums(frame))


def test_a_level_and_a_total_are_read_on_the_first_and_last_open_day():
    frame = trade()
    frame = frame[~frame.date.dt.day_of_week.isin([0, 6])]
    assert read(frame, response_kind="level").response[0, :2].tolist() == [102, 109]
    assert read(frame, cumulative=True).response[0, :2].tolist() == [106, 113]


def test_days_are_whole_without_the_hours_of_the_night():
    frame = rows(pd.date_range(SUNDAY, periods=96, freq="h")).assign(y=1)
    panel = read(frame[frame.date.dt.hour.between(7, 20)], every="day")
    assert_allclose(panel.response, np.full((3, 4), 14))


def test_one_new_week_is_whole_without_the_fits_closed_days():
    frame = trade(1, 49)
    frame = frame[frame.date.dt.day_of_week < 6]
    old = frame.date < "2023-02-13"
    new = read_like(read(frame[old]), frame[~old], need_response=True)
    assert_array_equal(new.response, sums(frame[~old]))


def test_the_flags_reach_the_reader(tmp_path):
    trade(0, 139).drop(2).to_csv(tmp_path / "a.csv", index=False)
    flags = "--unit u --time date --response y --response-kind amount --covariates= --every week"
    flags += " --week-start sun --date-marks end --closed 2023-01-03 --max-lag 1 --history 1"
    out = tmp_path / "b.csv"
    assert main(["check", str(tmp_path / "a.csv"), *flags.split(), "--out", str(out)]) == 0
    assert pd.read_csv(out).iloc[0].tolist() == [1, "2023-01-07", 619]
