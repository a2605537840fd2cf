from dataclasses import replace

import numpy as np
import pytest

from bayes_rded import Delay, DelayModel, Drift
from bayes_rded.inference.settings import Sample
from bayes_rded.posterior.bands import summarise
from bayes_rded.posterior.convergence.diagnostics import diagnose
from bayes_rded.posterior.convergence.rhat import judge_chains


def test_the_tables_find_the_driver_its_lag_and_its_size(small_fit, small_truth):
    assert small_fit.inclusion().set_index("covariate")["probability"].round().tolist() == [1, 0, 0]
    lags = small_fit.lags().set_index(["covariate", "lag"])["probability"]
    np.testing.assert_allclose(lags.groupby("covariate").sum(), 1)
    assert lags["u0", 2] > 0.99
    effect = small_fit.effects().query("term == 'u0'")
    np.testing.assert_allclose(effect["mean"], small_truth["beta"]["u0"], atol=0.3)
    assert (effect["probability_positive"] == 1).all()


@pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
def test_the_reported_equation_rebuilds_the_fitted_growth_from_raw_data(small_panel):
    panel = replace(small_panel, covariates=small_panel.covariates + 100)
    covariates = {
        "u0": Delay(lag=2),
        "u1": Delay(kind="distributed", min_lag=1, forced=True),
        "u2": Delay(kind="none"),
    }
    alike = {"rebound": False, "drift": Drift(unit_effects=False)}
    model = DelayModel(max_lag=4, history=3, covariates=covariates, periods=[7], **alike)
    fit = model.fit(panel, draws=10, tune=10, chains=1, seed=1, progress=False)
    series = {"x": panel.response, "u0": panel.covariates[0], "u1": panel.covariates[1]}
    times, effects = np.arange(4, 44), fit.effects().groupby("term")["mean"]
    rebuilt = effects.get_group("intercept").to_numpy() + fit.shocks()["mean"].to_numpy()
    rebuilt = rebuilt + effects.get_group("u0").to_numpy() * series["u0"][:, times - 2]
    for (term, lag), weights in fit.history_surface().groupby(["term", "lag"])["mean"]:
        rebuilt += weights.to_numpy() * series[term][:, times - lag]
    drift = fit.residuals()["residual"].to_numpy().reshape(12, -1)
    observed = np.diff(panel.response)[:, times]
    np.testing.assert_allclose(rebuilt, observed - drift, atol=1e-8)


def test_a_cumulative_effect_is_the_surface_summed_over_lags(small_fit):
    summed = small_fit.history_surface().groupby("time")["mean"].sum()
    np.testing.assert_allclose(small_fit.cumulative_effects()["mean"], summed, atol=1e-12)


def test_a_simultaneous_band_holds_fresh_curves_whole():
    curves = np.random.default_rng(0).normal(size=(24_000, 30)).cumsum(axis=1)

    def whole(band):
        return ((curves[4000:] > band["lower"]) & (curves[4000:] < band["upper"])).all(1).mean()

    assert whole(summarise(curves[:4000], 0.9, simultaneous=True)) == pytest.approx(0.9, abs=0.02)
    assert whole(summarise(curves[:4000], 0.9)) < 0.7


def test_diagnostics_cover_effects_surface_lags_and_inclusion(small_fit):
    kinds = set(small_fit.diagnostics["quantity"].str.split().str[0])
    assert kinds >= {"effect", "surface", "lag", "inclusion", "intercept"}


def test_chains_stuck_at_different_lags_are_caught(small_fit):
    draws, index = small_fit.draws.copy(), small_fit.equation.drivers[0]
    draws.option[0, :, index] = 3
    table = diagnose(
        small_fit.equation, small_fit.panel.grid, Sample(draws, small_fit.tables, 0, True)
    )
    converged, verdict = judge_chains(table, chains=2, divergences=0)
    assert not converged
    assert "lag of u0" in verdict


def test_diagnostics_name_the_panels_own_times(small_fit):
    ends = {f"effect of u0 at time {time.date()}" for time in small_fit.times[[0, -1]]}
    assert ends <= set(small_fit.diagnostics["quantity"])


def test_the_intercept_and_shocks_do_not_hang_on_rounding_in_the_basis(small_fit):
    basis = small_fit.equation.basis
    rounding = 1e-15 * np.random.default_rng(0).normal(size=basis.values.shape)
    nudged = replace(small_fit.equation, basis=replace(basis, values=basis.values + rounding))
    for table in ("effects", "shocks"):
        tables = [getattr(fit, table)() for fit in (small_fit, replace(small_fit, equation=nudged))]
        np.testing.assert_allclose(tables[0]["mean"], tables[1]["mean"], atol=1e-9)
