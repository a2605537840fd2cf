"""Gaps, uneven visits, treatment arms and growth that slows, against the known truth."""

import numpy as np
import pytest

import bayes_rded as rded
from tests import measured

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
RUN = {"draws": 100, "cores": 1, "seed": 1, "progress": False, "robustness": False}
STEPS = {"unit": "unit", "time": "time", "response": "y", "response_kind": "amount"}
VISITS = {"unit": "unit", "time": "day", "response": "size", "between": ["arm", "sham"]}


def with_gaps(frame):
    return rded.DelayModel(max_lag=3, history=2).fit(rded.Panel.from_frame(frame, **STEPS), **RUN)


@pytest.mark.parametrize("world", [{"missing": 0.4}, {"stagger": 37}])
def test_filled_values_do_not_count_as_data(world):
    fit = with_gaps(measured.with_gaps(1, units=40 if "missing" in world else 15, **world))
    step = fit.response().set_index("step").loc[1]
    assert fit.drivers()["lag"][0] == 1 and step["mean"] == pytest.approx(2, abs=0.15)


def test_a_missing_row_is_a_row_of_blanks():
    whole, some = measured.with_gaps(2), measured.with_gaps(2, missing=0.2)
    whole.loc[whole.index.difference(some.index), ["x", "y"]] = np.nan
    np.testing.assert_allclose(*(with_gaps(each).response()["mean"] for each in (whole, some)))


def test_an_arm_is_not_explained_away_by_the_size_that_it_has_already_given():
    panel = rded.Panel.from_frame(measured.delayed_growth(1, units=120), **VISITS)
    fit = rded.DelayModel(max_lag=4).fit(panel, **RUN)
    means = fit.drivers().set_index("covariate")["mean"]
    assert means[["arm", "sham"]].tolist() == pytest.approx([6 * measured.ARM, 0], abs=0.06)
    feed = fit.response().set_index(["covariate", "step"])["mean"]["feed"]
    assert feed[4] == pytest.approx(measured.FEED, rel=0.1) and abs(feed[0]) < 0.05
    assert "how they were assigned" in str(fit)


def test_logistic_growth_is_fitted_saved_and_forecast_to_its_ceiling(tmp_path):
    frame = measured.logistic_growth(1)
    panel = rded.Panel.from_frame(frame.query("day < 70"), log=["size"], **VISITS)
    rded.DelayModel(nonlinear=["size"]).fit(panel, **RUN).save(tmp_path / "fit.nc")
    fit = rded.load(tmp_path / "fit.nc")
    shape = fit.shapes().query("5 < value < 60")
    truth = measured.logistic_step(shape[["value"]].to_numpy(), 1).mean(axis=1)
    assert np.ptp(shape["mean"] - truth) < 0.2 * np.ptp(truth)
    last = fit.forecast(6, seed=1).groupby("time")["median"].mean().iloc[-1]
    assert last == pytest.approx(frame.query("day >= 105")["size"].mean(), rel=0.25)


@pytest.mark.slow
def test_the_chicks_agree_with_their_reference(shared, tmp_path):
    names = {"unit": "chick", "time": "day", "response": "weight", "log": "weight"}
    panel = rded.Panel.from_file(shared / "data/panels/chicks.csv", **names, between=["diet"])
    fit = rded.DelayModel().fit(panel, **RUN)
    daily = (
        fit.shapes().set_index("value")["mean"][["diet 2", "diet 3", "diet 4"]] / panel.grid.step
    )
    assert daily.tolist() == pytest.approx([0.009, 0.022, 0.017], abs=0.01)
    assert np.isfinite(fit.loo(refit=False).elpd)
    fit.write_report(tmp_path / "report.html")
