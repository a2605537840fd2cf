"""The response to a lasting rise, against known truths and brute force."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayes_rded as rded
from bayes_rded.model.least_squares import LeastSquares

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
SHAPE, BURN = (30, 70), 20
MODEL = rded.DelayModel(max_lag=5, history=2, drift=rded.Drift(wander=False, factors=0))
RUN = {"draws": 100, "cores": 1, "seed": 1, "progress": False, "robustness": False}
PUSHES = {  # the weights on the driver's lags, and what the outcome carries over of them
    "one lag": ([0, 0, 1], 0),
    "carried on": ([0, 1], 0.7),
    "two humps": ([0.6, 0, 0, 0, 0.8], 0),
    "taken back": ([0, 1, 0, -1], 0),
}


def normals(count, seed=0, units=SHAPE[0]):
    return np.random.default_rng(seed).normal(size=(count, units, SHAPE[1]))


def fitted(model=MODEL, log=(), **columns):
    columns |= dict(zip(("unit", "time"), np.indices(columns["y"].shape), strict=True))
    table = pd.DataFrame({name: values[:, BURN:].ravel() for name, values in columns.items()})
    names = {"unit": "unit", "time": "time", "response": "y", "response_kind": "amount"}
    return model.fit(rded.Panel.from_frame(table, **names, log=log), **RUN)


@cache
def planted(name):
    """The noise is persistent, whether or not the effect is. The sum over lags is good to 0.03."""
    (weights, carried), (u, idle, noise) = PUSHES[name], normals(3, units=120)
    y = lfilter(weights, [1, -carried], u) + lfilter([0.5], [1, -0.7], noise)
    return fitted(y=y, u=u, idle=idle)


def curve(fit, name="u", **options):
    return fit.response(**options).query("covariate == @name").set_index("step")


@pytest.mark.parametrize("name", PUSHES)
def test_the_response_and_its_end_are_found_whatever_the_shape(name):
    fit, (weights, carried) = planted(name), PUSHES[name]
    truth = lfilter(weights, [1, -carried], np.ones(200))
    found, row = curve(fit, horizon=10), fit.drivers().set_index("covariate").loc["u"]
    np.testing.assert_allclose(found["mean"], np.append([0, 0, 0], truth[:11]), 0.08, 0.08)
    assert row["long_run"] == pytest.approx(truth[-1], rel=0.15, abs=0.15)
    assert row["long_run"] == pytest.approx(curve(fit, horizon=60)["mean"][60], rel=0.03, abs=0.01)
    assert (row["spread_probability"] > 0.5) == (np.count_nonzero(weights) > 1)


def test_the_table_has_every_candidate_and_does_not_depend_on_the_horizon():
    fit = planted("one lag")
    table, longer = fit.response(), fit.response(30)
    assert table.columns.tolist() == ["covariate", "step", "mean", "lower", "upper"]
    assert table["step"].tolist() == [*range(-3, 6)] * 2
    assert not table.query("step == -1")[["mean", "lower", "upper"]].to_numpy().any()
    pd.testing.assert_frame_equal(table, longer.query("step <= 5").reset_index(drop=True))
    half = curve(fit, level=0.5)
    assert half["upper"][5] - half["lower"][5] < 0.6 * np.ptp(curve(fit).loc[5, ["lower", "upper"]])


def test_an_improbable_candidate_has_a_band_as_if_it_were_in():
    fit = planted("one lag")
    assert fit.inclusion().set_index("covariate")["probability"]["idle"] < 0.1
    last = curve(fit, "idle").loc[5]
    assert -0.2 < last["lower"] < last["upper"] < 0.2 and last["upper"] - last["lower"] > 0.02


@pytest.mark.parametrize("lead", [1, 2])
def test_steps_before_the_rise_show_what_was_anticipated(lead):
    u, noise = normals(2)
    found = curve(fitted(y=u + 0.5 * np.roll(u, -lead, axis=1) + 0.5 * noise, u=u))
    np.testing.assert_allclose(found["mean"][[-3, -2]], [-0.5, -0.5 * (lead == 1)], atol=0.08)


def test_a_constant_forced_effect_has_the_sustained_impulse_response():
    u, noise = normals(2)
    model = replace(MODEL, covariates={"u": rded.Delay(forced=True)})
    fit = fitted(model, y=lfilter([0, 1], [1, -0.5], u + 0.3 * noise), u=u)
    dated = fit.impulse_response(5, time=40, sustained=True).query("term == 'u'")
    np.testing.assert_allclose(curve(fit).loc[0:, "mean"], dated["mean"], atol=0.03)


def test_an_effect_that_grows_with_the_scale_is_the_mean_over_the_units():
    u, noise = normals(2)
    size = np.geomspace(0.1, 10, len(u))[:, None]
    fit = fitted(y=size * (u + noise), u=u)
    assert curve(fit)["mean"][0] == pytest.approx(size.mean(), rel=0.15)  # the median is 1


def test_a_band_is_as_wide_as_leaving_out_each_unit_says():
    u, noise, own = normals(3)
    y = (1 + 0.5 * own[:, :1]) * u + 0.5 * noise
    drift = replace(MODEL.drift, unit_effects=False, unit_scale=False)
    model = replace(MODEL, drift=drift, covariates={"u": rded.Delay(lag=0, forced=True)})

    def slope(kept):
        outcome, column = (values[kept, BURN + 5 :].T for values in (y, u))
        method = LeastSquares(np.ones_like(outcome), np.arange(kept.sum()))
        return method.together(outcome, column[None])[0][0]

    error = np.std([slope(kept) for kept in ~np.eye(len(u), dtype=bool)]) * np.sqrt(len(u) - 1)
    bands = (curve(fitted(replace(model, clustered=c), y=y, u=u)).loc[0] for c in (True, False))
    ours, unadjusted = (band["upper"] - band["lower"] for band in bands)
    assert ours == pytest.approx(2 * 1.645 * error, rel=0.25) and unadjusted < ours / 2


def test_a_long_run_that_is_not_settled_gives_way_to_the_last_step_that_is():
    u, noise = normals(2)
    fit = fitted(y=lfilter([1], [1, -1], u + noise), u=u)
    assert fit.drivers()[["long_run", "long_run_lower", "long_run_upper"]].isna().all(axis=None)
    [said] = (warning for warning in fit.warnings if "do not settle a long run" in warning)
    step = int(said.partition("is step ")[2].partition(",")[0])
    assert step > 5 and f"is {curve(fit, horizon=step)['mean'][step]:.3g} " in said


def test_a_logged_amount_has_one_fit_in_dollars_and_in_cents():
    u, noise, size = normals(3)
    dollars = np.exp(size[:, :1] + 0.2 * u + 0.1 * np.exp(-size[:, :1] / 2) * noise)
    first, second = (fitted(y=scale * dollars, u=u, log="y") for scale in (1, 100))
    for table in (rded.Fit.response, rded.Fit.drift):
        np.testing.assert_allclose(table(first)["mean"], table(second)["mean"], 0.02, 1e-3)


@pytest.mark.parametrize("horizon", [-1, 1.5, "3"])
def test_a_bad_horizon_is_named(horizon):
    with pytest.raises(rded.InputError, match="horizon"):
        planted("one lag").response(horizon)


def test_a_driver_that_acts_both_ways_is_found_although_its_mean_is_in_doubt():
    u, idle, noise = normals(3)
    fit = fitted(y=np.resize([1, 1, 1, -1, -1], (len(u), 1)) * u + noise, u=u, idle=idle)
    found, last = fit.inclusion().set_index("covariate")["probability"], curve(fit).loc[5]
    assert found["u"] > 0.9 > 0.1 > found["idle"] and last["lower"] < 0 < 0.2 < last["upper"]
