"""Reading counts, and setting aside what only tells of their reporting."""

import numpy as np
import pandas as pd
import pytest

from bayes_rded import DelayModel, InputError, Panel
from bayes_rded.data.backlogs import read_reports
from bayes_rded.model.preparation import prepare

NAMES = {"unit": "town", "time": "day", "response": "cases", "response_kind": "count"}


@pytest.fixture
def table():
    rng, days = np.random.default_rng(0), pd.date_range("2021-03-01", periods=40)
    table = pd.MultiIndex.from_product([list("abcd"), days], names=["town", "day"]).to_frame(
        index=False
    )
    return table.assign(
        cases=1.0 * rng.poisson(100, 160), people=np.repeat([1e3, 2e3, 3e3, 4e3], 40)
    )


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("cases", 2.5, "2.5 for 'b' at 2021-03-03.*fractional"),
        ("cases", -1, "-1 for 'b' at 2021-03-03.*negative"),
        ("people", 0, "0 for 'b' at 2021-03-03.*above zero"),
    ],
)
def test_an_impossible_value_is_refused_with_its_place(table, column, value, message):
    table.loc[42, column] = value
    with pytest.raises(InputError, match=message):
        Panel.from_frame(table, **NAMES, exposure="people")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"response_kind": "amount", "exposure": "people"}, "are for counts"),
        ({"log": ["cases"]}, "log rate already"),
        ({"exposure": "cases"}, "is the response"),
        ({"exposure": "people", "covariates": ["people"]}, "is the exposure"),
    ],
)
def test_options_that_do_not_go_together_are_refused(table, options, message):
    with pytest.raises(InputError, match=message):
        Panel.from_frame(table, **NAMES | options)


def test_an_exposure_is_no_candidate_and_its_gaps_are_filled_aloud(table):
    table.loc[[0, 45], "people"] = np.nan
    panel = Panel.from_frame(table, **NAMES, exposure="people")
    assert panel.covariate_names == () and "for 2 counts" in panel.notes[0]
    assert panel.select_units(["b"]).to_frame()["people"].eq(2e3).all()
    table.loc[table["town"] == "c", "people"] = np.nan
    with pytest.raises(InputError, match="no value for 'c'"):
        Panel.from_frame(table, **NAMES, exposure="people")


def test_falls_and_backlogs_are_set_aside_counted_and_smoothed(table):
    table.loc[[20, 60, 100, 101, 102], "cases"] = [-30, 900, 0, 0, 300]
    table["cases"] = table.groupby("town")["cases"].cumsum()
    panel = Panel.from_frame(table, **NAMES, cumulative=True, exposure="people", drop_backlogs=True)
    reports = read_reports(panel)
    assert np.argwhere(reports.falls).tolist() == [[0, 20]]
    assert np.argwhere(reports.backlogs).tolist() == [[1, 20], [2, 20], [2, 21], [2, 22]]
    assert reports.history[2, 20:23].tolist() == [100] * 3
    assert np.abs(reports.history[:2, 20] - 100).max() < 15
    _, design, notes = prepare(DelayModel(max_lag=3, history=7), panel)
    assert (~design.observed).sum() == 5
    assert "1 fall" in " ".join(notes) and "4 counts in backlogs" in " ".join(notes)
    kept = read_reports(Panel.from_frame(table, **NAMES, cumulative=True, keep_backlogs=True))
    assert np.nansum(kept.counts[1:, 20:23] >= 300) == 2 and kept.falls.sum() == 1


def test_counts_that_look_like_backlogs_stay_and_are_named_unless_the_user_decides(table):
    table.loc[60, "cases"] = 900
    model = DelayModel(max_lag=3, history=7)
    _, design, notes = prepare(model, Panel.from_frame(table, **NAMES, exposure="people"))
    assert design.observed.all() and design.seen.max() == 900
    [note] = (note for note in notes if "backlog" in note)
    assert "900 for 'b'" in note and "--drop-backlogs" in note
    kept = Panel.from_frame(table, **NAMES, keep_backlogs=True)
    assert "backlog" not in str(prepare(model, kept)[2])
    with pytest.raises(InputError, match="contradict"):
        Panel.from_frame(table, **NAMES, keep_backlogs=True, drop_backlogs=True)


def test_the_own_past_reads_logarithms_of_mean_rates(table):
    panel = Panel.from_frame(table, **NAMES, exposure="people")
    design = prepare(DelayModel(max_lag=3, history=7, periods=[]), panel)[1]
    rates = (panel.response + 0.5) / panel.exposure
    for index, span in enumerate([1, 2, 4, 7], 1):
        expected = np.log([rates[:, t - span : t].mean(axis=1) for t in design.equation.window])
        found = design.values(index, 0)[:, 0]
        assert np.corrcoef(found.ravel(), expected.ravel())[0, 1] == pytest.approx(1, abs=1e-12)
