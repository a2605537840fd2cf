"""The enumeration against one dense Gaussian over all observed rows."""

import numpy as np
import pytest
from scipy.special import betaln, logsumexp

from bayes_rded.inference.gaussian.enumeration import Enumeration
from tests.inference.gaussian.dense import CASES, Case


@pytest.fixture(params=CASES)
def case(request):
    return Case(*CASES[request.param])


def lag_table(case, index):
    """P(included, lag), with the beta-binomial prior on inclusion in closed form."""
    evidence, term = case.log_evidence(index), case.equation.terms[index]
    by_lag = logsumexp(evidence, axis=(1, 2), b=case.equation.basis.kernel_prior)
    by_lag += np.log(term.lag_prior / evidence.shape[1])
    absent = -np.inf
    if term.selectable:
        drivers = case.equation.drivers
        others = sum(case.draw.amplitude[i] >= 0 for i in drivers if i != index)
        rest = 1 / case.model.prior_inclusion - 1 + len(drivers) - 1 - others
        absent = betaln(1 + others, rest + 1) - betaln(2 + others, rest)
        absent += np.log(2) * case.equation.drift.unit_effects  # it enters alike in all units
    return np.exp(by_lag - logsumexp([*by_lag, absent]))


def test_the_columns_are_the_lagged_centred_covariates():
    case = Case(*CASES["shocks"])
    index = len(case.equation.terms) - 3
    series = case.panel.covariates[0] - case.panel.covariates[0].mean(axis=0)
    for option, lag in enumerate([1, 2, 3]):
        lagged = series[case.unit, case.time + case.equation.first - lag]
        expected = lagged[:, None] * case.equation.basis.values[case.time]
        scale = case.equation.terms[index].filters[0, 0]
        np.testing.assert_allclose(case.columns(index, option), scale * expected, atol=1e-12)


def test_evidence_equals_the_dense_marginal_likelihood(case):
    gram = case.gram()
    terms = Enumeration(gram, case.draw, case.rng)
    for index, term in enumerate(case.equation.terms):
        dense, prior = case.log_evidence(index), gram.priors[index]
        np.testing.assert_allclose(terms.log_evidence(index), dense[terms.menus[index]], atol=1e-4)
        scan = gram.scan(case.design.series[index], term.profiles, prior)
        scanned = prior.log_evidence(*scan.beside(terms.terms(index)))
        np.testing.assert_allclose(scanned, dense, atol=1e-4)


def test_evidence_for_a_replacement_equals_the_dense_one(case):
    last, terms = len(case.equation.terms) - 1, Enumeration(case.gram(), case.draw, case.rng)
    for leaving in (last - 1, last - 2):
        dense = case.log_evidence(last, leaving)[terms.menus[last]]
        np.testing.assert_allclose(terms.log_evidence(last, leaving), dense, atol=1e-4)


def test_tables_stay_exact_while_terms_enter_leave_and_change_lag(case):
    draw, terms = case.draw, Enumeration(case.gram(), case.draw, case.rng)
    lag_changes = entries = 0
    for sweep in range(200):
        if sweep >= 4 and lag_changes and entries:
            break
        for index in np.flatnonzero(~case.equation.varied(draw))[1:]:
            before, expected = draw.copy(), lag_table(case, index)
            np.testing.assert_allclose(terms.update(index), expected, atol=1e-5)
            stayed = min(before.amplitude[index], draw.amplitude[index]) >= 0
            lag_changes += stayed and before.option[index] != draw.option[index]
            entries += before.amplitude[index] < 0 <= draw.amplitude[index]
        for leaving in terms.replaceable()[:1]:
            terms.swap(leaving)
        terms.rescale(0)
    assert lag_changes and entries


def test_a_delay_s_column_is_the_weighted_sum_of_its_lags_columns():
    case = Case(*CASES["every part"])
    index = case.equation.drivers[-1]
    term, single = case.equation.terms[index], [case.design.values(index, lag) for lag in range(4)]
    assert term.wide.any() and term.rebounds.any() and term.width > 1
    for option, shares in enumerate(term.profiles):
        assert (shares.max() if term.rebounds[option] else shares.sum()) == pytest.approx(1)
        expected = sum(share * values for share, values in zip(shares, single, strict=True))
        np.testing.assert_allclose(case.design.values(index, option), expected, atol=1e-12)
