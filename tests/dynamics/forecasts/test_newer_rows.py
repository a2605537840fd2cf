"""A forecast goes on from where the series are, and not from where the fit left them."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import bayes_rded as rded
from bayes_rded.dynamics.forecasts.autoregression import Autoregression, Resampling
from tests.dynamics.forecasts.worlds import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")


@pytest.mark.parametrize("kind", ["amount", "count"])
def test_a_shock_that_comes_after_the_window_is_carried_on(kind):
    rng = np.random.default_rng(0)
    shock = lfilter([0.3], [1, -0.9], rng.normal(size=80))
    shock[-3:] = shock[:60].mean() + 1.5
    level = 2 + shock + 0.3 * rng.normal(size=(30, 1))
    values = rng.poisson(np.exp(level)) if kind == "count" else rng.normal(level, 0.5)
    unit, time = np.indices(values.shape).reshape(2, -1)
    table = pd.DataFrame({"unit": unit, "time": time, "x": values.ravel()})
    names = {"unit": "unit", "time": "time", "response": "x", "response_kind": kind}
    fit = rded.DelayModel(own_past="none").fit(
        rded.Panel.from_frame(table, **names), end=60, **QUICK
    )
    ahead = fit.forecast(1, data=table, draws=400)["median"]
    ahead = np.log(ahead) if kind == "count" else ahead
    assert ahead.mean() == pytest.approx(level[:, -1].mean() - 0.15, abs=0.3)


@pytest.mark.parametrize(("memory", "kept"), [(1.0, 1.0), (0.8, 0.0)])
def test_a_covariate_returns_to_its_mean_only_if_it_has_done_so_before(memory, kept):
    rng = np.random.default_rng(0)
    values = lfilter([1], [1, -memory], rng.normal(size=(40, 100)))
    model = Autoregression.estimate(values, np.ones(values.shape, bool), rng)
    later = model.simulate(Resampling.draw(2000, 30, rng), np.arange(40))[:, -1].mean(axis=0)
    mean = values.mean(axis=1)
    assert np.polyfit(values[:, -1] - mean, later - mean, 1)[0] == pytest.approx(kept, abs=0.1)
