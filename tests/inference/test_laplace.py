"""The default engine against the exact sampler, and its verdict."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bayes_rded import DelayModel, load
from bayes_rded.compiling import import_arviz
from bayes_rded.inference import laplace
from bayes_rded.inference.settings import Origins
from bayes_rded.posterior.convergence.batch_means import Batches
from bayes_rded.posterior.convergence.diagnostics import unsettled_delays

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
MODEL = DelayModel(max_lag=4, history=3, clustered=False)  # the model's own posterior
RUN = {"cores": 1, "seed": 1, "progress": False, "robustness": False}


@pytest.mark.parametrize("kind", ["heavy tails", "count"])
@pytest.mark.slow
def test_it_agrees_with_the_exact_sampler(small_panel, kind):
    rng, driver = np.random.default_rng(3), np.roll(small_panel.covariates[0], 2, axis=1)
    response = 0.5 * driver + rng.standard_t(3, driver.shape)
    if kind == "count":
        response = 1.0 * rng.negative_binomial(5, 5 / (5 + np.exp(0.5 + 0.4 * driver)))
    panel = replace(
        small_panel, response=response, response_kind=kind if kind == "count" else "amount"
    )
    model = replace(MODEL, spread=False)  # one chain passes between shapes too seldom to judge by
    quick = model.fit(panel, **RUN)
    exact = model.fit(panel, engine="collapsed", chains=1, draws=500, **RUN)
    assert quick.converged and quick.summary()["engine"] == "laplace"
    np.testing.assert_allclose(*(f.inclusion()["probability"] for f in (quick, exact)), atol=0.15)
    ours, theirs = (fit.effect_draws("u0").to_numpy() for fit in (quick, exact))
    assert np.mean(np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) / theirs.std(axis=0)) < 0.3
    assert 0.85 < ours.std(axis=0).mean() / theirs.std(axis=0).mean() < 1.2


def doubts(fit, mode, inclusion):
    """Of the fit's draws, were they from these modes, with this inclusion of `u1`."""
    shape = fit.draws.log_scale.shape
    chain, half = np.divmod(np.arange(np.prod(shape)).reshape(shape) % 8, 2)
    chances = np.zeros((*shape, len(fit.equation.terms)))
    chances[..., fit.equation.drivers[1]] = inclusion(chain)
    batches = Batches.of(Origins(mode(chain), chain, half, chances))
    return " ".join(batches.doubts(fit.equation, fit.draws.pooled())[0])


@pytest.mark.parametrize(
    ("steps", "switch", "least", "most"),
    [(20, 0.5, 0, 0.05), (320, 0.5, 0, 0.05), (20, 0.02, 0.85, 1), (320, 0.01, 0.85, 1)],
)
def test_a_delay_that_seldom_changes_is_warned_of(steps, switch, least, most):
    """Four chains that pass between two equally likely lags, with this chance at each step."""
    rng, (chain, step) = np.random.default_rng(0), np.divmod(np.arange(4 * steps), steps)
    batches, warned = Batches(0 * chain, chain, 2 * chain + 2 * step // steps, np.empty(0)), []
    for _ in range(200):
        lags = (rng.integers(2, size=(4, 1)) + (rng.random((4, steps)) < switch).cumsum(axis=1)) % 2
        share = max(lags.mean(), 1 - lags.mean())
        drivers = pd.DataFrame({"covariate": ["u"], "probability": 1.0, "lag_probability": share})
        size = batches.rhat_and_ess(1.0 * lags.ravel())[1]
        sizes = pd.DataFrame({"quantity": ["lag of u"], "ess_bulk": size})
        if share < 0.95:
            warned.append(bool(list(unsettled_delays(drivers, sizes, max(4, steps // 8)))))
    assert least <= np.mean(warned) <= most


def test_chains_that_differ_have_not_settled_and_modes_that_differ_disagree(small_fit):
    def split(chain):
        return 1 * (chain > 1)

    assert not doubts(small_fit, split, lambda chain: 0.3)
    assert "inclusion of u1 has not settled" in doubts(small_fit, np.zeros_like, split)
    assert "disagree about the inclusion of u1" in doubts(small_fit, split, split)


@pytest.mark.slow
def test_a_doubt_names_the_exact_sampler_and_is_saved(small_panel, tmp_path, monkeypatch):
    monkeypatch.setattr(laplace, "_MISFIT", 1e-6)
    MODEL.fit(small_panel, draws=25, **RUN).save(tmp_path / "fit.nc")
    fit = load(tmp_path / "fit.nc")
    assert not fit.converged and "too far from normal" in fit.verdict
    assert 'engine="collapsed"' in fit.verdict


def test_arviz_gets_a_likelihood_for_each_draw(paper_fit):
    many = replace(paper_fit, draws=paper_fit.draws[:, np.arange(1500) % 300])
    assert many.idata.log_likelihood.sizes["draw"] == many.idata.posterior.sizes["draw"] == 1500


def test_arviz_does_not_take_draws_that_share_their_noise_for_independent_ones(paper_fit):
    draws = paper_fit.idata.posterior["autocorrelation"].to_numpy()
    assert import_arviz().ess(draws) < 1.5 * len(np.unique(draws)) < draws.size
