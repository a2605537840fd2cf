"""Textbook effects, inside the range that reasonable regressions on each panel give."""

import pytest

import bayes_rded as rded

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::bayes_rded.errors.FitWarning")]


@pytest.mark.parametrize(
    ("columns", "model", "driver", "ends"),
    [
        ("grunfeld firm year inv", {"max_lag": 2, "history": 2}, "value", (0.07, 0.21)),
        ("gasoline country year log_fuel_per_car", {}, "log_price", (-0.35, -0.11)),
        pytest.param(
            "rivers catchment date flow_mm", {}, "rain_mm", (0.025, 0.11), marks=pytest.mark.study
        ),
    ],
)
def test_the_response_one_step_after_a_rise(shared, columns, model, driver, ends):
    name, unit, time, response = columns.split()
    path = shared / "data" / "panels" / f"{name}.csv"
    panel = rded.Panel.from_file(
        path, unit=unit, time=time, response=response, response_kind="amount"
    )
    fit = rded.DelayModel(**model).fit(panel, seed=0, cores=1, robustness=False, progress=False)
    assert ends[0] < fit.response(1).set_index(["covariate", "step"])["mean"][driver, 1] < ends[1]
