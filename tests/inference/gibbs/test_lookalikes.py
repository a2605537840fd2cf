from dataclasses import replace

import numpy as np
import pytest
from bayes_rded.inference.gibbs.curve_priors import curve_priors
from bayes_rded.inference.gibbs.enumeration import Enumeration
from bayes_rded.inference.gibbs.lookalikes import Lookalikes

from bayes_rded import Delay, DelayModel
from bayes_rded.inference.gibbs.chain import Sampler, advance, start_chain
from bayes_rded.model.preparation import prepare
from tests.inference.gibbs.collapsing import collapse


def twins(small_panel, apart):
    """u0 at lag 1 and its near-duplicate u1 at lag 3, in a state that has them the wrong way."""
    rng, u = np.random.default_rng(2), small_panel.covariates.copy()
    u[1] = u[0] + apart * u[1]
    growth = 3 * (np.roll(u[0], 1, axis=1) + np.roll(u[1], 3, axis=1)) + rng.normal(size=u[0].shape)
    panel = replace(small_panel, covariates=u, response=growth.cumsum(axis=1) - growth)
    delays = {"u0": Delay(forced=True, lag_prior=[1, 1, 1, 2, 1]), "u1": Delay(forced=True)}
    model = replace(
        DelayModel.from_toml("paper"),
        own_past="none",
        history=0,
        max_lag=4,
        drivers="none",
        covariates=delays,
    )
    design = prepare(model, panel)[1]
    draw = advance(design, start_chain(design, np.random.SeedSequence(0), 20), 20)[0].draw
    draw.option[1:] = 3, 1
    return design, draw


def test_near_duplicates_do_not_stay_at_each_other_s_lags(small_panel):
    design, draw = twins(small_panel, apart=0.2)
    state, sampler = start_chain(design, np.random.SeedSequence(1), 0, draw), Sampler(design)
    for _ in range(12):
        sampler.sweep(state)
    assert state.draw.option[1:].tolist() == [1, 3]


def test_exchanges_visit_both_orders_as_often_as_the_tables_say(small_panel):
    design, draw = twins(small_panel, apart=0.003)
    rng, priors = np.random.default_rng(0), curve_priors(design.equation)
    draw.amplitude[2], draw.shape[2] = draw.amplitude[1], draw.shape[1]
    gram = collapse(design, draw).now.gram

    def log_evidence(first, second):
        """By the chain rule: u0 without u1, and then u1 given u0."""
        state, total = draw.copy(), 0.0
        state.option[1], component = first, (draw.amplitude[1], draw.shape[1])
        for index, lag in ((2, second), (1, first)):
            total += Enumeration(gram, priors, state, rng).log_evidence(index)[lag][component]
            state.amplitude[2] = -1
        return total

    odds = 2 * np.exp(log_evidence(3, 1) - log_evidence(1, 3))
    assert 0.1 < odds < 10
    lookalikes, reversed_ = Lookalikes(design, priors), []
    for _ in range(1500):
        lookalikes.exchange(gram, draw, rng)
        reversed_.append(draw.option[1] == 3)
    assert np.mean(reversed_) == pytest.approx(odds / (1 + odds), abs=0.04)
