import json

import numpy as np
import pandas as pd
import pytest

from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.data.panel import Panel
from bayes_rded.errors import InputError

DAYS = pd.date_range("2020-04-05", periods=40)


def grid_of(times, **options):
    frame = pd.DataFrame({"u": "a", "t": times, "x": np.arange(len(times))})
    panel = Panel.from_frame(frame[::-1], unit="u", time="t", response="x", **options)
    assert panel.response[0].tolist() == list(range(len(times)))
    return panel.grid


@pytest.mark.parametrize(
    "spelling",
    ["%Y%m%d", "%d-%m-%Y", "%m/%d/%y", "%d.%m.%y", "%d%b%Y", "%A, %B %d, %Y", "%Y/%m/%d 00:00"],
)
def test_dates_read_alike_in_any_spelling(spelling):
    grid = grid_of(DAYS.strftime(spelling))
    assert grid.labels() == list(DAYS.strftime("%Y-%m-%d"))
    assert grid.position(DAYS[3].strftime(spelling)) == grid.position("2020-04-08") == 3


@pytest.mark.parametrize("zone", [None, "Europe/Paris"])
@pytest.mark.parametrize("step", ["h", "15min", "D", "B", "W", "MS", "ME", "QE", "YS"])
def test_a_saved_grid_continues_both_ways_as_the_calendar_does(step, zone):
    times = pd.date_range("2020-03-28", periods=40, freq=step, tz=zone)
    grid = TimeGrid.from_dict(json.loads(json.dumps(grid_of(times[5:30]).to_dict())))
    assert list(grid.values(range(-5, 35))) == list(times)
    assert [grid.position(text) for text in grid.labels(range(-5, 35))] == list(range(-5, 35))
    assert grid.offset_of(grid_of(times[20:])) == 15


@pytest.mark.parametrize(
    ("times", "step"),
    [
        ([2018, 2019, 2020], "year"),
        (["2019Q4", "2020Q1", "2020Q2"], "quarter"),
        ([201911, 201912, 202001], "month"),
        (["2020-W52", "2020-W53", "2021-W01"], "week"),
        (["week 9", "week 10", "week 11"], "step"),
        ([0.1, 0.2, 0.1 + 0.2], "step"),
        (["2020-03-29T01:00+01:00", "2020-03-29T03:00+02:00"], "hour"),
    ],
)
def test_periods_and_counters_find_their_step(times, step):
    grid = grid_of(times)
    assert (grid.step_name, grid.position(times[1])) == (step, 1)


def test_ambiguous_dates_ask_for_their_order():
    times = ["4/5/20", "4/6/20", "4/7/20"]
    with pytest.raises(InputError, match="--date-order"):
        grid_of(times)
    assert grid_of(times, date_order="dmy").labels([1]) == ["2020-06-04"]


@pytest.mark.parametrize(
    ("times", "cause"),
    [
        ([0, 1, 3, 7, 12, 20], "irregular"),
        ([*DAYS, pd.Timestamp("2202-04-05")], "2202-04-05"),
        (["2020-04-29", "2020-04-30", "2020-04-31"], "2020-04-31"),
    ],
)
def test_bad_times_are_named(times, cause):
    with pytest.raises(InputError, match=cause):
        grid_of(times)


def test_off_grid_times_and_other_steps_are_refused():
    weekly = grid_of(DAYS[::7])
    with pytest.raises(InputError, match="2020-04-05 or 2020-04-12"):
        weekly.position("2020-04-07")
    with pytest.raises(InputError, match="line up"):
        grid_of(DAYS).offset_of(weekly)
