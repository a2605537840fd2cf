"""What a scenario may set, and what is said of the rest."""

import numpy as np
import pandas as pd
import pytest

import bayes_rded as rded
from bayes_rded.cli.main import main
from tests.dynamics.forecasts.worlds import fitted, long_table, said

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
AHEAD = pd.date_range("2023-07-31", periods=3, freq="7D")
NAMES = {"unit": "unit", "time": "time", "response": "y", "response_kind": "count"}


@pytest.fixture(scope="module")
def table():
    """A tenth of the tests are positive."""
    rng = np.random.default_rng(0)
    tests, x = rng.integers(800, 1200, (4, 30)), rng.normal(size=(4, 30))
    tests[:, -1] = 1000
    return long_table(y=rng.poisson(0.1 * tests * np.exp(0.2 * x)), tests=tests, x=x)


@pytest.fixture(scope="module")
def fit(table):
    return fitted(table, "count", exposure="tests")


def medians(table):
    return table["median"].to_numpy().reshape(4, -1)


def test_a_scenario_s_exposure_counts_from_its_own_row_and_for_its_own_unit(fit):
    tests = np.full((4, 3), np.nan)
    tests[0], tests[1, 1] = [1e4, 1e6, 2e3], 5e3
    table = fit.forecast(3, scenario=long_table(AHEAD, tests=tests, x=np.zeros((4, 3))))
    expected = [[1e3, 1e5, 200], [100, 500, 500], [100] * 3, [100] * 3]
    np.testing.assert_allclose(medians(table), expected, rtol=0.2)
    assert not table.attrs["explosive"] and not said(table, "Ignored")


def test_an_exposure_may_come_alone_in_a_panel_or_as_a_change(fit):
    alone = long_table(AHEAD, tests=np.full((4, 3), 3000))
    panel = rded.Panel.from_frame(alone.assign(y=np.arange(12)), **NAMES, exposure="tests")
    usual = fit.forecast(3)["mean"]
    for scenario in (alone, panel, rded.Change("tests", multiply=3)):
        np.testing.assert_allclose(fit.forecast(3, scenario=scenario)["mean"], 3 * usual, rtol=0.02)
        np.testing.assert_allclose(fit.contrast(3, scenario=scenario)["mean"], 2 * usual, rtol=0.02)


def test_the_command_reads_a_scenario_s_exposure(fit, tmp_path):
    fit.save(tmp_path / "posterior.nc")
    rows = long_table(AHEAD, tests=np.full((4, 3), 10_000), x=np.zeros((4, 3)))
    rows.to_csv(tmp_path / "more.csv", index=False)
    line = f"forecast {tmp_path} --horizon 2 --scenario {tmp_path / 'more.csv'} --out {tmp_path}"
    assert main(line.split()) == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "forecast.csv")["median"], 1000, rtol=0.2)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (long_table(AHEAD, tests=np.array([[5, 0, 5]])), "0 for 'u0' at 2023-08-07.*above zero"),
        (rded.Change("tests", add=-1000), "exposure 'tests' to zero or below"),
    ],
)
def test_an_exposure_of_nothing_is_refused(fit, scenario, message):
    with pytest.raises(rded.InputError, match=message):
        fit.forecast(3, scenario=scenario)


def test_every_column_that_is_ignored_is_named(fit, table):
    rng = np.random.default_rng(1)
    others = {f"other{n}": rng.normal(size=(4, 3)) for n in range(7)}
    rows = long_table(AHEAD, x=rng.normal(size=(4, 3)), y=rng.poisson(9, (4, 3)), **others)
    for scenario in (rows, rded.Panel.from_frame(rows, **NAMES)):
        notes = said(fit.forecast(3, scenario=scenario, draws=10), "Ignored")
        assert all(repr(name) in notes for name in ("y", *others)) and "'x'" not in notes
    rows = table.assign(rain=rng.normal(size=len(table)))
    for data in (rows, rded.Panel.from_frame(rows, **NAMES, exposure="tests")):
        assert "'rain'" in said(fit.forecast(1, data=data, draws=10), "Ignored")


@pytest.mark.slow
def test_sparse_spend_adds_to_sales_now_and_then_and_stopping_it_is_never_a_gain():
    rng = np.random.default_rng(2)
    tv = (rng.random((6, 30)) < 0.2) * rng.uniform(500, 2000, (6, 30))
    table = long_table(y=100 + 40 * (1 - np.exp(-tv / 600)) + rng.normal(0, 2, tv.shape), tv=tv)
    fit = fitted(table, "amount", rded.DelayModel(max_lag=1, history=1, nonlinear=["tv"]))
    ahead = fit.forecast(1)
    assert ahead["median"].between(95, 106).all() and ahead["lower"].min() > 85
    assert 125 < ahead["upper"].median() < 150
    stopped = fit.contrast(1, scenario=long_table(AHEAD[:1], tv=np.zeros((6, 1))), level=0.99)
    assert (stopped["upper"] <= 0).all() and (stopped["lower"] < -20).all()
