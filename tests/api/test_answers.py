"""Yes or no, and successes out of trials."""

import numpy as np
import pytest
from scipy.special import expit
from scipy.stats import binom

import bayes_rded as rded
from tests.measured import LAG, answers

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
RUN = {"draws": 100, "cores": 1, "seed": 1, "progress": False, "robustness": False}
NAMES = {"unit": "unit", "time": "time", "response": "y", "response_kind": "binary"}


def fitted(frame, **names):
    return rded.DelayModel(max_lag=3).fit(rded.Panel.from_frame(frame, **NAMES | names), **RUN)


@pytest.fixture(scope="module")
def fit():
    return fitted(answers(1, units=200)[0])


@pytest.fixture(scope="module")
def trials():
    return fitted(answers(1, 40, 30, 10)[0], exposure="trials")


def test_the_driver_has_its_odds_ratio_and_its_points(fit):
    [row] = fit.drivers().query("probability > 0.5").itertuples()
    assert (row.covariate, row.lag) == ("x", LAG) and row.mean == pytest.approx(0.6, abs=0.15)
    assert row.odds_ratio == pytest.approx(np.exp(row.mean), rel=0.03)
    assert 0.1 < row.points / 100 / row.mean < 0.25  # the slope of the logistic curve
    assert "never changes in" in str(fit.warnings)


def test_the_likelihood_is_the_binomial_s(trials):
    design, draw = trials.design, trials.draws[0, 0].in_full()
    odds = design.equation.growth_centre + design.fitted(draw) + design.latent(draw)
    ours = design.likelihood(draw, design.residual(draw)).log_density()
    np.testing.assert_allclose(ours, binom.logpmf(design.seen, 10, expit(odds)), atol=1e-8)


def test_successes_out_of_trials(trials):
    row = trials.drivers().iloc[0]
    assert row["covariate"] == "x" and row["mean"] == pytest.approx(0.6 / 10**0.5, abs=0.07)


def test_forecasts_are_probabilities_that_follow_each_unit(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    table = rded.load(tmp_path / "fit.nc").forecast(1, seed=1).set_index("unit")
    assert table["lower"].min() > 0 and table["upper"].max() < 1
    shares = fit.panel.response.mean(axis=1)
    assert np.corrcoef(table["mean"][list(fit.panel.units)], shares)[0, 1] > 0.7
    assert table["mean"].mean() == pytest.approx(shares.mean(), abs=0.08)


def test_separation_is_named_and_its_effect_stays_finite():
    frame = answers(2, units=40)[0]
    fit = fitted(frame.assign(x=frame["y"] * (frame["a"] > 0)), covariates=["x"])
    assert "separat" in str(fit.warnings) and 2 < fit.drivers()["mean"][0] < 20


def test_zeros_and_ones_under_another_kind_get_a_note():
    fit = fitted(answers(1, units=20)[0], response_kind="amount", covariates=["x"])
    assert "--response-kind binary" in str(fit)
