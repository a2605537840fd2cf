import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from bayes_rded import FitWarning, InputError, Panel, replication
from tests.simulators import known_truth

QUICK = {"max_lag": 3, "history": 3, "end": 20}


def as_panel(table):
    return Panel.from_frame(table, unit="unit", time="time", response="x")


@pytest.fixture(scope="module")
def small():
    return as_panel(known_truth(1, units=12, times=20, covariates=3, active=1)[0])


def test_the_study_matches_r(shared):
    table = pd.read_csv(shared / "data/covid/panel.csv")
    panel = Panel.from_frame(table, unit="state", time="date", response="cases_per_million")
    window = {"start": "2020-04-05", "end": "2020-08-12"}
    expected = json.loads((shared / "reference/procedure.json").read_text())
    result = replication.run(panel, **window)
    errors = pd.read_csv(shared / "reference/single_predictor_errors.csv")
    errors = errors.pivot(index="covariate", columns="lag", values="loo_error")
    assert_allclose(result.lag_errors.loc[errors.index], errors, 1e-6)
    assert result.initial_lags == expected["initial_lags"]
    assert result.selection_share.to_dict() == pytest.approx(expected["selection_share"], abs=0.05)
    lags = expected["lags_of_published_covariates"]
    four = replication.run(panel.select_covariates(lags), keep=lags, **window)
    assert four.lags == lags
    for name in ("delay", "no_delay", "history_only"):
        key = "published_covariates" if name == "delay" else name
        assert four.loo_error[name] == pytest.approx(expected[f"loo_error_{key}"], rel=0.02)


def test_true_drivers_get_the_most_votes():
    table, truth = known_truth(1, times=50, covariates=6, active=2, noise=0.5)
    result = replication.run(as_panel(table), threshold="loo")
    assert set(result.selection_share.nlargest(2).index) == set(truth["lags"])
    assert set(truth["lags"]) <= set(result.selected)


def test_prediction_aligns_by_time_and_equals_the_left_out_fit(small):
    options = QUICK | {"keep": ["u00", "u01"]}
    fits = replication.run(small, **options).fits()
    result = replication.run(small.select_units(small.units[1:]), **options)
    unseen = small.select_units(small.units[:1])
    predicted, columns = result.predict(unseen), ["time", "derivative", "no_delay"]
    assert_allclose(predicted[columns], fits[fits.unit == small.units[0]][columns])
    later = result.predict(as_panel(unseen.to_frame().query("time >= 5")))
    assert_allclose(later.iloc[-1, 1:].astype(float), predicted.iloc[-1, 1:].astype(float))
    own = result.predict(result.panel)
    assert_allclose((own.derivative - own.delay).groupby(own.time).mean(), 0, atol=1e-8)


@pytest.mark.parametrize("scale", [1e-30, 1e30])
def test_units_of_measurement_do_not_matter(small, scale):
    scaled = replace(small, response=small.response * scale, covariates=small.covariates / scale)
    plain, result = replication.run(small, **QUICK), replication.run(scaled, **QUICK)
    assert result.lags == plain.lags
    assert_allclose(result.selection_share, plain.selection_share)
    assert result.loo_error["delay"] / scale**2 == pytest.approx(plain.loo_error["delay"])


def test_gaps_in_the_response_are_left_out_and_counted(small):
    response = small.response.copy()
    response[0, 6], response[:, 14] = np.nan, np.nan
    with pytest.warns(FitWarning, match="Left out 4 "):
        result = replication.run(replace(small, response=response), bandwidth="loo", **QUICK)
    assert result.fits().residual.isna().sum() == 4
    assert set(result.effects().dropna().time) == {*range(3, 14), 18, 19, 20}


def test_more_covariates_than_units_are_cut_to_what_fits():
    panel = as_panel(known_truth(2, units=5, times=10)[0])
    with pytest.warns(FitWarning, match="support only 2"):
        assert len(replication.run(panel, threshold=0, **QUICK).selected) == 2
    with pytest.raises(InputError, match="--keep"):
        replication.run(panel, keep=panel.covariate_names, **QUICK)


def test_with_nothing_to_select_the_model_is_history_alone(small):
    for panel in (small.select_covariates([]), replace(small, response=0 * small.response + 3)):
        result = replication.run(panel, **QUICK)
        assert result.selected == []
        predicted = result.predict(panel)
        assert_allclose(predicted.delay, predicted.history_only, equal_nan=False)


@pytest.mark.parametrize("option", [{"threshold": 2}, {"bandwidth": "x"}, {"history": -1}])
def test_bad_settings_are_named(small, option):
    with pytest.raises(InputError, match=f"--{next(iter(option))}"):
        replication.run(small, **option)


def test_too_few_units_are_refused(small):
    with pytest.raises(InputError, match="Add units"):
        replication.run(small.select_units(small.units[:3]))
