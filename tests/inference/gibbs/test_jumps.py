"""Jumps must keep the posterior, however poor the surrogate that guides them."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from bayes_rded.inference.gibbs.jumps import Jumps
from bayes_rded.inference.gibbs.surrogate import Surrogate, jumpers, sticky
from bayes_rded.inference.gibbs.walk import UNIFORMS, Likelihood, Proposals, walk
from scipy.special import logsumexp

from bayes_rded import DelayModel
from bayes_rded.inference.gibbs import jumps
from bayes_rded.model.observation import weighted
from bayes_rded.model.parameters import Parameters
from bayes_rded.model.prior import draw_growth, draw_parameters
from tests.inference.gibbs.test_joint_distribution import (
    EVERY_PART,
    LIMIT,
    SPIKE_AND_SLAB,
    statistics,
    tiny_design,
)


def test_the_walk_visits_sets_as_often_as_brute_force_says():
    """Three selectable terms of two lags each, a term that must stay, and three slots."""
    rng, size, owner = np.random.default_rng(0), 2, np.array([0, 0, 1, 1, 2, 2, 3])
    base, columns = rng.normal(size=(20, 3)), rng.normal(size=(7, 20, size))
    columns += rng.normal(size=(20, size))
    response = 0.4 * columns[0].sum(axis=1) + rng.normal(size=20)
    variances, log_odds = np.array([0.03, 0.3]), np.array([0.3, -0.5, 0.8])
    lag_prior = np.array([0.7, 0.3, 0.5, 0.5, 0.2, 0.8, 1])

    exact = {}
    cells = [[None, *product(np.flatnonzero(owner == term), range(2))] for term in range(4)]
    for state in product(*cells[:3], cells[3][1:]):
        rows = [cell for cell in state if cell]
        if len(rows) <= 3:
            covariance = np.eye(20) + base @ base.T
            covariance += sum(variances[c] * columns[m] @ columns[m].T for m, c in rows)
            fit = (
                response @ np.linalg.solve(covariance, response) + np.linalg.slogdet(covariance)[1]
            )
            prior = sum(np.log(lag_prior[m] / 2) for m, _ in rows) + log_odds[: len(rows) - 1].sum()
            exact[tuple(rows)] = prior - fit / 2
    total, expected = logsumexp(list(exact.values())), np.zeros((7, 2))
    for rows, value in exact.items():
        expected[tuple(np.transpose(rows))] += np.exp(value - total)

    inverse = np.linalg.inv(np.linalg.cholesky(base.T @ base + np.eye(3)))
    across = columns.swapaxes(1, 2)
    data = Likelihood(
        blocks=(across[:, None] @ columns)[np.tril_indices(7)],
        with_base=across @ base,
        score=across @ response,
        base_inverse=inverse,
        base_score=inverse @ base.T @ response,
        met=np.zeros(7, dtype=bool),
        explained=np.empty((7, size, 3)),
        left=np.empty((7, size + 1, size)),
    )
    moves = np.eye(5)
    moves[np.ix_([0, 1, 2, 4], [0, 1, 2, 4])] = rng.dirichlet([3] * 4, 4)
    chance, components = np.array([0.2, 0.8, 0.6, 0.4, 0.5, 0.5, 1]), rng.dirichlet([3, 3], 4)
    proposals = Proposals(
        moves=moves,
        members=chance * (owner == np.arange(4)[:, None]),
        components=components,
        owner=owner,
        member_weight=np.log(lag_prior / chance),
        component_weight=-size / 2 * np.log(variances) - np.log(2 * components),
        precisions=np.tile(np.eye(size) / variances[:, None, None], (4, 1, 1, 1)),
        selectable=np.array([True, True, True, False]),
    )
    state, seen = np.array([[6, 0]]), np.zeros((8000, 7, 2))
    for row in seen:
        state = walk(data, proposals, log_odds, state, 3, rng.random((8, *UNIFORMS)))
        row[tuple(state.T)] = 1
    batches = seen.reshape(40, -1, 7, 2).mean(axis=1)
    errors = batches.std(axis=0, ddof=1) / np.sqrt(40)
    assert errors.max() < 0.012
    assert np.all(np.abs(batches.mean(axis=0) - expected) < 4 * errors + 1e-3)


def changes_by_jumps(replicates, model=SPIKE_AND_SLAB):
    """z-scores as in the joint-distribution test, and the share of replicates that moved.

    The surrogate is a Gaussian likelihood that is too wide. Its pool lacks some lags, and has the
    intercept in every other replicate.
    """
    design, changes = tiny_design(replace(model, periods=(3,))), []
    equation, rng = design.equation, np.random.default_rng(1)
    for number in range(replicates):
        truth = draw_parameters(design, rng)
        data = replace(design, growth=draw_growth(design, truth, rng))
        rough = truth.copy()  # only its drift, which jumps do not change, is the truth's
        rough.amplitude[:], rough.shape[:], rough.coefficient[:], rough.shock[:] = 1, 2, 0, 0
        rough.unit_coefficient[:], rough.group_shock[:], rough.effect_spread[:] = 0, 0, 0
        rough.log_scale, rough.shock_autocorrelation = truth.log_scale + 0.3, 0.0
        still = replace(data, growth=0 * data.growth)
        tables = rng.random((len(equation.terms), max(term.options for term in equation.terms)))
        surrogate = Surrogate.build(still, Parameters.join([rough.kept()])[None], tables)
        surrogate = replace(surrogate, pull=weighted(surrogate.bands, data.growth))
        pool = [(0, 0)] * (number % 2)
        members = [(i, o) for i in jumpers(equation) for o in range(equation.terms[i].options)]
        pool += [member for member in members if rng.random() < 0.85]
        chances = rng.uniform(0.02, 0.3, len(pool))
        surrogate = replace(surrogate, pool=pool, probabilities=chances, most_present=1)
        draw, sampler = truth.copy(), Jumps(data, surrogate)
        for _ in range(3):
            residual = sampler.update(draw, data.residual(draw), rng)
        np.testing.assert_allclose(residual, data.residual(draw), atol=1e-8)
        before, after = statistics(data, truth), statistics(data, draw)
        changes.append([float(after[name]) - float(before[name]) for name in before])
    size = np.sqrt(np.square(changes).sum(axis=0))
    scores = np.sum(changes, axis=0) / np.where(size, size, 1)
    return dict(zip(before, scores, strict=True)), np.any(changes, axis=1).mean()


@pytest.mark.parametrize("model", [SPIKE_AND_SLAB, EVERY_PART], ids=["paper", "every part"])
def test_jumps_keep_the_joint_distribution(model):
    scores, moved = changes_by_jumps(800, model)
    assert not {name: score for name, score in scores.items() if not abs(score) < LIMIT}
    assert moved > 0.4


def test_jumps_that_are_not_corrected_are_caught(monkeypatch):
    carried = Jumps._carried
    monkeypatch.setattr(Jumps, "_carried", lambda *given: (carried(*given)[0], 0.0))
    scores, _ = changes_by_jumps(300)
    assert max(map(abs, scores.values())) > LIMIT


def test_a_chain_that_keeps_its_lag_is_sticky_and_one_that_forgets_it_is_not(paper_fit):
    draws, indices = paper_fit.draws.copy(), jumpers(paper_fit.equation)
    assert not sticky(draws, indices)
    draws.option[..., indices[0]] = np.random.default_rng(0).integers(5, size=draws.log_scale.shape)
    assert not sticky(draws, indices)
    draws.option[..., indices[0]] = np.sort(draws.option[..., indices[0]])
    assert sticky(draws, indices)


@pytest.mark.filterwarnings("ignore::bayes_rded.FitWarning")
@pytest.mark.parametrize("sparsity", ["spike-and-slab", "none"])
def test_a_fit_that_jumps_agrees_with_one_that_does_not(small_panel, sparsity, monkeypatch):
    u = small_panel.covariates.copy()
    u[1] = u[0] + 0.03 * u[1]
    panel, model = replace(small_panel, covariates=u), DelayModel(max_lag=4, history=3)
    carried, tries, fits = Jumps._carried, [], []
    monkeypatch.setattr(Jumps, "_carried", lambda *given: tries.append(1) or carried(*given))
    for jumping in (False, True):
        monkeypatch.setattr(
            "bayes_rded.inference.gibbs.surrogate.sticky", lambda *_, on=jumping: on
        )
        options = {"draws": 500, "chains": 2, "cores": 1, "seed": 1, "progress": False}
        fits.append(replace(model, sparsity=sparsity).fit(panel, **options))
        assert bool(tries) == jumping
    assert not jumps._latest
    totals = [fit.effect_draws("u0").to_numpy() + fit.effect_draws("u1").to_numpy() for fit in fits]
    means, spreads = ([f(t.reshape(1000, -1), axis=0) for t in totals] for f in (np.mean, np.std))
    assert np.all(np.abs(means[0] - means[1]) < 0.4 * spreads[0])
    np.testing.assert_allclose(*spreads, rtol=0.25)
    for index in jumpers(fits[1].equation):  # the tables still say what the draws say
        cells = np.where(fits[1].draws.amplitude >= 0, fits[1].draws.option, -1)[..., index]
        shares = [np.mean(cells == option) for option in range(len(fits[1].tables[index]))]
        np.testing.assert_allclose(fits[1].tables[index], shares, atol=0.06)
