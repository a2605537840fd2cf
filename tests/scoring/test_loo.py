import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from bayes_rded import DelayModel, FitWarning, InputError
from bayes_rded.posterior.arviz.versions import import_arviz, pointwise
from bayes_rded.scoring import refits, reweighting
from bayes_rded.scoring.comparison import compare
from bayes_rded.scoring.loo import kfold, loo
from tests.conftest import every

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.errors.FitWarning")
BRIEF = {"draws": 10, "tune": 2, "cores": 1}


@pytest.fixture(scope="module")
def thin_fit(small_fit):
    return every(10, small_fit)


@pytest.mark.slow
def test_importance_sampling_agrees_with_refits(paper_fit, tmp_path):
    options = {"draws": 40, "tune": 5, "cores": 1, "cache": tmp_path}
    exact, default = (loo(paper_fit, exact=exact, **options) for exact in (True, False))
    assert exact.table["refit"].all()
    assert default.table["refit"].equals(default.table["pareto_k"] > 0.7)
    assert (default.table["elpd"] - exact.table["elpd"]).abs().mean() < 1
    ours, theirs = (each.predictions.set_index(["unit", "time"]) for each in (default, exact))
    gaps = (ours - theirs).abs().div(theirs["upper"] - theirs["lower"], axis=0)
    assert (gaps.mean() < 0.05).all()


def test_predictions_cover_the_outcomes_and_are_worse_than_with_the_unit(thin_fit, small_panel):
    result = loo(thin_fit, refit=False, cores=1)
    rows, seen = result.predictions, thin_fit.predict(small_panel)
    assert rows.columns.tolist() == ["unit", "time", "observed", "mean", "lower", "upper"]
    assert rows.iloc[:, :3].equals(seen.iloc[:, :3])
    assert 0.85 < rows["observed"].between(rows["lower"], rows["upper"]).mean() < 0.96
    left_out, within = (np.mean((each["observed"] - each["mean"]) ** 2) for each in (rows, seen))
    assert within < left_out < 1.5 * within
    assert 10 < result.p_loo < 100


def test_a_long_panel_is_reweighted_as_arviz_would(small_fit, monkeypatch):
    integrated = loo(small_fit, refit=False, cores=1)
    monkeypatch.setattr(reweighting, "_MOST_WORK", 0)
    fit = every(4, small_fit)
    plain = loo(fit, refit=False, cores=1)
    theirs = import_arviz().loo(fit.idata, pointwise=True, reff=1.0)
    np.testing.assert_allclose(plain.table["elpd"], pointwise(theirs), atol=1e-3)
    assert (plain.table["elpd"] - integrated.table["elpd"]).abs().mean() < 1
    assert plain.predictions["mean"].corr(integrated.predictions["mean"]) > 0.98


@pytest.mark.slow
def test_units_with_a_high_k_get_a_brief_refit_that_is_kept(thin_fit, tmp_path, monkeypatch):
    first = loo(thin_fit, refit=False, cores=1).table
    monkeypatch.setattr("bayes_rded.scoring.loo._MOST_K", first["pareto_k"].nlargest(3).min())
    result = loo(thin_fit, cache=tmp_path, cores=1)
    assert (result.refits, result.unreliable) == (2, 0)
    assert 0 < (result.table["elpd"] - first["elpd"]).abs().max() < 3
    monkeypatch.setattr(refits, "_brief_refit", lambda *_: 1 / 0)
    again = loo(thin_fit, cache=tmp_path, cores=2)
    assert again.table.equals(result.table) and again.predictions.equals(result.predictions)


def test_the_true_structure_wins(thin_fit, small_panel):
    sampling = {"draws": 30, "tune": 30, "chains": 2, "cores": 1, "seed": 0}
    fits = {
        name: replace(DelayModel.from_toml(name), max_lag=4, history=3).fit(
            small_panel, start=thin_fit.times[0], **sampling
        )
        for name in ("no-delay", "history-only")
    }
    table = compare({**fits, "hybrid": thin_fit}, refit=False)
    assert table["model"][0] == "hybrid"
    assert (table["elpd_diff"] < -2 * table["dse"])[1:].all()


def test_a_refit_does_not_see_the_unit_that_it_leaves_out(thin_fit, monkeypatch):
    monkeypatch.setattr(
        refits, "unit_log_likelihood", lambda _, draws, __, together: draws.coefficient[:, 0, :1]
    )
    design, units = thin_fit.design, np.array([3])
    growth = design.growth.copy()
    growth[:, 3] += 100
    rest = (thin_fit.panel.grid, units, replace(thin_fit.sampling, draws=10))
    left, right = (refits._refit(each, *rest) for each in (design, replace(design, growth=growth)))
    np.testing.assert_array_equal(left.log_likelihood, right.log_likelihood)


@pytest.mark.slow
def test_refits_use_the_fit_s_engine(thin_fit, monkeypatch):
    asked, sample = [], refits.settled_sample
    monkeypatch.setattr(
        refits, "settled_sample", lambda *task: asked.append(task[2]) or sample(*task)
    )
    for engine in ("laplace", "collapsed"):
        kfold(replace(thin_fit, sampling=replace(thin_fit.sampling, engine=engine)), 2, **BRIEF)
    assert [each.engine for each in asked] == ["laplace"] * 2 + ["collapsed"] * 2


@pytest.mark.slow
def test_an_interrupted_run_resumes_to_the_same_result(thin_fit, tmp_path, monkeypatch):
    with ThreadPoolExecutor(1) as pool:
        expected = kfold(thin_fit, 4, draws=10, tune=2, executor=pool).table
    calls, refit = [], refits._refit

    def counted(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return refit(*arguments)

    monkeypatch.setattr(refits, "_refit", counted)
    with pytest.raises(KeyboardInterrupt):
        kfold(thin_fit, 4, cache=tmp_path, **BRIEF)
    damaged, _ = tmp_path.iterdir()
    damaged.write_text(damaged.read_text()[:40])
    assert kfold(thin_fit, 4, cache=tmp_path, **BRIEF).table.equals(expected)
    assert len(calls) == 3 + 3
    assert expected["fold"].value_counts().tolist() == [3, 3, 3, 3]


def test_the_cache_is_not_shared_between_fits_or_settings(thin_fit, tmp_path, monkeypatch):
    scores = refits.Refit(
        np.arange(120.0).reshape(2, 10, 6), np.ones(6, dtype=bool), np.zeros((4, 40, 6))
    )
    monkeypatch.setattr(refits, "_refit", lambda *_: scores)
    fit = thin_fit
    shifted = replace(fit, panel=replace(fit.panel, covariates=fit.panel.covariates + 1e-3))
    for other in (fit, shifted, replace(fit, draws=fit.draws[::-1])):
        kfold(other, 2, cache=tmp_path, **BRIEF)
    kfold(fit, 2, cache=tmp_path, **{**BRIEF, "tune": 3})
    assert len(list(tmp_path.iterdir())) == 2 * 4


def test_a_cache_that_cannot_be_written_costs_only_a_warning(thin_fit, tmp_path):
    (tmp_path / "file").touch()
    with pytest.warns(FitWarning, match="Cannot keep refits"):
        assert kfold(thin_fit, 2, cache=tmp_path / "file", **BRIEF).refits == 2


def test_unconverged_fits_and_unreliable_units_are_flagged(small_panel, monkeypatch):
    monkeypatch.setattr(sys.modules[loo.__module__], "_MOST_K", 0.2)  # so that some are
    model = DelayModel(max_lag=4, history=3)
    fit = model.fit(small_panel, draws=30, tune=0, chains=2, cores=1, seed=0)
    with pytest.warns(FitWarning, match="Pareto k exceeds"):
        result = loo(fit, refit=False)
    assert not result.table["converged"].any()
    assert fit.verdict in str(result)
    table = compare({"a": result, "b": result})
    assert not table["converged"].any()
    assert (table["unreliable"] == (result.table["pareto_k"] > 0.2).sum()).all()
    assert f"a: {fit.verdict}" in table.attrs["warnings"]


def test_refits_whose_chains_disagree_are_flagged(thin_fit, monkeypatch):
    noise = np.random.default_rng(0).normal(size=(2, 10, 6))
    apart = noise + np.array([0, 9])[:, None, None]
    monkeypatch.setattr(refits, "unit_log_likelihood", lambda *_, **__: apart)
    with pytest.warns(FitWarning, match="refits without .* did not converge"):
        assert not kfold(thin_fit, 2, **BRIEF).converged


@pytest.mark.parametrize("options", [{"folds": 1}, {"folds": 13}, {"draws": 0}, {"seed": -1}])
def test_bad_settings_are_refused(thin_fit, options):
    with pytest.raises(InputError, match=next(iter(options))):
        kfold(thin_fit, **options)
