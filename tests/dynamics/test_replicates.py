import warnings
from dataclasses import replace

import numpy as np
import pytest

from bayes_rded import DelayModel, Drift, FitWarning, InputError, simulate
from bayes_rded.dynamics.replicates import posterior_predictive, prior_predictive
from bayes_rded.model.design import Design
from bayes_rded.model.inputs import Inputs
from bayes_rded.model.parts.noise import draw_noise


def observed(fit):
    return np.diff(fit.panel.response)[:, fit.equation.window]


@pytest.mark.parametrize("past", ["observed", "simulated"])
def test_replicates_cover_the_observed_increments(paper_fit, past):
    replicates = posterior_predictive(paper_fit, seed=1, past=past)
    assert replicates.dims == ("draw", "unit", "time")
    assert list(replicates.time.to_index()) == list(paper_fit.times)
    lower, upper = np.quantile(replicates, [0.05, 0.95], axis=0)
    assert 0.85 < np.mean((lower < observed(paper_fit)) & (observed(paper_fit) < upper)) < 0.96
    assert replicates.equals(posterior_predictive(paper_fit, seed=1, past=past))


@pytest.mark.parametrize("past", ["observed", "simulated"])
def test_replicates_of_units_that_differ_keep_each_unit_s_baseline(past):
    """Without autocorrelation, which could hold a part of each baseline and is drawn afresh."""
    model = DelayModel(max_lag=1, history=1, drift=Drift(autocorrelation=False))
    panel = simulate(model, units=15, times=40, covariates=0, seed=3).panel
    with warnings.catch_warnings(action="ignore", category=FitWarning):
        fit = model.fit(panel, draws=60, tune=60, chains=1, seed=1, progress=False)
    replicates = posterior_predictive(fit, draws=50, seed=1, past=past).to_numpy()
    assert np.corrcoef(replicates.mean(axis=(0, 2)), observed(fit).mean(axis=1))[0, 1] > 0.97
    assert replicates.std(axis=2).mean() == pytest.approx(observed(fit).std(axis=1).mean(), rel=0.1)


def test_a_simulated_path_solves_the_equation_on_its_own_past(paper_fit):
    increments = posterior_predictive(paper_fit, draws=1, seed=3, past="simulated").to_numpy()[0]
    equation, draw = paper_fit.equation, paper_fit.draws[0, 0]
    response, first = paper_fit.panel.response.copy(), equation.first
    response[:, first + 1 :] = response[:, [first]] + increments.cumsum(axis=1)
    design = Design.build(
        equation, Inputs(replace(paper_fit.panel, response=response), equation.family)
    )
    np.testing.assert_allclose(
        design.residual(draw) / design.noise_scale(draw),
        draw_noise(design, draw, np.random.default_rng(3)),
        atol=1e-8,
    )


def test_explosive_paths_are_reported_and_kept(paper_fit):
    draws = paper_fit.draws.copy()
    draws.coefficient[:, :, 1, 0] += 50
    with pytest.warns(FitWarning, match="5 of 5 replicates explode"):
        paths = posterior_predictive(replace(paper_fit, draws=draws), draws=5, past="simulated")
    assert abs(paths).max() > 1e4


def test_the_prior_is_wider_than_the_data_and_skips_missing_increments(small_panel, small_fit):
    response = small_panel.response.copy()
    response[0, 20] = np.nan
    panel = replace(small_panel, response=response)
    replicates = prior_predictive(small_fit.model, panel, seed=1).to_numpy()
    missing = np.isnan(np.diff(response))[:, small_fit.equation.window]
    assert missing.sum() == 2 and (np.isnan(replicates) == missing).all()
    lower, upper = np.nanquantile(replicates, [0.05, 0.95])
    assert lower < np.quantile(observed(small_fit), 0.01)
    assert upper > np.quantile(observed(small_fit), 0.99)


def test_bad_options_are_named(small_fit, small_panel):
    with pytest.raises(InputError, match="past"):
        posterior_predictive(small_fit, past="both")
    with pytest.raises(InputError, match="draws"):
        prior_predictive(DelayModel(), small_panel, draws=0)
