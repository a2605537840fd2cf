from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bayes_rded.api.model import DelayModel
from bayes_rded.dynamics.simulator.panels import simulate
from bayes_rded.errors import InputError
from bayes_rded.model.spec import Delay

PLAIN = DelayModel.from_toml("paper").drift
MODELS = {
    "hybrid": DelayModel(),
    "discrete": DelayModel(own_past="discrete"),
    "distributed": DelayModel(drivers="distributed"),
    "no-delay": DelayModel(own_past="instant", drivers="instant"),
    "history-only": DelayModel(drivers="none"),
    "mixed": DelayModel(
        own_past="none",
        periods=[7],
        covariates={"rain": Delay(kind="distributed", min_lag=2, max_lag=30), "ad": Delay(lag=3)},
    ),
}


def unexplained(truth):
    """Growth less everything in the truth's tables, row by row: unit x time."""
    panel = truth.panel
    series = dict(zip(panel.covariate_names, panel.covariates, strict=True))
    series["response"] = panel.response
    lags = dict(truth.lags.to_numpy())
    rest = np.diff(panel.response)
    for term, time, value in truth.effects.to_numpy():
        rest[:, time] -= value * (
            series[term][:, time - lags.get(term, 0)] if term in series else 1
        )
    for term, time, lag, value in truth.history_surface.to_numpy():
        rest[:, time] -= value * series[term][:, time - lag]
    return rest[:, truth.start : truth.end + 1] - truth.shocks.truth.to_numpy()


@pytest.mark.parametrize("name", MODELS)
def test_without_noise_the_truth_explains_all_growth(name):
    truth = simulate(MODELS[name], units=3, times=20, covariates=3, noise=0, seed=1)
    assert np.abs(unexplained(truth)).max() < 1e-10
    assert truth.inclusion.truth.sum() == (0 if name == "history-only" else 2)


@pytest.mark.parametrize("name", MODELS)
def test_long_series_do_not_explode(name):
    for seed in range(3):
        truth = simulate(MODELS[name], units=2, times=800, covariates=2, seed=seed)
        assert np.abs(np.diff(truth.panel.response)).max() < 60


@pytest.mark.parametrize("correlated", [True, False])
def test_the_drift_has_the_size_and_dependence_asked_for(correlated):
    drift = replace(PLAIN, autocorrelation=correlated, unit_scale=False, time_scale=False)
    rest = unexplained(simulate(DelayModel(drift=drift), units=400, noise=3, seed=2))
    assert rest.std() == pytest.approx(3, rel=0.04)
    assert np.mean(rest[:, 1:] * rest[:, :-1]) / 9 == pytest.approx(0.5 * correlated, abs=0.04)


def test_a_seed_fixes_the_panel():
    first, again, other = (simulate(seed=seed).panel.to_frame() for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)


def test_lags_follow_the_prior_and_forced_covariates_are_active():
    model = DelayModel(covariates={"ad": Delay(min_lag=2, lag_prior=[1, 0, 1], forced=True)})
    truths = [simulate(model, units=2, times=5, active=1, seed=seed) for seed in range(12)]
    assert {tuple(t.lags.to_numpy().ravel()) for t in truths} == {("ad", 2), ("ad", 4)}


def test_covariates_and_the_active_ones_can_be_named():
    truth = simulate(covariates=["rain", "price"], active=["price"], seed=1)
    assert dict(truth.inclusion.to_numpy()) == {"rain": False, "price": True}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "hybrid"}, "from_toml"),
        ({"units": 0}, "units"),
        ({"noise": -1}, "noise"),
        ({"covariates": 2.5}, "covariates"),
        ({"covariates": ["time"]}, "distinct"),
        ({"active": 7}, "from 0 to 6"),
        ({"active": ["u9"]}, "u9"),
        ({"model": MODELS["history-only"], "active": 1}, "from 0 to 0"),
        ({"model": MODELS["mixed"], "covariates": ["rain"]}, "'ad'"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(InputError, match=message):
        simulate(**options)


def test_units_differ_as_the_truth_says():
    drift = replace(PLAIN, baseline=True, unit_effects=True, shocks=False)
    truth = simulate(DelayModel(drift=drift), units=20, times=2000, covariates=1, seed=4)
    rest, own = unexplained(truth), truth.unit_effects.pivot(index="unit", columns="term")["truth"]
    lagged = truth.panel.covariates[0][
        :, np.arange(truth.start, truth.end + 1) - truth.lags.truth[0]
    ]
    found = np.array([np.polyfit(u, z, 1) for u, z in zip(lagged, rest, strict=True)])
    np.testing.assert_allclose(found, own[["u1", "intercept"]], atol=0.2)
    assert np.corrcoef(found[:, 0], own["u1"])[0, 1] > 0.9


def test_units_of_a_group_move_together():
    truth = simulate(
        DelayModel(drift=replace(PLAIN, group_shocks=True)), units=4, times=3000, groups=2, seed=5
    )
    together = np.corrcoef(unexplained(truth))
    assert truth.panel.groups == ("group1", "group2", "group1", "group2")
    assert together[0, 2] > 0.15 > 0.08 > abs(together[0, 1])
