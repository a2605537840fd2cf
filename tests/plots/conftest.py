"""Fits that the figures' tests share. They are far too short to converge."""

from dataclasses import replace

import pytest

import bayes_rded as rded

NAMES = ("$\\bad{$ <script>alert(1)</script>", "_价格", "u2")


@pytest.fixture(scope="session")
def quick_fit():
    def fit(panel, **settings):
        model = rded.DelayModel(max_lag=4, history=3, **settings)
        with pytest.warns(rded.FitWarning):
            return model.fit(panel, draws=10, tune=20, chains=2, cores=1, seed=1, progress=False)

    return fit


@pytest.fixture(scope="session")
def awkward_fit(small_panel, quick_fit):
    """Distributed drivers with names that look like markup, and a gap in the first unit."""
    response = small_panel.response.copy()
    response[0, 20] = float("nan")
    panel = replace(small_panel, response=response, covariate_names=NAMES, response_name="$x^$")
    return quick_fit(panel, own_past="discrete", drivers="distributed")


@pytest.fixture(scope="session")
def bare_fit(small_panel, quick_fit):
    return quick_fit(small_panel.select_covariates([]), own_past="instant")
