"""Uneven visits, columns that describe units, wild cells, and answers of yes or no."""

import numpy as np
import pandas as pd
import pytest

import bayes_rded as rded
from tests.measured import answers, delayed_growth, with_gaps

VISITS = {"unit": "unit", "time": "day", "response": "size"}
STEPS = {"unit": "unit", "time": "time", "response": "y", "response_kind": "amount"}
BINARY = STEPS | {"response_kind": "binary", "covariates": ["x"]}


def read(frame, names=VISITS, **options):
    return rded.Panel.from_frame(frame, **names | options)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("step", [None, 3.5])
def test_every_visit_is_kept_at_its_own_time(seed, step):
    frame = delayed_growth(seed)
    panel = read(frame.sample(frac=1, random_state=seed), step=step)
    assert panel.grid.step == (step or 7) and f"One step is {step or 7}" in str(panel.notes)
    unit, place = np.nonzero(np.isfinite(panel.response))
    days = panel.grid.first + panel.grid.step * (place + panel.offsets[unit, place])
    found = sorted(
        zip(np.array(panel.units, int)[unit], days, panel.response[unit, place], strict=True)
    )
    np.testing.assert_allclose(found, frame[["unit", "day", "size"]], atol=1e-6)


def test_dated_visits_have_their_step_in_days():
    frame = delayed_growth(0)
    dated = frame.assign(day=pd.Timestamp("2021-03-01") + pd.to_timedelta(frame["day"], "D"))
    assert "One step is 7 days" in str(read(dated).notes)
    np.testing.assert_array_equal(read(dated).response, read(frame).response)


def test_a_stray_time_on_a_regular_grid_is_no_visit():
    frame = with_gaps(0).astype({"time": float})
    frame.loc[7, "time"] += 0.37
    with pytest.raises(rded.InputError, match=r"7\.37"):
        read(frame, STEPS)


def test_two_readings_at_one_visit_are_averaged_only_when_asked():
    frame = with_gaps(0)
    twice = pd.concat([frame, frame[:1].assign(y=frame["y"][0] + 2)])
    with pytest.raises(rded.InputError, match="--average"):
        read(twice, STEPS)
    assert read(twice, STEPS, average=True).response[0, 0] == pytest.approx(frame["y"][0] + 1)


def test_an_arm_may_be_written_on_each_unit_s_first_row_only():
    frame = delayed_growth(0).assign(arm=lambda f: f["arm"].map({0: "control", 1: "treated"}))
    once = frame.assign(arm=frame["arm"].where(~frame["unit"].duplicated()))
    whole, first = (read(each, between=["arm"]) for each in (frame, once))
    assert first.levels == whole.levels and first.between == ("arm",)
    np.testing.assert_array_equal(first.covariates, whole.covariates)


@pytest.mark.parametrize(
    ("arm", "message"),
    [
        (lambda f: f["day"] > 50, "changes within"),
        (lambda f: 1, "same in all units"),
        (lambda f: f["arm"].where(f["unit"] != 3), "no value for '3'"),
    ],
)
def test_what_is_no_arm_is_refused(arm, message):
    with pytest.raises(rded.InputError, match=message):
        read(delayed_growth(0).assign(arm=arm), between=["arm"])


@pytest.mark.parametrize("column", ["x", "y"])
def test_a_wild_cell_is_named(column):
    frame = with_gaps(1)
    assert not read(frame, STEPS).notes
    frame.loc[(frame["unit"] == 4) & (frame["time"] == 17), column] = 1000
    [note] = read(frame, STEPS).notes
    assert all(word in note for word in (f"'{column}'", "'4'", "17"))


@pytest.mark.parametrize("name", ["rivers", "orange_juice", "flu", "covid_deaths", "frozen_juice"])
def test_rain_promotions_and_outbreaks_are_not_wild(shared, name):
    from bayes_rded.data.columns.wild_cells import wild_cells

    frame = pd.read_csv(shared / f"data/panels/{name}.csv")
    frame = frame.assign(one=1)[["one", *frame]] if name == "frozen_juice" else frame
    table = frame.set_index(list(frame)[:2]).select_dtypes("number")
    assert [c for c in table if wild_cells(table[c].unstack().to_numpy(float)).any()] == []


@pytest.mark.parametrize("words", [("No", "YES"), ("false", "True"), (False, True)])
def test_yes_and_no_are_read_in_any_case(words):
    frame = answers(0, 10)[0]
    panel = read(frame.assign(y=frame["y"].map(dict(enumerate(words)))), BINARY)
    np.testing.assert_array_equal(panel.response, read(frame, BINARY).response)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"y": lambda f: 2 * f["y"]}, {}, "binary response is 0 or 1"),
        ({"y": lambda f: 2 * f["y"]}, {"exposure": "trials"}, "more than its number of trials"),
        ({"y": lambda f: f["y"].map({0: "poor", 1: "good"})}, {}, "yes and no"),
    ],
)
def test_what_is_no_answer_is_refused(change, options, message):
    with pytest.raises(rded.InputError, match=message):
        read(answers(0, 10)[0].assign(**change), BINARY, **options)
