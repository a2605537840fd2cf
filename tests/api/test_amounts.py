"""Responses that are a value for each step, from reading to forecasts."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_rded as rded
from bayes_rded.model.lasting_rise import _stable
from bayes_rded.model.preparation import prepare
from bayes_rded.plots import findings

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
MODEL = rded.DelayModel(max_lag=3, history=2, periods=[], basis_size=5)
QUICK = {
    "draws": 60,
    "tune": 50,
    "chains": 2,
    "cores": 1,
    "seed": 1,
    "progress": False,
    "robustness": False,
}
UNITS, DAYS = 12, 50


@pytest.fixture(scope="module")
def table():
    """Sales keep half of the day before's, and answer to ads at once and rain after two days."""
    rng = np.random.default_rng(0)
    ads, rain = rng.uniform(1, 5, (2, UNITS, DAYS))
    sales, baseline = np.full((UNITS, DAYS), 130.0), rng.normal(50, 4, UNITS)
    for t in range(2, DAYS):
        noise = rng.normal(0, 2, UNITS)
        sales[:, t] = baseline + sales[:, t - 1] / 2 + 10 * ads[:, t] - 4 * rain[:, t - 2] + noise
    keys = [[f"s{n:02}" for n in range(UNITS)], pd.date_range("2024-01-01", periods=DAYS)]
    frame = pd.MultiIndex.from_product(keys, names=["store", "day"]).to_frame(index=False)
    return frame.assign(sales=sales.ravel(), ads=ads.ravel(), rain=rain.ravel())


def read(table, **options):
    return rded.Panel.from_frame(table, unit="store", time="day", response="sales", **options)


@pytest.fixture(scope="module")
def fit(table):
    return MODEL.fit(read(table, response_kind="amount"), end="2024-02-14", **QUICK)


def test_lags_effects_and_long_run_effects_are_those_of_the_amount_s_own_row(fit):
    found = fit.drivers().set_index("covariate").loc[["ads", "rain"]]
    assert found["lag"].tolist() == [0, 2]
    # A 99.9% band reaches twice as far as the 90% one, and these draws are too few to show it.
    assert (np.abs(found["mean"] - [10, -4]) < found["upper"] - found["lower"]).all()
    width = found["long_run_upper"] - found["long_run_lower"]
    assert (np.abs(found["long_run"] - [20, -8]) < width).all() and width.max() < 2
    own = fit.history_surface().groupby("lag")["mean"].mean()
    np.testing.assert_allclose(own.loc[[1, 2]], [0.5, 0], atol=0.04)
    assert fit.times[-1] == pd.Timestamp("2024-02-14")


def test_the_words_name_the_response_and_the_same_day(fit):
    text = " ".join(sentence for found in findings.findings(fit) for sentence in found.sentences)
    assert "sales tends to be higher on the same day" in text
    assert "sales tends to be lower 2 days later" in text and "In the long run" in text
    assert "grow" not in text + str(fit) + " ".join(findings.overview(fit))


def test_accumulating_pairs_a_driver_with_the_same_day_s_amount(table):
    fit = replace(MODEL, history=3).fit(read(table, accumulate=True), **QUICK)
    found = fit.drivers().set_index("covariate").loc[["ads", "rain"]]
    assert found["lag"].tolist() == [0, 2]
    np.testing.assert_allclose(found["mean"], [10, -4], atol=0.4)
    ahead = fit.forecast(1)["median"] - fit.panel.response[:, -1]
    assert ahead.between(90, 190).all()


@pytest.mark.parametrize("options", [{"accumulate": True}, {"response_kind": "amount"}])
def test_one_missing_amount_costs_one_row_and_the_next_does_not_read_itself(table, options):
    holed = table.assign(sales=table["sales"].mask(table.index == 20))
    _, design, _ = prepare(MODEL, read(holed, **options))
    assert np.argwhere(~design.observed).tolist() == [[20 - design.equation.first, 0]]
    np.testing.assert_allclose(design.outcomes()[21 - design.equation.first, 0], table["sales"][21])
    other = read(holed.assign(sales=holed["sales"] + 99 * (table.index == 21)), **options)
    states = [design.equation.family.state(p)[0] for p in (read(holed, **options), other)]
    np.testing.assert_array_equal(states[0][:22], states[1][:22])


def test_a_forecast_given_the_drivers_holds_the_amounts_that_followed(fit, table):
    ahead = fit.forecast(5, scenario=table.drop(columns="sales"), level=0.95)
    rows = ahead.merge(table, left_on=["unit", "time"], right_on=["store", "day"])
    assert rows["time"].min() == pd.Timestamp("2024-02-15") and len(rows) == 5 * UNITS
    assert rows["sales"].between(rows["lower"], rows["upper"]).mean() > 0.85
    blind = fit.forecast(5)["median"]
    assert (rows["sales"] - rows["median"]).std() < (rows["sales"] - blind).std() / 3


def test_a_scenario_acts_on_its_own_day_and_builds_up_through_the_own_past(fit):
    difference = (
        fit.contrast(4, scenario=rded.Change("ads", add=1), origin="2024-01-25")
        .groupby("time")["median"]
        .mean()
    )
    np.testing.assert_allclose(difference, [10, 15, 17.5, 18.75], rtol=0.06)
    pulse = fit.impulse_response(3).query("term == 'ads'")["mean"]
    np.testing.assert_allclose(pulse, [10, 5, 2.5, 1.25], atol=0.5)


def test_a_running_total_gives_the_fit_of_its_amounts_and_forecasts_totals(table):
    totals = table.assign(sales=table.groupby("store")["sales"].cumsum())
    amounts = table.assign(sales=table["sales"].mask(table["day"] == "2024-01-01"))
    panels = (
        read(totals, response_kind="amount", cumulative=True),
        read(amounts, response_kind="amount"),
    )
    summed, plain = (MODEL.fit(panel, **QUICK | {"draws": 10, "tune": 4}) for panel in panels)
    np.testing.assert_allclose(summed.effects()["mean"], plain.effects()["mean"], rtol=1e-4)
    ahead = [each.forecast(3)["mean"].to_numpy().reshape(UNITS, 3) for each in (summed, plain)]
    np.testing.assert_allclose(
        ahead[0] - summed.panel.response[:, -1:], ahead[1].cumsum(axis=1), rtol=1e-3
    )


def test_logarithms_are_modelled_and_forecasts_and_scenarios_stay_in_the_given_units(table, fit):
    raised = table.assign(sales=np.exp(table["sales"] / 100), ads=np.exp(table["ads"]))
    logged = MODEL.fit(
        read(raised, response_kind="amount", log="sales,ads"), end="2024-02-14", **QUICK
    )
    assert "log sales(t)" in str(logged) and "log ads(t)" in str(logged)
    assert logged.drivers().set_index("covariate")["mean"]["ads"] == pytest.approx(0.1, abs=0.005)
    ahead = logged.forecast(
        2, scenario=[raised.drop(columns="sales"), rded.Change("ads", multiply=np.e)]
    )
    plain = fit.forecast(2, scenario=[table.drop(columns="sales"), rded.Change("ads", add=1)])
    np.testing.assert_allclose(100 * np.log(ahead["median"]), plain["median"], atol=1.5)
    with pytest.raises(rded.InputError, match="zero or below"):
        logged.forecast(2, scenario=rded.Change("ads", add=-500))


def test_new_units_are_predicted_scored_and_forecast_about_as_well_as_fitted_ones(fit, table):
    renamed = table.assign(store="new " + table["store"])
    new, own = fit.predict(renamed, draws=40), fit.predict(draws=40)
    late = own["time"] > "2024-01-15"
    assert (new["mean"] - own["mean"])[late].abs().mean() < 1
    assert 0.85 < new["observed"].between(new["lower"], new["upper"]).mean() < 0.98
    ahead = fit.forecast(2, data=renamed[renamed["day"] <= "2024-02-14"], draws=400)
    np.testing.assert_allclose(ahead["median"], fit.forecast(2)["median"], atol=3)
    per_row = fit.loo(refit=False).elpd / len(own)
    best = -np.log(2 * np.sqrt(2 * np.pi * np.e))  # that of one who knows all but the noise
    assert best - np.log(1.25) < per_row < best


def test_a_backtest_sets_amounts_beside_their_trailing_mean(table):
    result = rded.backtest(
        MODEL, read(table, response_kind="amount"), horizon=2, origins=1, **QUICK | {"draws": 10}
    )
    simple = result.forecasts.query("method == 'trailing mean' and unit == 's00'")
    np.testing.assert_allclose(simple["median"], table["sales"][41:48].mean())
    np.testing.assert_allclose(simple["observed"], table["sales"][48:50])


def test_an_own_past_that_does_not_settle_leaves_the_long_run_empty_and_says_so(fit):
    draws = fit.reported.copy()
    draws.coefficient[:, :, 1] *= 3
    draws.option[:] %= [len(term.delay.shape_prior) for term in fit.equation.terms]  # carried on
    table = replace(fit, clustered=draws).drivers()
    assert table.filter(like="long_run").isna().all(axis=None)
    assert "do not settle a long run" in table.attrs["warnings"][0]


def test_a_level_s_long_run_is_where_its_growth_goes_after_a_lasting_rise(paper_fit):
    """Its panel carries over a tenth of each of the last three increments."""
    row = paper_fit.drivers().iloc[0]
    assert row["mean"] < row["long_run_lower"] < 1.5 / 0.7 < row["long_run_upper"] < 3


def test_stability_is_that_of_the_characteristic_roots():
    weights = np.random.default_rng(0).normal(0, 0.4, (300, 5))
    expected = [np.abs(np.roots([1, *-row])).max() < 1 for row in weights]
    assert _stable(weights).tolist() == expected and 0.2 < np.mean(expected) < 0.8


def test_an_amount_cannot_explain_itself(table):
    with pytest.raises(rded.InputError, match="own_lag must be 1 or more"):
        prepare(
            rded.DelayModel(own_past="discrete", own_lag=0), read(table, response_kind="amount")
        )
