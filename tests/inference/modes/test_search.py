"""The starts reach the modes that matter."""

import numpy as np
import pytest

import bayes_rded as rded
from bayes_rded.inference.clustered import plain
from bayes_rded.inference.modes.search import find_modes
from bayes_rded.inference.workers import Workers
from bayes_rded.model.preparation import prepare


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_model_that_may_carry_effects_on_finds_as_good_a_mode_as_one_that_must(seed):
    """They are carried on, and the noise persists too. Each choice of two costs log 2 at most."""
    panel = rded.simulate(rded.DelayModel(max_lag=3, history=14), covariates=2, seed=seed).panel

    def evidence(rebound):
        design = prepare(rded.DelayModel(max_lag=3, history=14, rebound=rebound), panel)[1]
        return find_modes(plain(design), Workers())[0][0].log_evidence

    slack = 2  # a climb may end short of its top
    assert evidence(rebound=True) > evidence(rebound=False) - 2 * np.log(2) - slack
