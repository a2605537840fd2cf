"""Fixtures for the whole suite."""

import os
import pickle
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_rded as rded
from bayes_rded.posterior.result import with_draws


@pytest.fixture(scope="session")
def shared():
    """The folder with the COVID-19 sources and the values from R."""
    folder = Path(os.environ.get("BAYES_RDED_SHARED", Path(__file__).parents[2] / "shared"))
    if not folder.is_dir():
        reason = f"{folder} is absent; set BAYES_RDED_SHARED to the folder of reference data"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


def every(step, fit):
    """The fit with one draw in so many."""
    return with_draws(fit, lambda draws: draws[:, ::step])


@pytest.fixture(scope="session")
def small_truth():
    """What `small_panel` was made with: `u0` at lag 2, beside `u1` and `u2`, which do nothing."""
    return {"lags": {"u0": 2}, "beta": {"u0": 1.5 + np.linspace(-0.5, 0.5, 40)}, "start": 4}


@pytest.fixture(scope="session")
def small_panel(small_truth):
    rng = np.random.default_rng(0)
    units, start, length = 12, small_truth["start"], 45
    u = rng.normal(size=(3, units, length))
    x = np.cumsum(rng.normal(1, 1, (units, length)), axis=1)
    z = rng.normal(size=units)
    for t, beta in enumerate(small_truth["beta"]["u0"], start):
        z = 0.4 * z + rng.normal(size=units)
        past = 0.1 * (x[:, t] - x[:, t - 3])
        x[:, t + 1] = x[:, t] + 1 + past + beta * u[0, :, t - small_truth["lags"]["u0"]] + z
    table = pd.DataFrame(
        {
            "unit": np.repeat([f"unit{i:02d}" for i in range(units)], length),
            "time": np.tile(pd.date_range("2021-01-01", periods=length), units),
            "x": x.ravel(),
            **{f"u{j}": values.ravel() for j, values in enumerate(u)},
        }
    )
    return rded.Panel.from_frame(table, unit="unit", time="time", response="x")


@pytest.fixture(scope="session")
def small_fit(small_panel, tmp_path_factory):
    """The first of a run's workers to make it leaves it for the others."""
    own = tmp_path_factory.getbasetemp()
    kept = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "small_fit.pickle"
    if kept.exists():
        return pickle.loads(kept.read_bytes())
    model = rded.DelayModel(max_lag=4, history=3)
    fit = model.fit(small_panel, draws=300, tune=100, chains=2, cores=1, seed=1, progress=False)
    (own / "partial").write_bytes(pickle.dumps(fit))
    (own / "partial").replace(kept)
    return fit


@pytest.fixture(scope="session")
def paper_fit(small_panel):
    """Identical units and single lags, for tests that write the whole model out by hand."""
    model = replace(rded.DelayModel.from_toml("paper"), max_lag=4, history=3)
    return model.fit(
        small_panel,
        draws=300,
        tune=100,
        chains=2,
        cores=1,
        seed=1,
        progress=False,
        robustness=False,
    )
