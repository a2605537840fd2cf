"""A driver that trends in all units, whether or not that common trend reaches the response."""

import numpy as np
import pytest

import bayes_rded as rded
from tests.simulators import long_table, persistent

pytestmark = pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")


@pytest.mark.parametrize("share", [0, 1])
def test_a_common_trend_is_counted_as_often_as_it_acts(share):
    rng, size = np.random.default_rng(share), (15, 100)
    own, common = persistent(rng, size, 0.8), 0.3 * np.arange(100) + 0.3 * rng.normal(size=100)
    steps = 5 + own + share * common + 0.5 * rng.normal(size=size)
    table = long_table(steps.cumsum(axis=1) - steps, [own + common])
    panel = rded.Panel.from_frame(table, unit="unit", time="time", response="x")
    model = rded.DelayModel(max_lag=2, own_past="none")
    fit = model.fit(
        panel, end=84, draws=100, tune=60, chains=1, seed=0, progress=False, robustness=False
    )
    last = (
        fit.forecast(14, scenario=table.drop(columns="x"), draws=400)
        .merge(table)
        .query("time == 99")
    )
    at_stake = np.sum(common[85:99] - common[84])  # what the trend would add, about 27
    assert abs((last["median"] - last["x"]).mean()) < at_stake / 3
    assert last["x"].between(last["lower"], last["upper"]).mean() > 0.7
    # A change that is asked for acts in full, whatever the share.
    more = fit.contrast(2, scenario=rded.Change("u00", add=1), draws=100)
    assert more["mean"].iloc[-1] == pytest.approx(1, abs=0.2)
