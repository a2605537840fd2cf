from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bayes_rded import Delay, DelayModel, Drift, InputError, Panel
from bayes_rded.model.preparation import chosen_defaults, prepare, settled

MODEL = DelayModel(max_lag=4, history=3)
PLAIN = replace(MODEL, quiet_centre=False)


def with_holes(panel, unit, positions):
    response = panel.response.copy()
    response[unit, positions] = np.nan
    return replace(panel, response=response)


def test_each_lag_reads_its_own_unit_and_time(small_panel):
    design = prepare(PLAIN, small_panel)[1]
    index = design.equation.drivers[1]
    u, weight = small_panel.covariates[1], design.equation.terms[index].filters[0, 0]
    for lag in range(5):
        expected = [[u[i, t - lag] - u[:, t - lag].mean() for i in range(12)] for t in range(4, 44)]
        np.testing.assert_allclose(design.values(index, lag)[:, 0], weight * np.array(expected))


def test_a_missing_row_never_shifts_a_lag(small_panel):
    table = small_panel.to_frame().drop(index=20)
    gappy = Panel.from_frame(table, unit="unit", time="time", response="x")
    whole, holed = prepare(PLAIN, small_panel)[1], prepare(PLAIN, gappy)[1]
    assert np.argwhere(~holed.observed).tolist() == [[15, 0], [16, 0]]  # times 19 and 20
    index = whole.equation.drivers[0]
    raw = [d.values(index, 3) / d.equation.terms[index].filters[0, 0] for d in (whole, holed)]
    assert np.flatnonzero(~np.isclose(*raw).all(axis=(1, 2))).tolist() == [19]  # time 23


def test_the_centre_keeps_a_loud_unit_s_moves_from_the_quiet_ones(small_panel):
    size = np.where(np.arange(12) == 0, 1000, 1)[:, None]
    loud = replace(
        small_panel, response=small_panel.response * size, covariates=small_panel.covariates * size
    )
    for model, passed_on in ((MODEL, False), (PLAIN, True)):
        design = prepare(model, loud)[1]
        values = design.values(design.equation.drivers[0], 0)[:, 0]
        assert (abs(np.corrcoef(values[:, 0], values[:, 1])[0, 1]) > 0.9) == passed_on


@pytest.mark.parametrize("name", ["hybrid", "paper"])
def test_three_rows_give_a_lag_and_two_modelled_times(small_panel, name):
    panel = replace(small_panel.until(2), response_kind="amount")
    equation = prepare(DelayModel.from_toml(name), panel)[1].equation
    assert (equation.window, equation.longest, equation.error_model.factors) == (range(1, 3), 1, 0)


def test_a_gap_costs_only_its_own_rows_and_is_bridged_for_history(small_panel):
    panel = with_holes(with_holes(small_panel, 0, [20]), 1, [20, 21, 22, 23])
    _, design, notes = prepare(MODEL, panel)
    assert (np.flatnonzero(~design.observed[:, 0]) + 4).tolist() == [19, 20]
    assert (np.flatnonzero(~design.observed[:, 1]) + 4).tolist() == list(range(19, 24))
    assert any("Left 7 of 480 increments" in note for note in notes)
    assert any("Filled 5 values" in note for note in notes)


def test_a_unit_shorter_than_the_history_is_left_out_by_name(small_panel):
    panel = with_holes(with_holes(small_panel, 2, slice(0, 42)), 3, slice(30, None))
    kept, design, notes = prepare(MODEL, panel)
    assert kept.units == tuple(unit for unit in panel.units if unit != "unit02")
    assert design.observed[:, 2].sum() == 25
    assert any("'unit02'" in note for note in notes)


def test_a_series_common_to_all_units_cannot_reach_the_design(small_panel):
    common = 50 * np.random.default_rng(1).normal(size=45)
    moved = replace(small_panel, covariates=small_panel.covariates + common)
    for a, b in zip(*(prepare(MODEL, p)[1].series for p in (small_panel, moved)), strict=True):
        np.testing.assert_allclose(a, b, atol=1e-10)


def test_data_after_the_window_is_never_read(small_panel):
    covariates = small_panel.covariates.copy()
    covariates[0, 0, 28:33] = np.nan
    panel = replace(small_panel, covariates=covariates)
    later = np.arange(45) > 31
    altered = replace(panel, covariates=covariates + 9 * later, response=panel.response + later)
    one, other = (prepare(MODEL, p, end="2021-01-31")[1] for p in (panel, altered))
    for a, b in zip((one.growth, *one.series), (other.growth, *other.series), strict=True):
        np.testing.assert_array_equal(a, b)


def test_models_with_the_same_settings_share_their_rows(small_panel):
    panel = with_holes(small_panel, 1, slice(0, 12))
    bare = replace(MODEL, own_past="instant", drivers="instant")
    np.testing.assert_array_equal(*(prepare(m, panel)[1].observed for m in (MODEL, bare)))


def test_a_covariate_that_is_flat_in_the_window_is_left_out_aloud(small_panel):
    covariates = small_panel.covariates.copy()
    covariates[2, :, :40] = 0.1
    kept, _, notes = prepare(MODEL, replace(small_panel, covariates=covariates), end="2021-01-31")
    assert kept.covariate_names == ("u0", "u1")
    assert any("equal in all units" in note and "'u2'" in note for note in notes)


def test_covariates_shared_by_groups_of_units_are_pointed_out(small_panel):
    grouped = replace(small_panel, covariates=small_panel.covariates[:, np.arange(12) // 4])
    assert any("Groups of units" in note for note in prepare(MODEL, grouped)[2])
    assert prepare(MODEL, small_panel)[2] == ()


@pytest.mark.parametrize(
    ("model", "change", "window", "message"),
    [
        (
            DelayModel(max_lag=21),
            lambda p: p.until(19),
            {},
            "at most 17 fits. Try --max-lag 4 --history 4",
        ),
        (MODEL, lambda p: p.until(1), {}, "Too few times"),
        (MODEL, None, {"start": "2021-01-03"}, "Start at 2021-01-05 or later"),
        (MODEL, None, {"end": "2021-02-14"}, "between 2021-01-01 and 2021-02-13"),
        (MODEL, None, {"start": "2021-01-20", "end": "2021-01-10"}, "Move --start earlier"),
        (MODEL, lambda p: replace(p, response=p.response * 0 + np.arange(45)), {}, "never changes"),
        (MODEL, lambda p: p.to_frame(), {}, "Panel.from_frame"),
        (replace(MODEL, covariates={"U1": Delay(lag=1)}), None, {}, "Did you mean 'u1'"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_a_remedy(
    small_panel, model, change, window, message
):
    with pytest.raises(InputError, match=message):
        prepare(model, change(small_panel) if change else small_panel, **window)


@pytest.mark.parametrize("settings", [{}, {"max_lag": 21, "history": 14}])
def test_a_longer_series_never_models_fewer_times(small_panel, settings):
    model = replace(DelayModel.from_toml("no-delay"), **settings)
    counts = [len(prepare(model, small_panel.until(last))[1].growth) for last in range(8, 45)]
    assert set(np.diff(counts)) == {0, 1}


@pytest.mark.parametrize(
    ("times", "chosen"),
    [
        (pd.date_range("2020-01-01", periods=120), (21, 14)),
        (pd.date_range("2020-01-01", periods=45), (14, 14)),
        (pd.date_range("2020-01-05", periods=120, freq="W"), (13, 8)),
        (pd.date_range("2010-01-01", periods=40, freq="QS"), (4, 4)),
        (np.arange(1963, 1993), (3, 3)),
    ],
    ids=["long daily", "short daily", "weekly", "quarterly", "yearly"],
)
def test_default_lags_follow_the_grid_and_the_length_and_are_told(times, chosen):
    table = pd.MultiIndex.from_product([list("abc"), times], names=["unit", "year"]).to_frame()
    table["x"] = np.random.default_rng(0).gamma(2, size=len(table)).cumsum()
    panel = Panel.from_frame(table.reset_index(drop=True), unit="unit", time="year", response="x")
    model, (_, design, warned) = (
        settled(DelayModel(), panel, None, None),
        prepare(DelayModel(), panel),
    )
    notes = chosen_defaults(DelayModel(), model, panel)
    assert not any("Chose" in warning for warning in warned)
    assert (model.max_lag, model.history) == chosen and design.equation.first == chosen[0]
    assert any(f"Chose lags of up to {chosen[0]}" in n for n in notes) == (chosen != (21, 14))
    assert any(part.name == "rhythm 7" for part in design.equation.parts) == (
        panel.grid.step_name == "day"
    )


def test_an_own_lag_beyond_the_history_never_reads_a_missing_past(small_panel):
    model = DelayModel(own_past="discrete", own_lag=6, history=1, max_lag=1)
    design = prepare(model, with_holes(small_panel, 0, slice(0, 10)))[1]
    assert design.observed[:, 0].argmax() + design.equation.first == 16


def test_a_covariate_that_is_constant_within_units_is_not_assessable(small_panel):
    covariates = small_panel.covariates.copy()
    covariates[1] = covariates[1, :, :1] + np.arange(45)  # like age
    panel = replace(small_panel, covariates=covariates)
    kept, _, notes = prepare(MODEL, panel)
    assert kept.covariate_names == ("u0", "u2")
    assert any("not assessable" in note and "'u1'" in note for note in notes)
    assert "u1" in prepare(replace(MODEL, drift=Drift(baseline=False)), panel)[0].covariate_names
    with pytest.raises(InputError, match=r"Cannot force.*baseline"):
        prepare(replace(MODEL, covariates={"u1": Delay(forced=True)}), panel)
