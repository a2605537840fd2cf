import subprocess
import sys
from dataclasses import replace

import pytest

from bayes_rded import Delay, DelayModel, Drift, FitWarning
from bayes_rded.errors import InputError
from bayes_rded.inference.nuts.limit import check_combinations
from bayes_rded.model.preparation import prepare


def design_of(model, panel):
    fixed = {"spread": False, "rebound": False, "free_surface": False}
    model = replace(model, **fixed, drift=Drift(unit_effects=False), max_lag=21, history=14)
    return prepare(model, panel)[1]


def test_three_covariates_at_the_default_lags_pass_and_an_unknown_own_lag_on_top_does_not(
    small_panel,
):
    check_combinations(design_of(DelayModel(), small_panel))
    fixed = {"u0": Delay(lag=2, forced=True)}
    check_combinations(design_of(DelayModel(own_past="discrete", covariates=fixed), small_panel))
    with pytest.raises(InputError, match=r"20,000.*182,505.*--engine laplace"):
        check_combinations(design_of(DelayModel(own_past="discrete"), small_panel))


def test_both_ways_into_pymc_refuse_too_many_combinations(small_panel):
    model = DelayModel(own_past="discrete", max_lag=21, history=14)
    with pytest.raises(InputError, match="default engine"):
        model.fit(small_panel, engine="nuts")
    with pytest.raises(InputError, match="default engine"):
        model.to_pymc(small_panel)


def test_the_limit_is_checked_without_importing_pymc():
    code = "import sys, bayes_rded.inference.nuts.limit; sys.exit('pymc' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_spreads_too_many_to_sum_over_give_way_to_single_lags_aloud(small_panel, monkeypatch):
    monkeypatch.setattr("bayes_rded.inference.nuts.graph.build_pymc", lambda design, **_: design)
    with pytest.warns(FitWarning, match="taken as a single step"):
        design = DelayModel(max_lag=10, history=3).to_pymc(small_panel)
    assert design.equation.terms[-1].options == 11
    one = DelayModel(max_lag=4, history=3).to_pymc(small_panel.select_covariates(["u0"]))
    assert one.equation.terms[-1].options > 5


def test_steady_curves_give_way_aloud(small_panel, monkeypatch):
    monkeypatch.setattr("bayes_rded.inference.nuts.graph.build_pymc", lambda design, **_: design)
    with pytest.warns(FitWarning, match="every effect is taken to change"):
        design = DelayModel(max_lag=1, history=3).to_pymc(small_panel)
    assert design.equation.basis.movements.min() == 1
