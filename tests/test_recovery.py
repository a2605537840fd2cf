"""Each model finds the truth in data simulated from itself."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from bayes_rded import Delay, DelayModel, simulate

# Chains this short are enough to find the truth, but not to be called converged.
pytestmark = [
    pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning"),
]

SMALL = replace(DelayModel.from_toml("paper"), max_lag=4, history=3, basis_size=8, lag_basis_size=4)
FAMILY = ("hybrid", "discrete", "distributed", "no-delay", "history-only")


def fitted(model, panel, draws=150, engine="laplace"):
    options = {
        "tune": 64,
        "chains": 1,
        "cores": 1,
        "seed": 0,
        "progress": False,
        "robustness": False,
    }
    return model.fit(panel, engine=engine, draws=draws, **options)


def recover(model, seed, **options):
    truth = simulate(model, units=40, times=40, covariates=4, noise=0.5, seed=seed, **options)
    # One inactive covariate has a probability of 0.46, which takes a long exact chain to tell.
    fit = fitted(model, truth.panel, 600, "collapsed")
    assert list(fit.times[[0, -1]]) == [truth.start, truth.end]

    found = fit.inclusion().query("probability > 0.5")
    assert set(found.covariate) == set(truth.inclusion.query("truth").covariate)
    lags = fit.lags().merge(truth.lags).query("lag == truth")
    assert len(lags) == len(truth.lags) and (lags.probability > 0.9).all()

    tables = [(fit.effects(), truth.effects), (fit.history_surface(), truth.history_surface)]
    rows = pd.concat([table.merge(true) for table, true in tables if len(true)])
    assert len(rows) == len(truth.effects) + len(truth.history_surface)
    active = rows[rows.truth != 0]
    for term, part in active.groupby("term"):
        error = np.linalg.norm(part["mean"] - part.truth) / np.linalg.norm(part.truth)
        own_surface = term == "response" and model.own_past == "distributed"
        assert error < (0.75 if own_surface else 0.25), term  # nearly collinear in its lags
    return fit, truth, active.truth.between(active.lower, active.upper).mean()


@cache
def recover_shipped(name, smooth):
    shipped = DelayModel.from_toml(name)
    model = replace(SMALL, own_past=shipped.own_past, drivers=shipped.drivers, smooth=smooth)
    return recover(model, seed=FAMILY.index(name))


@pytest.mark.slow
@pytest.mark.study
@pytest.mark.parametrize("smooth", ["gp", "spline"])
@pytest.mark.parametrize("name", FAMILY)
def test_each_model_recovers_itself(name, smooth):
    recover_shipped(name, smooth)


@pytest.mark.slow
@pytest.mark.study
@pytest.mark.parametrize("smooth", ["gp", "spline"])
def test_bands_cover_the_truth_over_the_family(smooth):
    """A curve's errors move together, so one panel says little about coverage."""
    assert 0.8 < np.mean([recover_shipped(name, smooth)[2] for name in FAMILY]) < 0.98


@pytest.mark.slow
@pytest.mark.study
def test_the_horseshoe_selects_the_active_covariates():
    recover(replace(SMALL, sparsity="horseshoe"), seed=5)


@pytest.mark.slow
@pytest.mark.study
def test_a_mixed_model_recovers_each_kind_of_term():
    covariates = {
        "spread": Delay(kind="distributed", min_lag=1),
        "now": Delay(kind="instant", forced=True),
        "late": Delay(min_lag=5, max_lag=8),
    }
    recover(replace(SMALL, covariates=covariates), seed=6, active=3)


@pytest.mark.slow
@pytest.mark.study
def test_a_weekly_cycle_goes_to_the_intercept_and_not_to_the_shocks():
    """Only the weekly part is judged: the intercept and lasting shocks trade their slow parts."""
    fit, truth, _ = recover(replace(SMALL, periods=[7]), seed=7)
    unaware = fitted(SMALL, truth.panel)
    week = np.exp(2j * np.pi * np.arange(len(fit.times)) / 7)
    errors = [one.shocks()["mean"] - truth.shocks.truth for one in (fit, unaware)]
    left, whole = (abs(week @ (error - error.mean())) for error in errors)
    assert left < whole / 10


@pytest.mark.slow
@pytest.mark.study
def test_a_lag_prior_reweights_what_the_data_leave_open():
    weights = np.array([1, 1, 8, 1, 1])
    flat = replace(SMALL, covariates={"ad": Delay(forced=True)})
    informed = replace(SMALL, covariates={"ad": Delay(forced=True, lag_prior=weights)})
    panel = simulate(informed, units=6, times=15, covariates=1, noise=15, seed=8).panel
    before, after = (fitted(model, panel, 1000).lags().probability for model in (flat, informed))
    assert before.max() < 0.6
    np.testing.assert_allclose(after, before * weights / (before @ weights), atol=0.05)


@pytest.mark.slow
@pytest.mark.study
def test_a_lag_prior_gives_way_to_clear_data():
    truth = simulate(
        replace(SMALL, covariates={"ad": Delay(lag=4)}), covariates=1, times=30, seed=9
    )
    model = replace(SMALL, covariates={"ad": Delay(lag_prior=[100, 1, 1, 1, 1])})
    assert fitted(model, truth.panel).lags().probability[4] > 0.99


@pytest.mark.parametrize("seed", [10, 11])
def test_the_default_model_and_engine_recover_their_own_drivers(seed):
    model = DelayModel(max_lag=4, history=3)
    truth = simulate(model, units=24, times=40, covariates=4, noise=0.5, seed=seed)
    fit = model.fit(truth.panel, cores=1, seed=0, progress=False, robustness=False)
    active = set(truth.inclusion.query("truth").covariate)
    assert set(fit.inclusion().query("probability > 0.5").covariate) == active
    rows = fit.effects().merge(truth.effects).query("term in @active")
    assert np.linalg.norm(rows["mean"] - rows.truth) < 0.25 * np.linalg.norm(rows.truth)
