"""Long-run effects and impulse responses, against simulated truths and scenario forecasts."""

import numpy as np
import pytest

import bayes_rded as rded
from bayes_rded.model.families.counts import CountDamping
from bayes_rded.plots import findings
from tests.dynamics.forecasts.worlds import fitted, long_table

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
PLAIN = rded.Drift(wander=False, factors=0, unit_effects=False)


def counts(mean, weights, push, rng):
    """Unit x time. `weights` are those of the log mean count over so many steps."""
    base = np.log(mean) - sum(weights.values()) * np.log(mean + 0.5)
    values = np.full(push.shape, round(mean), dtype=float)
    for t in range(7, push.shape[1]):
        own = sum(w * np.log(values[:, t - n : t].mean(axis=1) + 0.5) for n, w in weights.items())
        values[:, t] = rng.poisson(np.exp(base + own + push[:, t]))
    return values


def true_change(mean, weights, push):
    rng, flat = np.random.default_rng(0), np.ones((4000, 200))
    before, after = (counts(mean, weights, p * flat, rng)[:, 120:].mean() for p in (0, push))
    return before, np.log(after / before)


@pytest.mark.parametrize("mean", [0.3, 3, 50])
@pytest.mark.parametrize("weights", [{1: 0.8}, {1: 0.2, 7: 0.5}, {1: -0.3}])
@pytest.mark.parametrize("push", [0.4, -0.4])
def test_a_count_settles_where_simulated_counts_do(mean, weights, push):
    seen, expected = true_change(mean, weights, push)
    weight, share = sum(weights.values()), seen / (seen + 0.5)
    found = CountDamping(np.array([share])).settled(np.array([push]), np.array([weight]))
    assert found.item() == pytest.approx(expected, rel=0.08)


def test_a_count_that_runs_away_has_nowhere_to_settle():
    """m = a (m + 1/2)^2 has roots only while a is at most 1/2. Here a starts at 0.32."""
    found = CountDamping(np.array([0.2])).settled(np.log([1.5, 1.6]), np.full(2, 2.0))[:, 0]
    assert 0.125 * np.exp(found[0]) == pytest.approx(1 / 3) and np.isnan(found[1])


@pytest.fixture(scope="module")
def sparse_fit():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 100))
    table = long_table(y=counts(0.3, {1: 0.8}, 0.3 * x, rng), x=x)
    return fitted(table, "count", rded.DelayModel(max_lag=1, history=2, drift=PLAIN))


def test_a_sparse_count_s_long_run_is_the_true_one(sparse_fit):
    row = sparse_fit.drivers().iloc[0]
    width = row["long_run_upper"] - row["long_run_lower"]
    assert abs(row["long_run"] - true_change(0.3, {1: 0.8}, 0.3)[1]) < width < 0.3
    assert row["lasting_change_in"] == "log rate"


@pytest.mark.parametrize("sustained", [True, False])
def test_its_impulse_response_is_that_of_a_scenario_forecast(sparse_fit, sustained):
    start = sparse_fit.times[40]
    change = rded.Change("x", add=1, start=start, end=None if sustained else start)
    options = {"data": sparse_fit.panel.until(sparse_fit.panel.grid.position(start) - 1)}
    changed, usual = (
        sparse_fit.forecast_draws(9, scenario=each, **options).mean(("draw", "unit"))
        for each in (change, None)
    )
    table = sparse_fit.impulse_response(8, time=start, sustained=sustained).query("term == 'x'")
    np.testing.assert_allclose(table["mean"], np.log(changed / usual), rtol=0.12, atol=0.02)
    if sustained:
        assert table["mean"].iloc[-1] == pytest.approx(sparse_fit.drivers()["long_run"][0], rel=0.2)


def level_fit(pull, history, length=80, rebound=0):
    """The growth is 2 x, less `pull` times the level and a share of the step before's 2 x."""
    rng = np.random.default_rng(0)
    x, level = rng.normal(size=(10, length)), np.zeros((10, length))
    for t in range(length - 1):
        push = 2 * (x[:, t] - rebound * x[:, t - 1])
        level[:, t + 1] = (1 - pull) * level[:, t] + push + rng.normal(0, 0.3, 10)
    model = rded.DelayModel(max_lag=1, history=history, drift=PLAIN)
    return fitted(long_table(y=level + 50, x=x), "level", model)


@pytest.mark.parametrize(("pull", "history"), [(0.5, 2), (0.2, 0), (0.07, 1)])
def test_a_level_that_reverts_has_the_lasting_change_in_its_level(pull, history):
    row = level_fit(pull, history).drivers().iloc[0]
    assert row["lasting_change_in"] == "level"
    assert row["long_run"] == pytest.approx(2 / pull, rel=0.2)
    assert 0 < row["long_run_lower"] < row["long_run"] < row["long_run_upper"]


@pytest.mark.slow
def test_the_text_and_the_report_say_that_it_is_the_level_s(tmp_path):
    fit = level_fit(0.5, 1, length=40)
    fit.write_report(tmp_path / "report.html")
    for text in (str(fit), (tmp_path / "report.html").read_text()):
        assert "The long run is the lasting change in the level of y" in text
    [sentence] = (s for each in findings.findings(fit) for s in each.sentences if "long run" in s)
    assert "more in the level of y" in sentence
    assert "an effect passes" not in str(fit)


def test_an_effect_that_is_all_taken_back_has_a_long_run_near_nothing():
    fit = level_fit(0.5, 1, rebound=1)
    [row] = fit.drivers().itertuples()
    assert row.probability > 0.99 and -0.2 < row.long_run_lower < 0 < row.long_run_upper < 0.2
    assert fit.checks().query("check == 'second opinion'")["passed"].all()


def test_a_level_that_does_not_revert_keeps_the_lasting_change_in_its_growth():
    row = level_fit(0, 2).drivers().iloc[0]
    assert row["lasting_change_in"] == "growth" and row["long_run"] == pytest.approx(2, rel=0.1)
