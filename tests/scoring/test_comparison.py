from dataclasses import replace

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from bayes_rded import DelayModel, InputError, Panel, plots
from bayes_rded.posterior.arviz.versions import stacking_weights
from bayes_rded.scoring.comparison import compare, joined_predictions
from bayes_rded.scoring.loo import kfold, loo
from tests.conftest import every

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.errors.FitWarning")


def quick(panel, *, history=3, drivers="discrete", start=4, draws=8, **options):
    model = DelayModel(max_lag=4, history=history, drivers=drivers)
    start = panel.grid.labels([start])[0]
    return model.fit(panel, start=start, draws=draws, tune=0, chains=2, cores=1, seed=0, **options)


@pytest.fixture(scope="module")
def small_fit(small_fit):
    return every(10, small_fit)


@pytest.fixture(scope="module")
def results(small_fit, small_panel):
    backwards = small_panel.select_units(small_panel.units[::-1])
    return {
        "plain": loo(quick(backwards, drivers="none", draws=30), refit=False),
        "hybrid": loo(small_fit, refit=False),
    }


def test_differences_are_paired_by_the_units_names(results):
    table = compare(results)
    plain, hybrid = (result.table.set_index("unit")["elpd"] for result in results.values())
    assert table["model"].tolist() == ["hybrid", "plain"]
    np.testing.assert_allclose(table["elpd_diff"], [0, (plain - hybrid).sum()])
    np.testing.assert_allclose(table["dse"], [0, (plain - hybrid).sem() * len(plain)])


def test_arviz_ranks_and_plots_the_results(results):
    converted = {name: result.to_arviz() for name, result in results.items()}
    theirs, ours = az.compare(converted), compare(results)
    assert theirs.index.tolist() == ours["model"].tolist()
    np.testing.assert_allclose(theirs["dse"], ours["dse"] * np.sqrt(11 / 12), atol=0.5)  # rounded
    plt.switch_backend("agg")
    az.plot_compare(theirs)
    az.plot_khat(converted["hybrid"])
    plt.close("all")


@pytest.mark.parametrize("seed", range(4))
def test_no_mixture_beats_the_stacking_weights(seed, results):
    rng = np.random.default_rng(seed)
    scores = rng.normal(0, 2, (3, 12))
    weights = stacking_weights(results["plain"].to_arviz(), scores - 1e4)
    rivals = np.log(rng.dirichlet(np.ones(3), 5000) @ np.exp(scores)).sum(axis=1)
    assert weights.sum() == pytest.approx(1)
    assert np.log(weights @ np.exp(scores)).sum() >= rivals.max() - 1e-6


def test_scores_are_densities_in_the_datas_own_units(small_fit):
    doubled = replace(small_fit.panel, response=2 * small_fit.panel.response)
    rescaled = replace(small_fit, panel=doubled, equation=quick(doubled).equation)
    change = loo(rescaled, refit=False).elpd - loo(small_fit, refit=False).elpd
    assert change == pytest.approx(-small_fit.design.observed.sum() * np.log(2))


@pytest.mark.parametrize("kind", ["amount", "level"])
def test_a_logged_fit_is_scored_and_drawn_on_the_response_itself(kind):
    rng = np.random.default_rng(0)
    logs = rng.normal(0, 0.6, (8, 20))
    values = 50 * np.exp(logs.cumsum(axis=1) if kind == "level" else logs)
    table = pd.DataFrame(values).stack().rename_axis(["unit", "time"]).rename("y").reset_index()
    reading = {"unit": "unit", "time": "time", "response": "y", "response_kind": kind}
    results = {
        name: loo(
            quick(Panel.from_frame(table, log=log, **reading), draws=30), refit=False, cores=1
        )
        for name, log in (("plain", []), ("logged", ["y"]))
    }
    later = values[:, 4 + (kind == "level") :]
    scores = compare(results).set_index("model")
    assert scores["elpd"]["plain"] == pytest.approx(results["plain"].elpd)
    assert scores["elpd"]["logged"] == pytest.approx(results["logged"].elpd - np.log(later).sum())
    assert scores["p_loo"]["logged"] == pytest.approx(results["logged"].p_loo)
    assert scores.index[0] == "logged"

    rows = joined_predictions(results).query("model == 'logged'")
    np.testing.assert_allclose(rows["observed"], results["plain"].predictions["observed"])
    own = results["logged"].predictions
    assert (rows["observed"] < rows["upper"]).tolist() == (own["observed"] < own["upper"]).tolist()


def test_left_out_draws_each_unit_and_each_model_s_residuals(results):
    axes = plots.left_out(results, units=["unit03", "unit00"])
    titles = ["unit03", "unit00", "Residuals: plain", "Residuals: hybrid"]
    assert [ax.get_title() for ax in axes] == titles
    rows = results["hybrid"].predictions.query("unit == 'unit03'")
    np.testing.assert_allclose(axes[0].lines[2].get_ydata(), rows["mean"])
    np.testing.assert_allclose(axes[0].lines[3].get_ydata(), rows["observed"])
    np.testing.assert_allclose(axes[3].lines[0].get_ydata(), rows["observed"] - rows["mean"])
    assert "NOT CONVERGED" in axes[0].figure.get_suptitle()


def test_left_out_refuses_what_it_cannot_draw(results, small_fit):
    one = results["plain"]
    other = replace(one, predictions=one.predictions.assign(observed=0.0))
    for given, reason in (
        ({"a": small_fit}, "loo or kfold"),
        (one, "by name"),
        ({"a": one, "b": other}, "different values"),
        (dict.fromkeys("abcdefg", one), "at most 6"),
    ):
        with pytest.raises(InputError, match=reason):
            plots.left_out(given)


def test_other_times_are_refused_with_the_window_that_mends_it(small_fit, small_panel):
    start, end = small_panel.grid.labels([8, 30])
    fits = {"a": small_fit, "b": quick(small_panel, start=8), "c": quick(small_panel, end=end)}
    with pytest.raises(InputError, match=f"different times.*--start {start} --end {end} "):
        compare(fits)


def test_other_responses_values_and_units_are_refused(small_fit, small_panel):
    changed = small_panel.response.copy()
    changed[2, 20] += 0.01
    for panel, reason in (
        (replace(small_panel, response=2 * changed, response_name="z"), "different responses"),
        (replace(small_panel, response=changed), f"differ, first for '{small_panel.units[2]}'"),
        (small_panel.select_units(small_panel.units[1:]), "different units"),
    ):
        with pytest.raises(InputError, match=reason):
            compare({"a": small_fit, "b": quick(panel)})


def test_rows_lost_to_a_longer_history_are_refused(small_panel):
    response = small_panel.response.copy()
    response[0, :15] = np.nan
    panel = replace(small_panel, response=response)
    with pytest.raises(InputError, match=r"different rows.*--history 3"):
        compare({"a": quick(panel), "b": quick(panel, history=1)})


def test_only_like_scores_of_several_fits_are_compared(small_fit, results):
    folded = kfold(small_fit, 2, draws=10, tune=2, cores=1)
    for models, reason in (
        ({"a": folded, "b": results["hybrid"]}, "different groups"),
        ({"a": small_fit}, "at least two"),
        ({"a": small_fit, "b": DelayModel()}, "needs a fit"),
    ):
        with pytest.raises(InputError, match=reason):
            compare(models)
