"""The analyst's signs and priors, against calculations by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import norm, truncnorm

import bayes_rded as rded
from bayes_rded.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
NAMES = {"unit": "unit", "time": "time", "response": "y", "response_kind": "amount"}
RUN = {"cores": 1, "seed": 1, "progress": False, "robustness": False}
PARTS = [name for name, on in vars(rded.Drift()).items() if on is True]
PLAIN = rded.DelayModel(
    own_past="none",
    history=1,
    max_lag=0,
    periods=[],
    shared=["x"],
    clustered=False,
    drift=rded.Drift(**dict.fromkeys(PARTS, False), factors=0),
)


def table(slope, carried=0.0, units=12, times=30):
    rng = np.random.default_rng(4)
    x, noise = rng.normal(size=(2, units, times))
    noise -= x * np.vdot(x, noise) / np.vdot(x, x)
    unit, time = np.indices(x.shape).reshape(2, -1)
    y = lfilter([1], [1, -carried], slope * x + noise)
    return pd.DataFrame({"unit": unit, "time": time, "x": x.ravel(), "y": y.ravel()})


def fitted(frame, model=PLAIN, **beliefs):
    return replace(model, **beliefs).fit(rded.Panel.from_frame(frame, **NAMES), **RUN)


def least_squares(frame):
    frame = frame.query("time >= 1")  # the first row only supplies a history
    (slope, _), covariance = np.polyfit(frame["x"], frame["y"], 1, cov=True)
    return slope, covariance[0, 0] ** 0.5


def draws(fit, step=0):
    return fit.idata.posterior["response"].sel(covariate="x", step=step).to_numpy().ravel()


def failed(fit):
    return set(fit.checks().query("not passed")["check"])


@pytest.mark.parametrize(("mean", "sd", "agrees"), [(0.6, 0.05, True), (0.1, 0.03, False)])
def test_a_prior_and_the_data_are_weighed_by_their_precisions(mean, sd, agrees):
    frame = table(0.5)
    slope, error = least_squares(frame)
    fit, precision = fitted(frame, prior={"x": (mean, sd)}), error**-2 + sd**-2
    expected = (slope / error**2 + mean / sd**2) / precision
    # The noise is a little larger about a slope that the data dislike.
    assert draws(fit).mean() == pytest.approx(
        expected, abs=precision**-0.5 * (0.2 if agrees else 1)
    )
    assert draws(fit).std() == pytest.approx(precision**-0.5, rel=0.12)
    assert ("prior" not in failed(fit)) == agrees
    before = fit.idata.prior["response"].sel(covariate="x", step=0)
    assert [before.mean(), before.std()] == pytest.approx([mean, sd], rel=0.1)


def test_a_sign_cuts_the_posterior_off():
    frame, forced = table(0.02), {"x": rded.Delay(forced=True)}
    free = draws(fitted(frame, covariates=forced))
    cut = draws(fitted(frame, covariates=forced, positive=["x"]))
    assert cut.min() > 0 and (free < 0).mean() > 0.2
    ends = [0.1, 0.5, 0.9]
    np.testing.assert_allclose(np.quantile(cut, ends), np.quantile(free[free > 0], ends), atol=0.01)


def test_a_sign_and_a_prior_together_give_a_truncated_normal():
    frame = table(-0.03)
    slope, error = least_squares(frame)
    sd = (error**-2 + 0.1**-2) ** -0.5
    mean = sd**2 * (slope / error**2 + 0.05 / 0.1**2)
    cut = draws(fitted(frame, prior={"x": (0.05, 0.1)}, positive=["x"]))
    assert cut.mean() == pytest.approx(truncnorm.mean(-mean / sd, np.inf, mean, sd), rel=0.1)


def test_the_odds_of_inclusion_follow_the_sign():
    frame = table(0.12)
    free = fitted(frame)
    share = norm.cdf(np.mean(given := draws(free)[draws(free) != 0]) / given.std())

    def odds(fit):
        return 1 / (1 / fit.inclusion()["probability"][0] - 1)

    assert odds(fitted(frame, positive=["x"])) / odds(free) == pytest.approx(2 * share, rel=0.2)
    assert odds(fitted(frame, negative=["x"])) / odds(free) < 0.2


def test_data_that_pull_against_a_sign_are_named(tmp_path):
    fit = fitted(table(0.5), rded.DelayModel(max_lag=0), negative=["x"])
    assert "sign" in failed(fit) and "pull against the sign of 'x'" in str(fit)
    assert fit.response()["upper"].iloc[-1] <= 0
    fit.write_report(tmp_path / "report.html")
    assert "What was known beforehand" in (tmp_path / "report.html").read_text()


def test_a_prior_holds_at_its_step_through_the_own_past_and_in_forecasts_and_scores(tmp_path):
    frame, model = table(0.5, carried=0.5), rded.DelayModel(max_lag=3, history=2)
    free, held = (fitted(frame, model, prior={"x": p}) for p in ((1.0, 5.0), (0.2, 0.01)))
    held.save(tmp_path / "fit.nc")
    held = rded.load(tmp_path / "fit.nc")
    assert draws(free, 3).mean() == pytest.approx(0.94, abs=0.25)
    assert draws(held, 3).mean() == pytest.approx(0.2, abs=0.03) and draws(held, 3).std() < 0.03
    impulse = held.impulse_response(horizon=3, sustained=True)
    assert impulse["mean"].iloc[-1] == pytest.approx(0.2, abs=0.1)
    assert held.loo(refit=False).elpd < free.loo(refit=False).elpd - 3


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--positive", "w"], "'w'"),
        (["--prior", "w=1,1", "--max-lag", "2"], "'w'"),
        (["--prior", "x=1,0", "--max-lag", "2"], "'x' needs a finite mean and an SD above zero"),
        (["--prior", "x=1", "--max-lag", "2"], "DRIVER=MEAN,SD"),
        (["--prior", "x=1,1"], "--max-lag"),
        (["--prior", "x=1,1", "--negative", "x", "--max-lag", "2"], "'x' is to be negative"),
        (["--positive", "x", "--negative", "x"], "'x' is both"),
    ],
)
def test_a_belief_that_cannot_be_held_is_refused_by_name(flags, message, tmp_path, capsys):
    table(0.5).to_csv(tmp_path / "t.csv", index=False)
    columns = ["--unit", "unit", "--time", "time", "--response", "y"]
    assert main(["fit", str(tmp_path / "t.csv"), *columns, *flags, "--out", str(tmp_path / "o")])
    assert message in capsys.readouterr().err
