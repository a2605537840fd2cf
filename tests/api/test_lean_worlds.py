"""Drivers that are easy to miss, from the independent simulator and from a textbook."""

import numpy as np
import pytest

import bayes_rded as rded
from tests.simulators import known_truth, lean_truth

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
RUN = {"draws": 50, "cores": 1, "seed": 1, "progress": False, "robustness": False}


def fitted(world, **settings):
    table, truth = lean_truth(1, world)
    panel = rded.Panel.from_frame(
        table, unit="unit", time="time", response="x", response_kind="amount"
    )
    model = rded.DelayModel(
        max_lag=int(truth["flags"][1]), history=int(truth["flags"][3]), **settings
    )
    return model.fit(panel, **RUN), truth


@pytest.mark.parametrize("world", ["settled", "adjusting", "policy", "visits"])
@pytest.mark.slow
def test_a_steady_driver_is_found_alone_at_its_lag(world):
    fit, truth = fitted(world)
    [row] = fit.drivers(level=0.99).query("probability > 0.5").itertuples()
    assert (row.covariate, row.lag) == (truth["driver"], truth["lag"])
    assert row.lower < truth["effect"] < row.upper


@pytest.mark.slow
def test_the_response_to_a_lasting_rise_is_flat_where_the_own_past_carries_nothing_on():
    fit, truth = fitted("policy")
    rows = fit.impulse_response(8, sustained=True, level=0.99).query("term == @truth['driver']")
    expected = truth["effect"] * (rows["step"] >= truth["lag"])
    assert expected.between(rows["lower"] - 1e-9, rows["upper"] + 1e-9).all()
    assert np.abs(rows["mean"] - expected).max() < abs(truth["effect"]) / 2


@pytest.mark.slow
def test_varies_tells_a_moving_effect_from_a_constant_one():
    table, truth = known_truth(1, units=30, times=60, covariates=1, active=1, noise=0.5)
    panel = rded.Panel.from_frame(table, unit="unit", time="time", response="x")
    [beta] = truth["beta"].values()
    assert np.std(beta) > 0.2 * np.abs(beta).mean()
    assert rded.DelayModel(max_lag=21).fit(panel, **RUN).drivers()["varies"][0] > 0.9
    assert fitted("policy")[0].drivers()["varies"][0] < 0.5


@pytest.mark.slow
def test_cars_per_head_are_found_in_the_gasoline_panel_and_not_carried_on(shared):
    columns = {"unit": "country", "time": "year", "response": "log_fuel_per_car"}
    panel = rded.Panel.from_file(
        shared / "data/panels/gasoline.csv", **columns, response_kind="amount"
    )
    fit = rded.DelayModel().fit(panel, **RUN)
    cars = fit.drivers().set_index("covariate").loc["log_cars"]
    assert cars["probability"] > 0.95 and cars["lag"] == 0 and -0.8 < cars["mean"] < -0.45
    assert -0.8 < cars["long_run"] < -0.45
    assert "log_cars(t - s), averaged over s about 0, which the own past does not" in str(fit)
