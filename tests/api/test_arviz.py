"""ArviZ's own functions, of either generation, on `fit.idata`."""

import pickle
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest

from bayes_rded import compare
from bayes_rded.posterior.arviz import groups as arviz_data
from bayes_rded.posterior.arviz.versions import import_arviz, pointwise
from tests.conftest import every

az = import_arviz()
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(scope="module")
def fits(small_fit, paper_fit):
    return {name: every(8, fit) for name, fit in (("a", small_fit), ("b", paper_fit))}


def test_effects_are_labelled_and_in_the_data_s_units(small_fit):
    effect, table = small_fit.idata.posterior["effect"], small_fit.effects()
    for term, rows in table.groupby("term"):
        found = effect.sel(term=term, time=rows["time"].to_numpy()).mean(["chain", "draw"])
        np.testing.assert_allclose(found, rows["mean"], atol=1e-9)


def test_loo_and_compare_agree_with_ours(fits):
    theirs, ours = az.loo(fits["a"].idata, pointwise=True), fits["a"].loo(refit=False)
    assert np.abs(pointwise(theirs) - ours.table["elpd"]).mean() < 1  # only ours integrates
    converted = ours.to_arviz()
    np.testing.assert_allclose(pointwise(converted), ours.table["elpd"])
    np.testing.assert_allclose(converted.pareto_k, ours.table["pareto_k"])
    table = az.compare({name: fit.idata for name, fit in fits.items()})
    assert sorted(table.index) == ["a", "b"]
    results = {"a": ours, "b": fits["b"].loo(refit=False)}
    table = az.compare({name: result.to_arviz() for name, result in results.items()})
    np.testing.assert_allclose(table["weight"], compare(results)["weight"], atol=0.01)


@pytest.mark.slow
@pytest.mark.new_pymc
def test_the_summary_and_the_plots_run(fits):
    idata = fits["a"].idata
    assert "mean_effect[u0]" in az.summary(idata).index
    seen, replicates = idata.observed_data["growth"], idata.posterior_predictive["growth"]
    assert (
        np.corrcoef(seen.values.ravel(), replicates.mean(["chain", "draw"]).values.ravel())[0, 1]
        > 0.7
    )
    plt.switch_backend("agg")
    (getattr(az, "plot_ppc_dist", None) or az.plot_ppc)(idata)
    az.plot_trace(idata, var_names=["mean_effect", "autocorrelation"])
    plt.close("all")


def test_nothing_large_is_computed_until_it_is_read(small_fit, monkeypatch):
    monkeypatch.setattr(arviz_data, "unit_log_likelihood", lambda *_: 1 / 0)
    fit = replace(small_fit)
    repr(fit.idata), repr(fit.idata.log_likelihood), pickle.dumps(fit)
    with pytest.raises(ZeroDivisionError):
        fit.idata.log_likelihood["growth"].mean()


def test_responses_are_those_of_the_tables_and_have_a_prior(small_fit):
    posterior, prior = small_fit.idata.posterior, small_fit.idata.prior
    table = small_fit.response().query("covariate == 'u0' and step >= 0")
    means = posterior["response"].mean(["chain", "draw"])
    np.testing.assert_allclose(means.sel(covariate="u0"), table["mean"], atol=1e-3)
    assert posterior["long_run"].dims == ("chain", "draw", "covariate")
    for group in (posterior, prior):
        assert not group["response"].where(group["included"] == 0, 0).any()
    assert float(prior["included"].mean()) == pytest.approx(1 / 4, abs=0.04)


def test_draws_that_share_a_step_of_their_chain_stand_together(small_fit):
    options = small_fit.clustered.amplitude[..., 0]
    shuffled = np.random.default_rng(0).permuted(options, axis=1)
    assert np.mean(np.diff(options) != 0) < 0.6 * np.mean(np.diff(shuffled) != 0)
