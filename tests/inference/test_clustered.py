"""The findings are no surer than the number of units allows."""

import numpy as np
import pandas as pd
import pytest

import bayes_rded as rded
from bayes_rded.inference.clustered import resample_units

UNITS, TIMES = 24, 50


@pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
def test_units_whose_scale_explains_their_effects_still_count_as_a_sample():
    effects = np.exp(np.linspace(-0.7, 0.7, UNITS))
    u, noise = np.random.default_rng(1).standard_normal((2, UNITS, TIMES))
    columns = {"u": u.ravel(), "y": (effects[:, None] * (u + 0.5 * noise)).ravel()}
    rows = pd.MultiIndex.from_product([range(UNITS), range(TIMES)], names=["unit", "time"])
    frame = pd.DataFrame(columns, rows).reset_index()
    panel = rded.Panel.from_frame(
        frame, unit="unit", time="time", response="y", response_kind="amount"
    )
    run = {"draws": 300, "chains": 1, "seed": 1, "progress": False, "robustness": False}
    fit = rded.DelayModel(history=1, max_lag=1).fit(panel, **run)
    assert not fit.reported.effect_spread.any()
    sd = fit.effect_draws("u").to_numpy().mean(axis=1).std()
    assert 0.9 < sd / (effects.std() / np.sqrt(UNITS)) < 1.3

    draws = fit.reported.pooled()[np.zeros(1, int)].in_full()
    before = draws[0].copy()
    resample_units(fit.design, draws, np.random.default_rng(0))
    assert not np.allclose(draws.coefficient[0], before.coefficient)
    assert np.allclose(fit.design.residual(draws[0]), fit.design.residual(before))
