"""New units far from the fitted ones, against what their series did next."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import bayes_rded as rded
from tests.dynamics.forecasts.worlds import fitted, long_table, said

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
KNOWN, AHEAD, UNITS = 36, 3, 12


def world(kind, seed, times=1.0, plus=0.0):
    """The response and its driver. Ordinary units lie near 100, or grow by that much."""
    rng = np.random.default_rng(seed)
    x, noise = rng.normal(size=(2, UNITS, KNOWN + AHEAD))
    y = np.zeros_like(x)
    for t in range(1, KNOWN + AHEAD):
        y[:, t] = y[:, t - 1] / 2 + 3 * x[:, t] + 2 * noise[:, t]
    y = times * (100 + y + rng.normal(0, 2, (UNITS, 1)))
    y = rng.poisson(y) if kind == "count" else y.cumsum(axis=1) if kind == "level" else y
    return y + plus, x


@cache
def fit_of(kind, name):
    y, x = world(kind, 0)
    model = replace(rded.DelayModel.from_toml(name), max_lag=1, history=2)
    return fitted(long_table(y=y[:, :KNOWN], x=x[:, :KNOWN]), kind, model)


def forecast(fit, y, x, first=0):
    shown = np.isin(np.arange(KNOWN + AHEAD), range(first, KNOWN))
    rows = long_table(y=np.where(shown, y, np.nan), x=x)
    return fit.forecast(AHEAD, data=rows.assign(unit="new " + rows["unit"]), draws=200)


@pytest.mark.parametrize("first", [0, KNOWN - 8])
@pytest.mark.parametrize(
    ("kind", "name", "how", "step"),
    [
        ("amount", "hybrid", {"plus": 500}, 100),
        ("amount", "hybrid", {"plus": -90}, 100),
        ("amount", "hybrid", {"times": 1000}, 1e5),
        ("amount", "paper", {"plus": 500}, 100),
        ("level", "hybrid", {"times": 6}, 600),
        ("count", "hybrid", {"times": 1000}, 1e5),
        ("count", "hybrid", {"times": 0}, 1),
    ],
)
def test_a_unit_unlike_the_fitted_ones_is_forecast_at_its_own_level(kind, name, how, step, first):
    """`step` is the size of its outcomes, or of the fitted ones where it was only shifted."""
    y, x = world(kind, 1, **how)
    table = forecast(fit_of(kind, name), y, x, first)
    truth = y[np.argsort([f"u{unit}" for unit in range(UNITS)]), KNOWN:].ravel()
    table = table.sort_values(["unit", "time"])
    assert np.abs(table["median"] - truth).mean() < 0.15 * step
    assert (table["upper"] - table["lower"]).median() <= (0.7 * step if step > 1 else 2)
    assert np.mean((table["lower"] <= truth) & (truth <= table["upper"])) > 0.7
    assert "and 7 more lie far from" in said(table, "new u0")


def test_a_shifted_unit_s_band_is_about_as_narrow_as_an_ordinary_one_s():
    fit = fit_of("amount", "hybrid")
    near, far = (forecast(fit, *world("amount", 1, plus=plus)) for plus in (0, 5000))
    widths = [(table["upper"] - table["lower"]).mean() for table in (near, far)]
    assert widths[1] < 1.5 * widths[0]
    assert "more lie far" not in said(near, "lie far")
