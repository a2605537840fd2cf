"""One series, or very few."""

import numpy as np
import pandas as pd
import pytest

import bayes_rded as rded
from tests.measured import LAG, series, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
RUN = {"draws": 100, "cores": 1, "seed": 1, "progress": False, "robustness": False}
NAMES = {"time": "time", "response": "y", "response_kind": "amount"}
MODEL = rded.DelayModel(max_lag=4, history=2)


def fitted(frame, model=MODEL, **names):
    return model.fit(rded.Panel.from_frame(frame, **NAMES | names), **RUN)


def found(fit):
    return fit.drivers().query("probability > 0.5")[["covariate", "lag"]].to_numpy().tolist()


@pytest.fixture(scope="module")
def fit():
    return fitted(series(1, "monthly")[0])


def test_a_driver_is_found_beside_trend_and_season(fit, tmp_path):
    step = fit.response().set_index(["covariate", "step"]).loc["x", LAG]
    assert found(fit) == [["x", LAG]] and step["mean"] == pytest.approx(0.7, abs=0.25)
    fit.write_report(tmp_path / "report.html")
    assert "no other units to compare with" in (tmp_path / "report.html").read_text()


def test_a_scenario_moves_the_forecast_after_the_lag(fit):
    table = fit.contrast(4, scenario=rded.Change("x", add=1), seed=1)
    assert abs(table["mean"][0]) < 0.1 and table["mean"][LAG] == pytest.approx(0.7, abs=0.35)


@pytest.mark.slow
def test_models_are_compared_on_future_blocks(fit):
    without = rded.DelayModel(max_lag=4, history=2, drivers="none").fit(fit.panel, **RUN)
    scores = {"x": fit.loo(cores=1), "none": without.loo(cores=1)}
    assert rded.compare(scores)["model"].tolist() == ["x", "none"]
    assert scores["x"].predictions["time"].min() > fit.times[len(fit.times) // 3]


def test_unrelated_random_walks_are_no_drivers():
    assert found(fitted(series(1, "random walks")[0])) == []


@pytest.mark.parametrize("units", [2, 3])
def test_very_few_units_are_fitted(units):
    fit = fitted(with_gaps(1, persistence=0.5, units=units, times=80), unit="unit")
    assert found(fit) == [["x", 1]] and fit.drivers()["mean"][0] == pytest.approx(2, abs=0.3)
    assert np.isfinite(fit.forecast(2)["mean"]).all()


def test_what_needs_several_units_is_refused():
    with pytest.raises(rded.InputError, match=r"needs several units.*--unit"):
        fitted(series(1, "monthly")[0], rded.DelayModel(drift=rded.Drift(factors=2)))


@pytest.mark.slow
def test_box_and_jenkins_s_leading_indicator(shared):
    names = {"time": "t", "response": "sales"}
    fit = fitted(pd.read_csv(shared / "data/panels/bj_sales.csv"), rded.DelayModel(), **names)
    steps = fit.response(8).query("step >= 0")["mean"]
    expected = [0, 0, 0, 4.71, 8.13, 10.61, 12.41, 13.71, 14.66]
    assert steps.tolist() == pytest.approx(expected, rel=0.1, abs=0.1)
    assert fit.drivers()["long_run"][0] == pytest.approx(17.2, rel=0.1)
