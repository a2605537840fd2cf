from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bayes_rded import DelayModel
from bayes_rded.api.backtest import backtest
from bayes_rded.errors import InputError
from bayes_rded.scoring.backtest import Backtest, trailing_mean

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.errors.FitWarning")

MODEL = DelayModel(max_lag=4, history=3)
QUICK = {"draws": 20, "tune": 20, "chains": 2, "cores": 1, "seed": 1, "progress": False}


def test_altering_the_future_changes_outcomes_but_no_forecast(small_panel):
    response, covariates = small_panel.response.copy(), small_panel.covariates.copy()
    covariates[0, 0, 33:37] = covariates[0, 1, :37] = covariates[2, :, :37] = np.nan
    response[2, 35:37] = np.nan
    panel = replace(small_panel, response=response.copy(), covariates=covariates.copy())
    response[:, 37:] *= 50
    covariates[:, :, 37:] += 1000
    altered = replace(panel, response=response, covariates=covariates)
    first, second = (
        backtest(MODEL, each, horizon=5, origins=["2021-02-06"], **QUICK)
        for each in (panel, altered)
    )
    assert first.forecasts.drop(columns="observed").equals(
        second.forecasts.drop(columns="observed")
    )
    assert np.allclose(second.forecasts["observed"], 50 * first.forecasts["observed"])
    assert any("'u2'" in note for note in first.warnings)


@pytest.mark.slow
def test_counted_origins_are_a_horizon_apart_and_meet_the_right_outcomes(small_panel):
    result = backtest(MODEL, small_panel, horizon=4, origins=2, **QUICK)
    assert list(result.forecasts["origin"].unique()) == list(small_panel.grid.values([36, 40]))
    rows = result.forecasts.merge(small_panel.to_frame(), on=["unit", "time"])
    assert len(rows) == 2 * 2 * 12 * 4
    assert (rows["observed"] == rows["x"]).all()
    assert not result.scores().query("method == 'model'")["converged"].any()


def test_scores_follow_their_formula_on_the_rows_that_both_methods_have():
    rows = pd.DataFrame(
        {"unit": list("abcde"), "observed": [1, 5, -1, np.nan, 9], "origin": 0, "step": 1}
    ).assign(median=1.0, lower=0.0, upper=2.0, converged=True)
    both = pd.concat([rows.assign(method="model"), rows[:4].assign(method="trailing mean")])
    scores = Backtest(both.reset_index(drop=True), 0.8, ()).scores().iloc[0]
    assert scores["forecasts"] == 3
    assert scores["coverage"] == pytest.approx(1 / 3)
    assert scores["interval_score"] == pytest.approx(2 + 10 * (3 + 1) / 3)
    assert scores["absolute_error"] == pytest.approx(2)


def test_the_baseline_carries_on_last_weeks_growth_with_bands_that_cover():
    response = np.cumsum(np.random.default_rng(0).normal(10, 1, (1000, 65)), axis=1)
    centre, half = trailing_mean(response[:, :60], 5, 0.9)
    assert np.allclose(centre[:, 4], response[:, 59] + 5 * (response[:, 59] - response[:, 52]) / 7)
    assert np.mean(np.abs(response[:, 60:] - centre) < half) == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize(
    ("origins", "message"),
    [(20, "leave nothing"), (["2021-02-14"], "between"), (["2021-01-05"], "origin 2021-01-05")],
)
def test_origins_without_a_past_or_a_future_are_refused(small_panel, origins, message):
    with pytest.raises(InputError, match=message):
        backtest(MODEL, small_panel, horizon=4, origins=origins, **QUICK)
