import subprocess
import sys

import pytest

from bayes_rded import Delay, DelayModel
from bayes_rded.errors import InputError
from bayes_rded.inference.nuts.limit import check_combinations
from bayes_rded.model.preparation import prepare


def equation_of(model, panel):
    return prepare(model, panel, start=None, end=None, gaps="fill")[1].equation


def test_three_covariates_at_the_default_lags_pass_and_an_unknown_own_lag_on_top_does_not(
    small_panel,
):
    check_combinations(equation_of(DelayModel(), small_panel))
    fixed = {"u0": Delay(lag=2, forced=True)}
    check_combinations(equation_of(DelayModel(own_past="discrete", covariates=fixed), small_panel))
    with pytest.raises(InputError, match=r"20,000.*182,505.*--engine collapsed"):
        check_combinations(equation_of(DelayModel(own_past="discrete"), small_panel))


def test_both_ways_into_pymc_refuse_too_many_combinations(small_panel):
    model = DelayModel(own_past="discrete")
    with pytest.raises(InputError, match="default engine"):
        model.fit(small_panel, engine="nuts")
    with pytest.raises(InputError, match="default engine"):
        model.to_pymc(small_panel)


def test_the_limit_is_checked_without_importing_pymc():
    code = "import sys, bayes_rded.inference.nuts.limit; sys.exit('pymc' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
