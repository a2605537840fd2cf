from dataclasses import fields, replace

import numpy as np
import pandas as pd
import pytest

from bayes_rded import DelayModel, Drift, Fit, FitWarning, InputError, Panel, load
from tests.simulators import known_truth

MODEL = DelayModel(max_lag=4, history=3)
pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")


def quick(model, panel, **options):
    settings = {"draws": 30, "tune": 30, "chains": 2, "cores": 1, "seed": 3, "progress": False}
    return model.fit(panel, robustness=False, **settings | options)


@pytest.mark.slow
def test_the_same_seed_gives_the_same_draws_on_any_number_of_cores(small_panel):
    one, two = (quick(MODEL, small_panel, cores=cores, draws=110) for cores in (1, 2))
    for part in fields(one.draws):
        np.testing.assert_array_equal(getattr(one.draws, part.name), getattr(two.draws, part.name))
    for table in (Fit.drivers, Fit.response, Fit.robustness):
        pd.testing.assert_frame_equal(table(one), table(two), check_exact=True)
    other = quick(MODEL, small_panel, seed=4, draws=110)
    assert not np.array_equal(one.draws.log_scale, other.draws.log_scale)


@pytest.mark.parametrize("factor", [1e-9, 1e12])
def test_conclusions_do_not_depend_on_the_data_s_units(small_panel, factor):
    plain = quick(MODEL, small_panel)
    scaled = replace(
        small_panel,
        response=small_panel.response * factor,
        covariates=small_panel.covariates / factor,
    )
    fit = quick(MODEL, scaled)
    pd.testing.assert_frame_equal(fit.inclusion(), plain.inclusion(), rtol=1e-4)
    np.testing.assert_allclose(*(f.diagnostics["ess_bulk"] for f in (fit, plain)), rtol=1e-3)
    np.testing.assert_allclose(
        fit.effect_draws("u0") / factor**2, plain.effect_draws("u0"), rtol=1e-4
    )


@pytest.mark.parametrize(
    "part", ["autocorrelation", "unit_scale", "time_scale", "level_scale", "student_t", "shocks"]
)
def test_each_part_of_the_drift_can_be_switched_off(small_panel, small_fit, part, tmp_path):
    quick(replace(MODEL, drift=Drift(**{part: False})), small_panel).save(tmp_path / "fit.nc")
    fit = load(tmp_path / "fit.nc")
    assert set(fit.drift()["parameter"]) < set(small_fit.drift()["parameter"])
    assert fit.drivers().loc[0, ["covariate", "lag"]].tolist() == ["u0", 2]


def test_a_response_that_falls_or_stands_still_is_fitted(small_panel):
    response = -small_panel.response
    response[0], response[1, 20:] = 5.0, response[1, 20]
    best = quick(MODEL, replace(small_panel, response=response)).drivers().iloc[0]
    assert (best["covariate"], best["lag"]) == ("u0", 2)
    assert best["upper"] < -0.5


def test_an_unconverged_fit_says_so_wherever_it_is_shown(small_panel):
    with pytest.warns(FitWarning, match="NOT CONVERGED"):
        fit = quick(MODEL, small_panel, draws=10, tune=2)
    assert not fit.converged
    assert fit.effects().attrs["converged"] is False
    shown = [str(fit), fit._repr_html_(), fit.summary()["warnings"][0]]
    assert all("NOT CONVERGED" in text for text in [*shown, fit.idata.posterior.attrs["verdict"]])


def test_a_fit_past_the_memory_limit_is_refused_before_sampling(small_panel):
    with pytest.raises(InputError, match=r"would need about .* GB.*--draws"):
        quick(MODEL, small_panel, draws=10**10)


def waving_panel(cycles):
    rng = np.random.default_rng(5)
    u = rng.normal(size=(10, 61))
    growth = (1 + np.sin(2 * np.pi * cycles * np.arange(61) / 60)) * u + rng.normal(size=u.shape)
    x = np.cumsum(growth, axis=1) - growth
    unit, time = np.indices(u.shape).reshape(2, -1)
    table = pd.DataFrame({"unit": unit, "time": time, "x": x.ravel(), "u": u.ravel()})
    return Panel.from_frame(table, unit="unit", time="time", response="x")


@pytest.mark.parametrize("smooth", ["gp", "spline"])
@pytest.mark.parametrize(
    ("cycles", "size", "warned"), [(7, 10, True), (7, 30, False), (1, 10, False)]
)
def test_a_basis_too_small_for_the_effect_is_reported(smooth, cycles, size, warned):
    model = DelayModel(max_lag=1, own_past="none", history=0, smooth=smooth, basis_size=size)
    fit = quick(model, waving_panel(cycles))
    assert any("basis_size" in note for note in fit.warnings) == warned


def test_the_independent_simulator_s_truth_is_recovered_despite_shocks():
    table, truth = known_truth(11, units=30, times=80, covariates=5, active=2, shock=2.0, df=4)
    panel = Panel.from_frame(table, unit="unit", time="time", response="x")
    fit = quick(DelayModel(), panel, draws=150, tune=64)
    found = fit.drivers().query("probability > 0.5")
    assert dict(zip(found["covariate"], found["lag"], strict=True)) == truth["lags"]
    for name, beta in truth["beta"].items():
        band = fit.effects(level=0.999).set_index("term").loc[name]
        assert np.mean((band["lower"] < beta) & (band["upper"] > beta)) > 0.9
    rho = fit.drift(level=0.999).set_index("parameter").loc["autocorrelation"]
    assert rho["lower"] < truth["rho"] < rho["upper"]
