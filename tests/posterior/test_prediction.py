from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayes_rded import DelayModel, FitWarning, InputError, Panel
from bayes_rded.posterior.predictive import new_unit
from bayes_rded.posterior.predictive.prediction import predict, predictive_draws, residuals
from tests.simulators import known_truth

BAND = ["mean", "median", "lower", "upper"]


@pytest.fixture(scope="module")
def two(small_panel):
    return small_panel.select_units(small_panel.units[:2])


@pytest.mark.filterwarnings("ignore:NOT CONVERGED")
@pytest.mark.slow
def test_bands_cover_units_that_the_fit_never_saw():
    frame, _ = known_truth(5, units=60, times=40, covariates=2, active=1)
    panel = Panel.from_frame(frame, unit="unit", time="time", response="x")
    fit = DelayModel(max_lag=21).fit(
        panel.select_units(panel.units[:30]), draws=100, tune=60, chains=2, cores=1, seed=0
    )
    new = panel.select_units(panel.units[30:])
    table = predict(fit, new, draws=100)
    np.testing.assert_allclose(table["observed"], np.diff(new.response)[:, 21:].ravel())
    assert 0.86 < table["observed"].between(table["lower"], table["upper"]).mean() < 0.94
    # With autocorrelation 0.6, the previous residual takes 36% off the variance.
    plain = (residuals(fit, new)["residual"] ** 2).mean()
    assert ((table["observed"] - table["mean"]) ** 2).mean() < 0.8 * plain


def test_one_draws_band_is_the_student_t_quantile(paper_fit):
    draw, design, equation = paper_fit.draws[0, 0], paper_fit.design, paper_fit.equation
    fit = replace(paper_fit, draws=paper_fit.draws[:1, np.zeros(200, dtype=int)])
    exponent = draw.log_scale + equation.basis.values @ draw.time_log_scale
    exponent += draw.level_power / 2 * design.recent[:, 0] + draw.unit_log_scale[0]
    scale = equation.growth_scale * (equation.scale_floor + np.exp(exponent))
    drift = residuals(fit).iloc[: len(scale)]
    carried = draw.autocorrelation * scale[9] / scale[8] * drift["residual"][8]
    expected = stats.t(draw.degrees_of_freedom, drift["fitted"][9] + carried, scale[9])
    row = predict(fit, level=0.8).iloc[9]
    np.testing.assert_allclose(
        row[BAND].astype(float), expected.ppf([0.5, 0.5, 0.1, 0.9]), atol=0.02 * scale[9]
    )


def test_a_prediction_does_not_read_its_own_increment_or_later_ones(small_fit, two):
    position = small_fit.equation.first + 12
    response = two.response.copy()
    response[:, position + 1 :] *= 30
    before, after = (
        predict(small_fit, panel, draws=30) for panel in (two, replace(two, response=response))
    )
    early = before["time"] <= small_fit.times[12]
    pd.testing.assert_frame_equal(before.loc[early, BAND], after.loc[early, BAND])
    assert not np.allclose(before.loc[~early, BAND], after.loc[~early, BAND])


def test_a_units_prediction_does_not_depend_on_its_company(small_fit, small_panel, monkeypatch):
    name = small_panel.units[4]
    frame = small_panel.to_frame()
    alone = predict(small_fit, frame[frame[small_panel.unit_name] == name], draws=20)
    monkeypatch.setattr("bayes_rded.model.design._BLOCK_ROWS", 100)
    together = predict(small_fit, small_panel, draws=20).query("unit == @name")
    np.testing.assert_allclose(alone[BAND], together[BAND])


def test_a_table_that_starts_later_and_ends_earlier_is_put_on_the_fits_times(small_fit, two):
    frame, times = two.to_frame(), small_fit.times
    with pytest.warns(FitWarning, match="Filled|lacks"):
        part = residuals(small_fit, frame[frame[two.time_name].between(times[5], times[25])])
    whole = residuals(small_fit, two)
    assert part["time"].max() == times[24]
    late = [table[table["time"].between(times[12], times[24])] for table in (part, whole)]
    np.testing.assert_allclose(late[0]["fitted"], late[1]["fitted"])


def test_an_empty_covariate_takes_the_fitted_units_mean(small_fit, two):
    empty, mean = two.covariates.copy(), two.covariates.copy()
    empty[:, 0], mean[:, 0] = np.nan, small_fit.panel.covariates.mean(axis=1)
    with pytest.warns(FitWarning, match="other units' mean"):
        filled = residuals(small_fit, replace(two, covariates=empty))
    np.testing.assert_allclose(
        filled["fitted"], residuals(small_fit, replace(two, covariates=mean))["fitted"]
    )


def test_increments_that_touch_a_gap_are_left_out(small_fit, two):
    response = two.response.copy()
    response[0, small_fit.equation.first + 10] = np.nan
    with pytest.warns(FitWarning, match="lacks 1 value"):
        table = predict(small_fit, replace(two, response=response), draws=20)
    assert len(table) == 2 * len(small_fit.times) - 2
    assert table.notna().all(axis=None)


def test_predictive_draws_agree_with_the_table(small_fit, two):
    values = predictive_draws(small_fit, two, draws=600, seed=1).to_numpy().reshape(600, -1)
    table = predict(small_fit, two)
    assert (values < table["lower"].to_numpy()).mean() == pytest.approx(0.05, abs=0.01)
    assert (values > table["upper"].to_numpy()).mean() == pytest.approx(0.05, abs=0.01)


def test_panels_that_cannot_be_predicted_are_refused(small_fit, two):
    for panel, reason in (
        (two.select_covariates(two.covariate_names[1:]), "lacks"),
        (replace(two, response_name="other"), "response"),
        (two.until(2), "no increment"),
        ("panel.csv", "must be a Panel"),
    ):
        with pytest.raises(InputError, match=reason):
            predict(small_fit, panel)


@pytest.mark.filterwarnings("ignore:NOT CONVERGED")
def test_plain_noise_gives_normal_bands_and_a_normal_likelihood(small_panel, two):
    off = dict.fromkeys(("autocorrelation", "unit_scale", "time_scale", "level_scale"), False)
    model = replace(DelayModel.from_toml("paper"), max_lag=4, history=3)
    model = replace(model, drift=replace(model.drift, student_t=False, **off))
    fit = model.fit(small_panel, draws=8, tune=8, chains=2, cores=1, seed=0, progress=False)
    fit = replace(fit, draws=fit.draws[:1, np.zeros(200, dtype=int)])
    draws, table = fit.draws.pooled(1), predict(fit, two)
    scale = fit.equation.growth_scale * (fit.equation.scale_floor + np.exp(draws.log_scale[0]))
    np.testing.assert_allclose(table["upper"] - table["mean"], 1.645 * scale, rtol=0.02)
    assert predictive_draws(fit, two, draws=50, seed=0).std("draw").mean() == pytest.approx(
        scale, rel=0.1
    )
    values = new_unit.unit_log_likelihood(fit.design, draws, np.arange(2))
    assert values.sum() == pytest.approx(
        stats.norm.logpdf(table["observed"], table["mean"], scale).sum()
    )


def test_draws_are_made_where_nothing_is_left_to_learn_of_a_unit(paper_fit):
    draws, rows = predictive_draws(paper_fit, draws=400, seed=1), predict(paper_fit)
    apart = draws.median("draw").to_numpy().ravel() - rows["median"]
    assert (apart.abs() < 0.2 * (rows["upper"] - rows["lower"])).all()
