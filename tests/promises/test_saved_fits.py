"""Saved fits of every format open whole, and the first release's model is still to be had.

The files in tests/saved were written by the code of their format, and are never made again.
"""

import json
import warnings
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest

from bayes_rded import DelayModel, FitWarning, load
from bayes_rded.model.layout import lay_out
from bayes_rded.model.preparation import prepare
from bayes_rded.posterior.result import with_draws

SAVED = Path(__file__).parents[1] / "saved"
EXPECTED = json.loads((SAVED / "format-1-models.json").read_text())
pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")


def numbers(fit):
    """That release let rounding split the intercept from the shocks, so only their sum holds."""
    effects = fit.effects()
    intercept = effects["term"] == "intercept"
    return {
        "inclusion": fit.inclusion()["probability"],
        "lags": fit.lags()["probability"],
        "effects": effects["mean"][~intercept],
        "intercept and shocks": effects["mean"][intercept].to_numpy() + fit.shocks()["mean"],
        "history_surface": fit.history_surface()["mean"],
        "drift": fit.drift()["mean"],
        "residuals": fit.residuals()["residual"],
        "predict": fit.predict()["mean"],
    }


@pytest.mark.parametrize("name", EXPECTED)
def test_a_fit_of_format_1_has_its_numbers_also_when_saved_again(name, tmp_path):
    fit, expected = load(SAVED / f"format-1-{name}.nc"), EXPECTED[name]
    fit.save(tmp_path / "again.nc")
    for each in (fit, load(tmp_path / "again.nc")):
        for table, values in numbers(each).items():
            np.testing.assert_allclose(
                values.to_numpy(float), expected[table], rtol=1e-6, atol=1e-8
            )
    forecast = fit.forecast(1, draws=20_000)
    error = (forecast["median"] - expected["forecast"]) / (forecast["upper"] - forecast["lower"])
    if fit.panel.covariate_names:  # that release misplaced what drivers do in all units at once
        error -= (forecast["median"] - expected["forecast"]).mean() / (
            forecast["upper"] - forecast["lower"]
        )
    assert error.abs().max() < 0.02  # five standard errors of the difference


def test_the_first_file_of_format_1_has_its_numbers():
    fit = load(SAVED / "format-1.nc")
    expected = json.loads((SAVED / "format-1.json").read_text())
    found, expected["effects"] = numbers(fit), expected["effects"][len(fit.times) :]
    for table, values in expected.items():
        np.testing.assert_allclose(
            found[table] if table in found else getattr(fit, table)()["mean"],
            values,
            rtol=1e-6,
            atol=1e-9,
        )


@pytest.mark.parametrize(
    "name", ["format-2", "format-2-counts", "format-2-outbreak", "format-3", "format-4"]
)
def test_a_fit_of_a_later_format_has_its_numbers(name):
    """The first has logarithms, groups, and bent and text drivers. Format 3 has neighbours.

    Format 4 has a free shape that grows with the units' scale, and is not carried on.
    """
    fit = load(SAVED / f"{name}.nc")
    for table, values in json.loads((SAVED / f"{name}.json").read_text()).items():
        np.testing.assert_allclose(getattr(fit, table)()["mean"], values, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("name", ["format-1-hybrid", "format-2-counts", "format-3", "format-4"])
def test_a_fit_of_any_format_has_a_response_and_a_forecast(name):
    fit = load(SAVED / f"{name}.nc")
    response, forecast = fit.response(), fit.forecast(2, draws=20)
    assert {*response["covariate"]} == {*fit.drivers()["covariate"]}
    for table in (response, forecast):
        assert np.isfinite(table[["lower", "upper"]]).all(axis=None)


@pytest.mark.filterwarnings("ignore::bayes_rded.errors.FitWarning")
@pytest.mark.parametrize("name", ["format-1-hybrid", "format-2-counts", "format-3"])
def test_a_fit_of_an_old_format_can_be_scored(name):
    fit = with_draws(load(SAVED / f"{name}.nc"), lambda draws: draws[:, np.arange(32) % 8])
    result = fit.loo(refit=False, cores=1)
    rows = result.predictions
    assert result.p_loo > 0
    assert 0.8 < rows["observed"].between(rows["lower"], rows["upper"]).mean() < 0.99


def test_an_old_fit_that_set_an_outbreak_aside_keeps_its_rows_but_forecasts_from_it(tmp_path):
    """Unit a's last count is 400."""
    load(SAVED / "format-2-outbreak.nc").save(tmp_path / "again.nc")
    with pytest.warns(FitWarning, match="left out such a count for 'a'"):
        fit = load(tmp_path / "again.nc")
    assert np.argwhere(~fit.design.observed).tolist() == [[len(fit.times) - 1, 0]]
    kept = replace(fit, panel=replace(fit.panel, keep_backlogs=True))
    found, expected = (each.forecast(1)["median"][0] for each in (fit, kept))
    assert found == pytest.approx(expected, rel=0.2) and found > 2 * fit.panel.response[0, -2]
    assert not any("earlier release" in n for n in load(SAVED / "format-2-counts.nc").warnings)


def test_only_an_old_accumulated_fit_warns_that_its_lags_are_one_short(tmp_path):
    with pytest.warns(FitWarning, match="lags are one short"):
        fit = load(SAVED / "format-1-accumulated.nc")
    fit.write_report(tmp_path / "report.html")
    assert "one short" in str(fit) and "one short" in (tmp_path / "report.html").read_text()
    with warnings.catch_warnings(action="error"):
        assert "one short" not in str(load(SAVED / "format-1-hybrid.nc"))


@pytest.mark.parametrize("name", [name for name in EXPECTED if name != "accumulated"])
def test_the_paper_s_model_has_the_first_release_s_priors(name):
    old = load(SAVED / f"format-1-{name}.nc")
    kept = ("own_past", "drivers", "history", "max_lag", "basis_size", "lag_basis_size")
    kept += ("smooth", "sparsity", "periods") if name == "discrete" else ()
    model = replace(DelayModel.from_toml("paper"), **{k: getattr(old.model, k) for k in kept})
    assert model == old.model
    window = prepare(model, old.panel)[1].equation.window
    new = lay_out(model, old.inputs, window).equation  # with the gaps filled as they then were
    assert (new.window, new.error_model, new.parts) == (
        old.equation.window,
        old.equation.error_model,
        (),
    )
    pairs = [(new, old.equation), (new.sparsity, old.equation.sparsity)]
    pairs += [(new.basis, old.equation.basis), *zip(new.terms, old.equation.terms, strict=True)]
    pairs += [(a.delay, b.delay) for a, b in zip(new.terms, old.equation.terms, strict=True)]
    for found, saved in pairs:
        for part in fields(saved):
            if isinstance(value := getattr(saved, part.name), float | np.ndarray):
                np.testing.assert_allclose(getattr(found, part.name), value, atol=1e-7)
