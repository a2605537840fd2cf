"""The PyMC engine, against the collapsed one. These runs are short enough to skip compiling."""

from dataclasses import fields

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy.signal import lfilter

from bayes_rded import DelayModel, Drift, Panel
from bayes_rded.inference.nuts import engine as nuts
from bayes_rded.model.lag_prior import LagPrior

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.errors.FitWarning")

DRIFT = Drift(**{part.name: False for part in fields(Drift) if part.name != "level_window"})
MODEL = DelayModel(
    own_past="none", history=0, max_lag=3, basis_size=4, drift=DRIFT, steady=False, rebound=False
)
RUN = {"chains": 2, "seed": 1, "progress": False, "robustness": False}


@pytest.fixture(scope="module")
def panel():
    """Two weak, slowly moving drivers, so that neighbouring lags explain about as much."""
    rng = np.random.default_rng(0)
    a, b = lfilter([0.3], [1, -0.95], rng.normal(size=(2, 8, 80)))[..., 50:]
    growth = 0.25 * np.roll(a, 2, axis=1) - 0.25 * np.roll(b, 3, axis=1) + rng.normal(size=a.shape)
    index = pd.MultiIndex.from_product([range(8), range(30)], names=["unit", "time"])
    table = pd.DataFrame(
        {"x": growth.cumsum(axis=1).ravel(), "a": a.ravel(), "b": b.ravel()}, index
    )
    return Panel.from_frame(table, unit="unit", time="time", response="x")


@pytest.fixture(scope="module")
def fits(panel):
    """Both of one model: NUTS has no free shapes, so the other gets none."""
    spreads = LagPrior.with_spreads
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(LagPrior, "with_spreads", lambda *a, **k: spreads(*a, **k).fixed())
        return (
            MODEL.fit(panel, engine="nuts", draws=120, tune=40, cores=1, **RUN),
            MODEL.fit(panel, engine="collapsed", draws=600, tune=50, cores=1, **RUN),
        )


def standard_differences(fits, quantity):
    """The engines' difference in the mean of a quantity (chain x draw x any), in its errors."""
    values = [quantity(fit).astype(float) for fit in fits]
    errors = [az.mcse(xr.Dataset({"x": (("chain", "draw", "k"), v)}))["x"].values for v in values]
    return np.abs(values[0].mean(axis=(0, 1)) - values[1].mean(axis=(0, 1))) / np.hypot(*errors)


@pytest.mark.slow
@pytest.mark.study
def test_engines_agree_on_two_uncertain_lags(fits):
    def at_each_lag(fit):
        at = fit.draws.option[..., 1:, None] == np.arange(4)
        return (at & (fit.draws.amplitude[..., 1:, None] >= 0)).reshape(2, -1, 8)

    tables = fits[1].tables[1:]
    assert (tables.max(axis=1) < 0.7 * tables.sum(axis=1)).all()
    assert tables.sum(axis=1).min() > 0.3
    assert standard_differences(fits, at_each_lag).max() < 4
    np.testing.assert_allclose(fits[0].tables, fits[1].tables, atol=0.06)


@pytest.mark.slow
@pytest.mark.study
def test_engines_agree_on_the_effects_and_their_scatter(fits):
    def curves(fit):
        values = fit.draws.coefficient @ fit.equation.basis.values[::12].T
        return values.reshape(*values.shape[:2], -1)

    centre = curves(fits[1]).mean(axis=(0, 1))
    assert standard_differences(fits, curves).max() < 4
    assert standard_differences(fits, lambda fit: np.abs(curves(fit) - centre)).max() < 4


@pytest.mark.slow
@pytest.mark.study
def test_engines_agree_on_amplitudes_kernels_and_the_scale(fits):
    def others(fit):
        draws = fit.draws
        kernels = draws.kernel * (draws.amplitude >= 0)
        return np.dstack([draws.amplitude, kernels, draws.log_scale])

    assert standard_differences(fits, others).max() < 4


@pytest.mark.slow
@pytest.mark.study
def test_a_nuts_fit_has_whole_draws_and_the_usual_tables(fits):
    by_nuts, collapsed = fits
    for part in fields(by_nuts.draws):
        shapes = [getattr(fit.draws, part.name).shape for fit in fits]
        assert shapes[0] == (2, 120, *shapes[1][2:])
    absent = by_nuts.draws.amplitude < 0
    assert absent.any()
    assert not by_nuts.draws.coefficient[absent].any()
    for table in ("inclusion", "lags", "effects", "drift"):
        assert getattr(by_nuts, table)().shape == getattr(collapsed, table)().shape


@pytest.mark.slow
@pytest.mark.new_pymc
def test_the_same_seed_gives_the_same_draws_on_any_number_of_cores(panel):
    one, two = (MODEL.fit(panel, engine="nuts", draws=8, tune=5, cores=n, **RUN) for n in (1, 2))
    assert not np.array_equal(one.draws.coefficient[0], one.draws.coefficient[1])
    for part in fields(one.draws):
        np.testing.assert_array_equal(getattr(one.draws, part.name), getattr(two.draws, part.name))


@pytest.mark.slow
@pytest.mark.parametrize(
    "nutpie", [pytest.param(True, marks=[pytest.mark.study, pytest.mark.new_pymc]), False]
)
def test_a_compiled_run_agrees_with_the_collapsed_engine(panel, nutpie, monkeypatch):
    assert nuts.nutpie_serves()
    monkeypatch.setattr("bayes_rded.model.lag_prior.lag_kernels", lambda *_: [])  # no free shapes
    if not nutpie:  # as if a later version had dropped what we lean on
        monkeypatch.delattr("nutpie.compile_pymc.CompiledPyMCModel")
    fits = [
        MODEL.fit(panel, engine=e, draws=600, tune=200, cores=1, **RUN)
        for e in ("nuts", "collapsed")
    ]
    assert nuts._WORTH_COMPILING < 2 * (600 + 200)
    np.testing.assert_allclose(fits[0].tables, fits[1].tables, atol=0.04)
    assert standard_differences(fits, lambda fit: fit.draws.coefficient[..., 0]).max() < 4


@pytest.mark.slow
@pytest.mark.new_pymc
def test_nutpie_can_start_where_the_gradient_is_zero():
    with pm.Model() as model:
        pm.Normal("z", shape=2)
    posterior, _ = nuts.sample_with_nutpie(
        model, np.zeros((2, 2)), np.random.SeedSequence(0), 1, draws=500, tune=200
    )
    assert posterior["z"].std().item() == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_divergences_are_counted_in_the_warnings(panel, monkeypatch):
    monkeypatch.setattr(nuts, "_TARGET_ACCEPT", 0.01)  # steps far too long
    fit = MODEL.fit(panel, engine="nuts", draws=20, tune=30, cores=1, **RUN)
    assert any("of 40 NUTS draws ended in a divergence" in warning for warning in fit.warnings)
