"""Sums over groups must give the products that sums over units give."""

from dataclasses import replace

import numpy as np
import pytest
from bayes_rded.inference.gibbs.shared_series import SharedSeries

from bayes_rded import Delay, DelayModel, simulate
from bayes_rded.inference.gibbs.chain import advance, start_chain
from bayes_rded.model.preparation import prepare

DELAYS = {"spread": Delay(kind="distributed"), "regional": Delay(), "local": Delay()}


def grouped_design(**settings):
    """`spread` and `u1` are shared by 4 groups, `regional` by 2, and `local` by none."""
    model = DelayModel(max_lag=4, history=2, lag_basis_size=2, covariates=DELAYS, **settings)
    panel = simulate(model, units=13, times=20, covariates=4, active=3, seed=0).panel
    u, x, group = panel.covariates.copy(), panel.response.copy(), np.arange(13) % 4
    u[0], u[1], u[3] = u[0, group], u[1, group % 2], u[3, group]
    x[2, 10] = x[5, :9] = np.nan
    return prepare(model, replace(panel, covariates=u, response=x))[1]


def test_the_finest_shared_grouping_is_found():
    design = grouped_design()
    groups = SharedSeries.find(design)
    assert groups.of_unit.tolist() == (np.arange(13) % 4).tolist()
    names = {design.equation.terms[index].name for index in groups.series}
    assert names == {"intercept", "spread", "regional", "u1"}


def test_units_that_share_nothing_have_no_groups(small_fit):
    assert SharedSeries.find(small_fit.design) is None


@pytest.mark.parametrize(
    "settings", [{"prior_inclusion": 0.5}, {"sparsity": "none", "own_past": "none"}]
)
def test_a_chain_is_the_same_with_and_without_groups(settings, monkeypatch):
    design = grouped_design(**settings)
    start = start_chain(design, np.random.SeedSequence(0), 5)
    fast, _ = advance(design, start, 20)
    monkeypatch.setattr(SharedSeries, "find", lambda _: None)
    plain, _ = advance(design, start, 20)
    np.testing.assert_allclose(fast.tables, plain.tables, atol=1e-5)
    np.testing.assert_allclose(fast.draw.coefficient, plain.draw.coefficient, atol=1e-5)
