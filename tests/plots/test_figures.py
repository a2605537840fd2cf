import sys
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot

import bayes_rded as rded
from bayes_rded import plots
from bayes_rded.plots import checks, choosing, style


def titles(axes):
    return [ax.get_title().split("\n")[0] for ax in axes]


def fan(units):
    """A forecast in which unit number i stays at i."""
    level = np.repeat(np.arange(units), 2)
    times = np.tile(["2021-02-15", "2021-02-16"], units)
    table = pd.DataFrame({"unit": [f"unit{i:02d}" for i in level], "time": times, "median": level})
    return table.assign(lower=level - 1, upper=level + 1)


def test_effects_draws_the_tables_curve_and_band_over_dates(small_fit):
    [ax] = plots.effects(small_fit, terms="u0", level=0.5)
    rows = small_fit.effects(level=0.5).query("term == 'u0'")
    np.testing.assert_array_equal(ax.lines[0].get_xdata(), rows["time"])
    np.testing.assert_allclose(ax.lines[0].get_ydata(), rows["mean"])
    assert set(ax.collections[0].get_paths()[0].vertices[:, 1]) == {*rows["lower"], *rows["upper"]}
    assert isinstance(ax.xaxis.get_major_formatter(), dates.ConciseDateFormatter)


def test_the_true_driver_and_its_lag_have_the_largest_bars(small_fit, small_truth):
    ax = plots.inclusion(small_fit)
    assert ax.get_yticklabels()[0].get_text() == "u0"
    assert ax.patches[0].get_width() > 0.99 > ax.patches[1].get_width()
    tallest = max(plots.lags(small_fit)[0].patches, key=lambda bar: bar.get_height())
    assert tallest.get_center()[0] == pytest.approx(small_truth["lags"]["u0"])


def test_the_surface_is_dotted_exactly_where_its_band_excludes_zero(small_fit):
    surface, *slices = plots.history_surface(small_fit, level=0.6)
    table = small_fit.history_surface(level=0.6)
    sure = table.query("lower > 0 or upper < 0")
    assert 0 < len(sure) < len(table)
    expected = set(zip(dates.date2num(sure["time"]), sure["lag"], strict=True))
    assert set(map(tuple, surface.collections[1].get_offsets().tolist())) == expected
    for ax in slices:
        rows = table[table["time"] == ax.get_title().removeprefix("at ")]
        np.testing.assert_allclose(ax.lines[0].get_ydata(), rows["mean"])


def test_fitted_shows_the_observed_growth_and_breaks_at_a_gap(awkward_fit):
    [ax] = plots.fitted(awkward_fit, units="unit00")
    growth = np.diff(awkward_fit.panel.response[0])[awkward_fit.equation.window]
    line, dots = (line.get_ydata() for line in ax.lines)
    drawn = np.isfinite(dots)
    np.testing.assert_allclose(dots[drawn], growth[drawn])
    assert drawn.sum() > 30
    assert np.isnan(growth).any() and np.isnan(line[np.isnan(growth)]).all()


def test_residuals_are_those_of_the_unit_named(small_fit):
    [ax] = plots.residuals(small_fit, units=["unit07"])
    rows = small_fit.residuals().query("unit == 'unit07'")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), rows["residual"])


def test_the_checks_statistics_match_plain_formulas():
    values = np.random.default_rng(0).normal(size=(2, 3, 11))
    expected = [np.mean([v[2:] @ v[:-2] / (v @ v) for v in panel]) for panel in values]
    np.testing.assert_allclose(checks._autocorrelation(values, np.array([2]))[:, 0], expected)
    values[0, 1, :4] = np.nan
    medians = checks._quantiles(values, np.array([0.5]))[..., 0]
    np.testing.assert_allclose(medians, np.nanmedian(values, axis=-1))


def test_a_check_on_some_units_keeps_each_ones_rows_and_scale(awkward_fit, monkeypatch):
    part = checks._of_units(awkward_fit, ["unit09", "unit00"])
    np.testing.assert_allclose(
        part.design.residual(part.draws[0, 0]),
        awkward_fit.design.residual(awkward_fit.draws[0, 0])[:, [9, 0]],
    )
    assert (part.draws.unit_log_scale == awkward_fit.draws.unit_log_scale[..., [9, 0]]).all()
    monkeypatch.setattr(checks, "_CHECKED", 5)
    assert "5 of 12 units" in plots.predictive_check(awkward_fit, draws=5)[0].figure.get_supxlabel()


def test_of_many_units_the_extremes_are_shown_and_the_choice_is_stated():
    axes = plots.contrast(fan(3000))
    assert titles(axes[[0, -1]]) == ["unit2999", "unit00"]
    assert "6 of 3,000 units" in " ".join(axes[0].figure.get_supxlabel().split())


def test_of_many_drivers_the_probable_ones_are_shown():
    probability = [0.9] * 5 + [0.01] * 29
    drivers = pd.DataFrame({"covariate": range(34), "probability": probability})
    names, note = choosing.leading_drivers(drivers)
    assert names == [0, 1, 2, 3, 4] and "5 most probable of 34" in note


def test_a_forecast_follows_its_units_own_past(small_fit):
    [ax] = plots.forecast(small_fit, fan(12), units="unit03")
    assert list(ax.lines[0].get_ydata()) == [3, 3]
    np.testing.assert_array_equal(ax.lines[1].get_ydata(), small_fit.panel.response[3, -14:])


def test_comparison_names_the_unconverged_model():
    columns = {"elpd_diff": [0, -9], "dse": [0, 2], "converged": [True, False]}
    ax = plots.comparison(pd.DataFrame({"model": ["a", "b"], **columns}))
    assert [text.get_text() for text in ax.get_yticklabels()] == ["a", "b (not converged)"]
    assert list(ax.collections[0].get_segments()[1][:, 0]) == [-13, -5]
    assert style.UNCONVERGED in ax.figure.get_suptitle()


def test_the_replication_is_drawn_beside_the_posterior(small_fit):
    result = rded.replication.run(small_fit.panel, max_lag=4, history=3, keep=["u1"])
    ours, theirs = plots.beside_replication(small_fit, result)
    assert titles([ours, theirs]) == ["u0", "u1"] and "not selected" in ours.get_title()
    smoothed = result.effects().query("term == 'u1'")["smoothed"]
    np.testing.assert_allclose(theirs.lines[1].get_ydata(), smoothed)


@pytest.mark.parametrize(
    "name", ["effects", "lags", "inclusion", "history_surface", "residuals", "predictive_check"]
)
def test_an_unconverged_fit_without_covariates_is_drawn_and_marked(bare_fit, name):
    figure = np.ravel(getattr(plots, name)(bare_fit))[0].figure
    assert figure.get_suptitle().startswith(style.UNCONVERGED)


@pytest.mark.parametrize("converged", [True, False])
def test_a_table_is_marked_only_if_its_fit_did_not_converge(converged):
    table = fan(1)
    table.attrs["converged"] = converged
    assert (style.UNCONVERGED in plots.contrast(table)[0].figure.get_suptitle()) != converged


def test_bad_requests_name_the_remedy(small_fit):
    with pytest.raises(rded.InputError, match="Did you mean 'unit03'"):
        plots.fitted(small_fit, units="unit03x")
    with pytest.raises(rded.InputError, match="no distributed term 'u0'"):
        plots.history_surface(small_fit, term="u0")
    with pytest.raises(rded.InputError, match="1 to 60 units"):
        plots.contrast(fan(61), units=fan(61)["unit"])
    with pytest.raises(rded.InputError, match=r"table that fit\.forecast returns"):
        plots.forecast(small_fit, 14)


def test_pyplot_gets_a_figure_only_in_a_notebook(monkeypatch):
    before = pyplot.get_fignums()
    plots.contrast(fan(1))
    pyplot.close(pyplot.figure())  # settles the backend before IPython is imitated
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=object))
    with style.offscreen():
        plots.contrast(fan(1))
    assert pyplot.get_fignums() == before
    figure = plots.contrast(fan(1))[0].figure
    assert pyplot.gcf() is figure
    pyplot.close(figure)
