"""The default model on the independent simulator's complications, where the paper's fails."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_rded as rded
from bayes_rded.inference.clustered import resample_units
from tests.simulators import rough_truth

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
MODEL = rded.DelayModel(max_lag=10, history=7)
QUICK = {"draws": 80, "tune": 60, "chains": 1, "seed": 1, "progress": False, "robustness": False}


@pytest.fixture(scope="module")
def fitted():
    def fit(world, model=MODEL, draws=80, **options):
        frame, truth = rough_truth(1, world, **options)
        group = "region" if "region" in frame else None
        panel = rded.Panel.from_frame(frame, unit="unit", time="time", response="x", group=group)
        model = replace(model, nonlinear=list(truth.get("shape", ())))
        return model.fit(panel, **QUICK | {"draws": draws}), truth

    return fit


def found(fit):
    rows = fit.drivers().query("probability > 0.5")
    return dict(zip(rows["covariate"], rows["lag"], strict=True))


@pytest.mark.slow
def test_baselines_that_go_with_the_covariates_mislead_only_the_paper_s_model(fitted):
    fit, truth = fitted("levels")
    paper, _ = fitted("levels", replace(rded.DelayModel.from_toml("paper"), max_lag=10, history=7))
    assert found(fit) == truth["lags"] != found(paper)


@pytest.mark.slow
@pytest.mark.study
def test_with_every_complication_the_drivers_and_each_unit_s_effect_are_found(fitted, tmp_path):
    fit, truth = fitted("everything", replace(MODEL, periods=[7]))
    assert found(fit) == truth["lags"]
    own = fit.unit_effects().groupby("term")["mean"]
    for name, apart in truth["unit_effect"].items():
        assert np.std(own.get_group(name) - np.array(apart)) < 0.8 * np.std(apart)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(rded.load(tmp_path / "fit.nc").unit_effects(), fit.unit_effects())
    by_group = fit.loo(groups=True, draws=10, tune=0, cores=1)
    assert by_group.refits == len(by_group.scores) == 5 and "group-out" in str(by_group)
    assert (
        by_group.elpd < fit.loo(refit=False).elpd - 100
    )  # without the others, it misses its shocks


def assert_resampling_keeps_the_fitted_values(fit):
    draws = fit.reported.pooled()[np.zeros(1, int)].in_full()
    before = draws[0].copy()
    resample_units(fit.design, draws, np.random.default_rng(0))
    assert not np.allclose(draws.coefficient[0], before.coefficient)
    assert np.allclose(fit.design.residual(draws[0]), fit.design.residual(before))


@pytest.mark.slow
def test_the_common_effect_is_no_surer_than_the_number_of_units_allows(fitted):
    """The mean of n units' own effects is uncertain by their sd over root n."""
    fit, truth = fitted("slopes", times=50, covariates=12, noise=0.3, draws=300)
    for name, own in truth["unit_effect"].items():
        sd = fit.effect_draws(name).to_numpy().mean(axis=1).std()
        assert 0.9 < sd / (np.std(own) / np.sqrt(len(own))) < 1.2
    assert_resampling_keeps_the_fitted_values(fit)


def test_units_whose_scale_explains_their_effects_still_count_as_a_sample():
    units, times = 24, 50
    effects = np.exp(np.linspace(-0.7, 0.7, units))
    u, noise = np.random.default_rng(1).standard_normal((2, units, times))
    columns = {"u": u.ravel(), "y": (effects[:, None] * (u + 0.5 * noise)).ravel()}
    rows = pd.MultiIndex.from_product([range(units), range(times)], names=["unit", "time"])
    frame = pd.DataFrame(columns, rows).reset_index()
    panel = rded.Panel.from_frame(
        frame, unit="unit", time="time", response="y", response_kind="amount"
    )
    run = {"draws": 300, "chains": 1, "seed": 1, "progress": False, "robustness": False}
    fit = rded.DelayModel(history=1, max_lag=1).fit(panel, **run)
    assert not fit.reported.effect_spread.any()
    sd = fit.effect_draws("u").to_numpy().mean(axis=1).std()
    assert 0.9 < sd / (effects.std() / np.sqrt(units)) < 1.3
    assert_resampling_keeps_the_fitted_values(fit)


@pytest.mark.slow
def test_the_size_of_the_reading_error_is_learnt(fitted):
    fit, _ = fitted("blurred", covariates=2)
    assert fit.drift().set_index("parameter")["mean"]["reading_scale"] == pytest.approx(3, rel=0.15)


def test_a_spread_delay_is_found_with_its_profile_and_its_whole_effect(fitted):
    fit, truth = fitted("spread", covariates=2)
    table, profiles = (
        fit.drivers().set_index("covariate"),
        fit.delays().groupby("covariate")["mean"],
    )
    for name, kernel in truth["kernel"].items():
        assert table["spread_probability"][name] > 0.9
        assert np.abs(profiles.get_group(name) - kernel).sum() < 0.6
        assert table["mean_delay"][name] == pytest.approx(truth["lags"][name], abs=0.7)
        assert table["mean"][name] == pytest.approx(np.mean(truth["beta"][name]), abs=0.3)


@pytest.mark.slow
def test_bent_effects_are_found_and_drive_scenarios(fitted, tmp_path):
    fit, truth = fitted("bent", covariates=3)
    assert found(fit) == truth["lags"]
    for name, shape in truth["shape"].items():
        rows = fit.shapes().query("term == @name")
        learnt = np.interp(np.linspace(-2, 2, 17), rows["value"], rows["mean"])
        assert np.std(learnt - np.mean(truth["beta"][name]) * np.array(shape)) < 0.25
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(rded.load(tmp_path / "fit.nc").shapes(), fit.shapes())
    name = next(iter(truth["shape"]))  # U-shaped: a move either way from 0 has the same sign
    step, zero = truth["lags"][name] + 2, rded.Change(name, multiply=0)
    moves = [
        fit.contrast(step, scenario=replace(zero, add=to), baseline=zero, draws=100)
        for to in (-2, 2, 9)
    ]
    assert all(
        np.sign(move["median"].iloc[-1]) == np.sign(truth["beta"][name][-1]) for move in moves[:2]
    )
    outside = [
        any("outside the range" in note for note in move.attrs["warnings"]) for move in moves
    ]
    assert outside == [False, False, True]


def test_a_driver_that_all_units_share_is_learnt_from_their_common_course_if_named():
    rng = np.random.default_rng(0)
    heat, shocks = rng.normal(size=(2, 120))
    table = pd.MultiIndex.from_product([range(8), range(120)], names=["unit", "time"]).to_frame(
        index=False
    )
    table["heat"] = np.tile(heat, 8)
    table["x"] = np.tile(1.0 * np.roll(heat, 1) + shocks, 8) + rng.normal(0, 0.3, len(table))
    options = {"unit": "unit", "time": "time", "response": "x", "response_kind": "amount"}
    model = rded.DelayModel(max_lag=3, history=1, shared=["heat"])
    row = (
        model.fit(rded.Panel.from_frame(table, **options, shared=["heat"]), **QUICK)
        .drivers()
        .iloc[0]
    )
    assert row["lag"] == 1 and row["lower"] < 1 < row["upper"]
    # The 120 shocks are its noise, not the 960 rows.
    assert row["upper"] - row["lower"] == pytest.approx(2 * 1.645 / 120**0.5, rel=0.35)
    with pytest.raises(rded.InputError, match="shared="):
        model.fit(rded.Panel.from_frame(table, **options))


def test_large_effects_of_the_units_are_found_at_a_lag_where_their_average_is_nothing():
    """A small common effect at another lag must not hold the search there."""
    rng = np.random.default_rng(0)
    u, own = rng.normal(size=(30, 60)), rng.permutation(np.repeat([-2.0, 2.0], 15))
    x = 0.7 * np.roll(u, 6, axis=1) + own[:, None] * np.roll(u, 2, axis=1)
    frame = pd.MultiIndex.from_product([range(30), range(60)], names=["unit", "time"]).to_frame()
    frame = frame.assign(u=u.ravel(), x=(x + rng.normal(size=u.shape)).ravel())
    panel = rded.Panel.from_frame(
        frame, unit="unit", time="time", response="x", response_kind="amount"
    )
    assert found(MODEL.fit(panel, **QUICK, cores=1)) == {"u": 6}  # where the units' mean moves
    fit = replace(MODEL, clustered=False).fit(panel, **QUICK, cores=1)
    assert found(fit) == {"u": 2}
    rows = fit.unit_effects().query("term == 'u'")
    assert np.corrcoef(rows["mean"], own[rows["unit"].astype(int)])[0, 1] > 0.9
