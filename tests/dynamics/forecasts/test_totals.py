"""Draws, quantiles and totals of a forecast."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bayes_rded import DelayModel, InputError

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")


def test_the_bands_and_the_quantiles_are_those_of_the_draws(small_fit):
    paths, table = small_fit.forecast_draws(5, draws=201), small_fit.forecast(5, draws=201)
    assert paths.dims == ("draw", "unit", "time")
    np.testing.assert_allclose(paths.mean("draw").to_numpy().ravel(), table["mean"])
    hub = small_fit.forecast_quantiles(5, [0.95, 0.25], draws=201)
    for row in hub.itertuples():
        each = paths.sel(unit=row.location, time=row.target_end_date)
        assert row.value == pytest.approx(np.quantile(each, row.output_type_id))
        assert row.target_end_date - row.reference_date == pd.Timedelta(days=row.horizon)


@pytest.mark.parametrize("kind", ["level", "amount"])
@pytest.mark.parametrize(
    ("period", "rule"), [("week", "W-SUN"), ("cdc-week", "W-SAT"), ("month", "ME")]
)
def test_totals_are_the_calendar_s_with_what_was_observed_of_the_first(
    small_panel, kind, period, rule
):
    panel = replace(small_panel, response_kind=kind)
    fit = DelayModel(max_lag=2, history=2).fit(
        panel, draws=8, tune=8, chains=1, seed=0, progress=False
    )
    paths, totals = (fit.forecast_draws(17, totals=each, draws=5) for each in (None, period))
    whole = pd.concat(
        [pd.DataFrame(panel.response.T, panel.grid.values(), paths.unit), paths[3].to_pandas().T]
    )
    expected = (whole.diff() if kind == "level" else whole).resample(rule).sum()
    expected = expected.loc[paths.time.values[0] : paths.time.values[-1]]
    assert list(totals.time.values) == list(expected.index.values)
    np.testing.assert_allclose(totals[3].T, expected)
    assert any("no whole period" in note for note in totals.attrs["warnings"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"totals": "weak"}, "Did you mean 'week'"),
        ({"totals": "month"}, "No whole period"),
        ({"totals": 0}, "a number of steps"),
        ({"quantiles": [0.5, 1]}, "quantile"),
        ({"quantiles": 0.5}, "a list"),
    ],
)
def test_what_cannot_be_given_is_refused(small_fit, options, message):
    with pytest.raises(InputError, match=message):
        small_fit.forecast_quantiles(3, **options)
