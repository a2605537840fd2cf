"""Moves on short menus of lags must leave the full enumeration's table unchanged."""

from dataclasses import replace

import numpy as np
from bayes_rded.inference.gibbs.curve_priors import curve_priors
from bayes_rded.inference.gibbs.enumeration import Enumeration, Menu
from bayes_rded.inference.gibbs.schedule import Schedule

from bayes_rded.model.observation import draw_weights
from bayes_rded.model.preparation import prepare
from tests.inference.gibbs.collapsing import collapse


def enumerations(design, draw, rng, noise=1.0):
    weights = draw_weights(design, draw, design.residual(draw), rng) / noise**2
    given, priors = draw.copy(), curve_priors(design.equation)
    return lambda *turn: Enumeration(
        collapse(design, given, weights).now.gram, priors, draw, rng, *turn
    )


def test_a_menu_s_evidence_is_that_of_its_rows_in_the_full_table(paper_fit):
    design, draw = paper_fit.design, paper_fit.draws[0, -1].copy()
    build = enumerations(design, draw, np.random.default_rng(0))
    first, second, third = design.equation.drivers
    options = {first: [1, 2], second: [0, 3, 4], third: [draw.option[third]]}
    short = build({i: Menu(np.array(o), np.ones(len(o))) for i, o in options.items()})
    for index, rows in options.items():
        np.testing.assert_allclose(
            short.log_evidence(index), build().log_evidence(index)[rows], atol=1e-6
        )


def test_a_lopsided_offer_still_averages_to_the_exact_table(small_panel, paper_fit):
    design = prepare(replace(paper_fit.model, prior_inclusion=0.6), small_panel)[1]
    draw, rng = paper_fit.draws[0, -1].copy(), np.random.default_rng(0)
    build = enumerations(design, draw, rng, noise=15)  # so that lag and inclusion are in doubt
    index = design.equation.drivers[0]
    exact, term = build().update(index), design.equation.terms[index]
    assert 0.2 < exact.sum() < 0.9
    offer, tables = np.array([0.45, 0.25, 0.1, 0.1, 0.1]), []
    for _ in range(2500):
        current = draw.option[index] if draw.amplitude[index] >= 0 else None
        tables.append(build({index: Menu.sampled(term, current, 2, offer, rng)}).update(index))
    batches = np.reshape(tables, (25, 100, -1)).mean(axis=1)
    assert np.all(np.abs(batches.mean(axis=0) - exact) < 4 * batches.std(axis=0, ddof=1) / 5)


def test_updating_a_rare_covariate_only_while_present_keeps_its_exact_table(paper_fit):
    design, draw, rng = paper_fit.design, paper_fit.draws[0, -1].copy(), np.random.default_rng(0)
    build, index = enumerations(design, draw, rng, noise=15), design.equation.drivers[0]
    exact, schedule = build().update(index).sum(), Schedule.opening(design.equation.terms)
    assert 0.05 < exact < 0.7
    schedule.intervals[:], unseen, rows = 4, np.zeros(len(draw.option), dtype=bool), []
    for sweep in range(2500):
        turn = schedule.turn(design.equation, sweep, unseen, draw, rng)
        table = build(turn.menus, turn.boosts).update(index).sum() if turn.due[index] else 0
        assert turn.counted[index]
        rows.append((table, draw.amplitude[index] >= 0))
    batches = np.reshape(rows, (25, 100, 2)).mean(axis=1)
    assert np.all(np.abs(batches.mean(axis=0) - exact) < 4 * batches.std(axis=0, ddof=1) / 5)
