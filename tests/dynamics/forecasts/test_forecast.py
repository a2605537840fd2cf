import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bayes_rded import Delay, DelayModel
from bayes_rded.dynamics.coefficients import Coefficients
from bayes_rded.dynamics.forecasts import driver_paths
from bayes_rded.dynamics.forecasts.contrasts import contrast
from bayes_rded.dynamics.forecasts.impulses import impulse_response
from bayes_rded.dynamics.forecasts.scenarios import Change
from bayes_rded.dynamics.forecasts.tables import forecast
from bayes_rded.errors import FitWarning, InputError

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.errors.FitWarning")

QUICK = {
    "draws": 40,
    "tune": 40,
    "chains": 2,
    "cores": 1,
    "seed": 1,
    "progress": False,
    "robustness": False,
}
BANDS = ["mean", "median", "lower", "upper"]


@pytest.fixture(scope="module")
def early_fit(small_panel):
    """Its data ends at position 36, eight steps before the panel does."""
    return DelayModel(max_lag=4, history=3).fit(small_panel, end="2021-02-05", **QUICK)


def wide(table, column):
    return table[column].to_numpy().reshape(table["unit"].nunique(), -1)


def width(table):
    return wide(table, "upper") - wide(table, "lower")


def one_draw(fit, **changes):
    """The fit with its posterior shrunk to its last draw."""
    draws = fit.draws[-1:, -1:]
    return replace(fit, draws=replace(draws, **{k: np.full((1, 1), v) for k, v in changes.items()}))


def said(table, words):
    return [note for note in table.attrs["warnings"] if words in note]


@pytest.mark.parametrize(
    "options",
    [
        {"periods": [7], "covariates": {"u1": Delay(kind="distributed", min_lag=1, forced=True)}},
        {"own_past": "discrete", "smooth": "spline", "sparsity": "none", "nonlinear": ["u2"]},
        {"own_past": "none", "drivers": "none"},
    ],
)
def test_the_equation_in_data_units_is_the_one_that_was_fitted(small_panel, options):
    fit = DelayModel(max_lag=4, history=3, **options).fit(small_panel, **QUICK | {"tune": 5})
    equation, draws = fit.equation, fit.draws.pooled(6)
    found = Coefficients.draw(equation, draws, equation.window, np.random.default_rng(0))
    backs = np.array(equation.window)[:, None] - np.arange(found.own.shape[2])
    growth = found.intercept[..., None] + np.einsum(
        "dts,tsu->dtu", found.own, fit.panel.response.T[backs]
    )
    for kernel in found.kernels:
        held = np.arange(equation.first - kernel.term.reach, equation.window.stop).clip(0)
        rows = fit.inputs.column(kernel.term.name).T[held]
        features = kernel.features(kernel.term.channels(rows[None]))
        gain = kernel.gain(fit.design.unit_of)
        growth[kernel.draws] += gain * kernel.total(features - kernel.centres[..., None])
    for index in range(len(draws)):
        scaled = fit.design.fitted(draws[index]) + draws.shock[index, :, None]
        assert growth[index] == pytest.approx(
            equation.growth_centre + equation.growth_scale * scaled
        )
    assert np.isfinite(forecast(fit, 3, draws=50)[BANDS]).all(axis=None)


def test_the_first_step_continues_the_last_residual_at_the_likelihoods_scale(paper_fit):
    fit = one_draw(paper_fit, autocorrelation=0.8, degrees_of_freedom=1e9, level_power=1.0)
    design, draw, row = fit.design, fit.draws[0, 0], 25
    position = fit.equation.first + row
    table = forecast(fit, 1, data=fit.panel.until(position), draws=20_000)
    residual, scale = design.residual(draw), design.noise_scale(draw)
    innovation = residual[row] - 0.8 * residual[row - 1] * scale[row] / scale[row - 1]
    unit = fit.equation.growth_scale
    expected = fit.panel.response[:, position + 1] - unit * innovation
    assert np.abs((table["mean"] - expected) / (unit * scale[row])).max() < 0.03
    assert width(table)[:, 0] == pytest.approx(2 * 1.645 * unit * scale[row], rel=0.03)


def test_a_forecast_continues_the_grid_with_widening_bands(small_fit):
    table = forecast(small_fit, 5)
    assert list(table) == ["unit", "time", *BANDS]
    assert list(table["time"][:5]) == list(pd.date_range("2021-02-15", periods=5))
    assert (np.diff(width(table)) > 0).all()
    assert (width(forecast(small_fit, 5, level=0.5)) < width(table)).all()
    assert table.equals(forecast(small_fit, 5))
    assert not table.equals(forecast(small_fit, 5, seed=7))


def test_nothing_after_the_origin_is_read(early_fit):
    response, covariates = early_fit.panel.response.copy(), early_fit.panel.covariates.copy()
    covariates[0, 0, 35:37] = np.nan  # a gap that interpolation would close with the future
    fit = replace(early_fit, panel=replace(early_fit.panel, covariates=covariates.copy()))
    response[:, 37:], covariates[:, :, 37:] = -1e6, 1e6
    other = replace(fit, panel=replace(fit.panel, response=response, covariates=covariates))
    table = forecast(fit, 8)
    assert table.equals(forecast(other, 8))
    assert said(table, "Filled 2 missing values")


def test_covariates_matter_only_once_their_lag_has_passed(early_fit, small_panel):
    future = small_panel.to_frame().drop(columns="x")[["unit", "time", "u0"]]
    default, told = forecast(early_fit, 8), forecast(early_fit, 8, scenario=future)
    assert np.array_equal(wide(default, "mean")[:, :3], wide(told, "mean")[:, :3])
    assert width(told)[:, -1].mean() < 0.95 * width(default)[:, -1].mean()
    assert said(told, "before the origin")
    rows = small_panel.to_frame()
    rows.loc[rows["time"] > "2021-02-06", ["x", "u1", "u2"]] = np.nan
    assert np.allclose(forecast(early_fit, 8, data=rows)[BANDS], told[BANDS])


def test_newer_rows_move_the_origin_with_or_without_the_older_ones(early_fit, small_panel):
    rows = small_panel.to_frame()
    table = forecast(early_fit, 2, data=rows[rows["time"] > "2021-02-06"])
    assert table.attrs["origin"] == "2021-02-14"
    assert said(table, "8 days after")
    assert table.equals(forecast(early_fit, 2, data=small_panel))


def test_a_running_total_that_starts_later_than_the_fits_is_refused(small_fit):
    panel = replace(small_fit.panel, accumulated=True)
    later = replace(panel, grid=replace(panel.grid, first=panel.grid.first + 5))
    with pytest.raises(InputError, match="must start at 2021-01-01"):
        forecast(replace(small_fit, panel=panel), 2, data=later)


def test_other_units_get_the_scale_of_their_own_rows(small_fit):
    fit = one_draw(small_fit, unit_spread=1.0, level_power=0.0)
    response = fit.panel.response.copy()
    response[0] += np.random.default_rng(0).normal(0, 8, response.shape[1])
    others = replace(fit.panel, units=tuple("abcdefghijkl"), response=response)
    ratio = width(forecast(fit, 1, data=others)) / width(forecast(fit, 1))
    assert ratio[0, 0] > 4
    assert np.median(ratio) == pytest.approx(1, abs=0.15)


def test_units_that_end_early_start_early_or_are_named_as_left_out(small_fit):
    response = small_fit.panel.response.copy()
    response[0, -4:] = response[1, 10:] = response[2, :-2] = np.nan
    table = forecast(replace(small_fit, panel=replace(small_fit.panel, response=response)), 2)
    assert "unit00" in said(table, "Started 1 unit")[0]
    assert [note[-9:-1] for note in said(table, "Left out 1 unit")] == ["'unit01'", "'unit02'"]
    assert len(table) == 20
    assert width(table)[0, 0] > 2 * width(forecast(small_fit, 2))[0, 0]


def test_explosive_paths_are_counted_and_kept(paper_fit):
    coefficient = paper_fit.draws.coefficient.copy()
    coefficient[0, :, paper_fit.equation.features[1], 0] = 1e6
    fit = replace(paper_fit, draws=replace(paper_fit.draws, coefficient=coefficient))
    with pytest.warns(FitWarning, match="explosive.*overflowed"):
        table = forecast(fit, 100, draws=100)
    assert min(table.attrs["explosive"].values()) >= 50
    assert not np.isfinite(wide(table, "mean")[:, -1]).any()


def test_every_result_of_an_unconverged_fit_says_so(early_fit):
    sound = replace(early_fit, doubts=(), sampling=replace(early_fit.sampling, draws=1000))
    fit = replace(sound, doubts=("the effect of u0 has not settled",))
    assert forecast(sound, 2).attrs["converged"] and "u0 has not settled" in fit.verdict
    change = {"scenario": Change("u0", add=1)}
    for function, options in ((forecast, {}), (contrast, change), (impulse_response, {})):
        with pytest.warns(FitWarning) as caught:
            table = function(fit, 2, **options)
        assert table.attrs["warnings"][0] == str(caught[0].message) == fit.verdict
        assert table.attrs["converged"] is False


def test_units_are_worked_through_in_chunks(small_fit, monkeypatch):
    def run():
        tracemalloc.start()
        table = forecast(small_fit, 10, draws=3000)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return table, peak

    monkeypatch.setattr(driver_paths, "_CELLS", 10**9)
    whole, most = run()
    monkeypatch.setattr(driver_paths, "_CELLS", 1)
    parts, least = run()
    assert least < 0.6 * most
    assert np.abs((wide(parts, "median") - wide(whole, "median")) / width(whole)).max() < 0.05


def test_a_contrast_is_the_added_effect_carried_through_the_own_past(paper_fit):
    fit = one_draw(paper_fit, level_power=0.0)
    beta = fit.effects().query("term == 'u0'")["mean"].to_numpy()
    surface = fit.history_surface().pivot(index="time", columns="lag", values="mean").to_numpy()
    expected = np.zeros(45)
    for t in range(20, 30):  # the change starts at position 21 and has lag 2
        own = surface[t - 4] @ expected[t - np.arange(4)]
        expected[t + 1] = expected[t] + own + 0.5 * beta[t - 4] * (t - 2 >= 21)
    table = contrast(fit, 10, scenario=Change("u0", add=0.5), origin="2021-01-21", draws=20)
    for column in BANDS:
        assert np.allclose(wide(table, column), expected[21:31])
    steps = impulse_response(fit, 9, time="2021-01-22", sustained=True).query("term == 'u0'")
    assert np.allclose(0.5 * steps["mean"], expected[21:31])


def test_a_change_to_all_units_does_not_vanish_past_the_window(small_fit, small_truth):
    table = contrast(small_fit, 4, scenario=Change("u0", add=1))
    assert not wide(table, "upper")[:, :3].any()
    last = table.groupby("unit").last()
    assert (last["lower"] > 0.5).all()
    assert last["mean"].mean() == pytest.approx(small_truth["beta"]["u0"][-1], abs=0.25)


def test_a_change_keeps_to_its_units_and_times(paper_fit):
    change = Change("u0", multiply=3, start="2021-01-23", end="2021-01-23", units="unit03")
    fit = one_draw(paper_fit, level_power=0.0)
    found = wide(contrast(fit, 6, scenario=change, origin="2021-01-21", draws=5), "mean")
    assert not np.delete(found, 3, axis=0).any()
    pulse = impulse_response(fit, 4, time="2021-01-23").query("term == 'u0'")["mean"]
    assert np.allclose(found[3, 1:], 2 * fit.panel.covariates[0, 3, 22] * pulse)
    assert not contrast(paper_fit, 6, scenario=change, baseline=change, origin="2021-01-21")[
        BANDS
    ].any(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "--horizon"),
        ({"level": 90}, "level"),
        ({"scenario": Change("u00", add=1)}, "Did you mean 'u0'"),
        ({"scenario": Change("u0", add=1, units=["unit3"])}, "not a unit"),
        ({"scenario": Change("u0", add=1, start="2021-02-01")}, "before the origin"),
        ({"scenario": Change("u0", add=1, start="2021-03-01")}, "covers none"),
        ({"scenario": {"u0": 1}}, "not dict"),
        ({"scenario": "absent.toml"}, "Cannot read"),
        ({"scenario": pd.DataFrame({"unit": ["a"], "time": "2021-02-15", "u0": 1})}, "no values"),
        ({"data": pd.DataFrame({"unit": ["a"], "time": "2021-02-15", "x": 1})}, "lacks 'u0'"),
    ],
)
def test_bad_requests_name_their_cause(small_fit, options, message):
    with pytest.raises(InputError, match=message):
        forecast(small_fit, **{"horizon": 3} | options)
