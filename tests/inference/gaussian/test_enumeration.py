"""The enumeration against one dense Gaussian over all observed rows."""

import numpy as np
import pytest
from scipy.special import betaln, logsumexp

from bayes_rded.inference.gaussian.enumeration import Enumeration
from bayes_rded.inference.gaussian.scans import LagScan
from tests.inference.gaussian.dense import CASES, Case


@pytest.fixture(params=CASES)
def case(request):
    return Case(*CASES[request.param])


def at_held_kernel(case, terms, index, dense):
    """A long menu is weighed at the term's present kernel alone."""
    whole = terms.log_evidence(index).shape[2] > 1
    return dense if whole else dense[..., [case.draw.kernel[index]]]


def lag_table(case, terms, index):
    """P(included, delay), with the beta-binomial prior on inclusion in closed form."""
    term, menu = case.equation.terms[index], terms.menus[index]
    evidence = at_held_kernel(case, terms, index, case.log_evidence(index, menu))
    kernels = case.equation.basis.kernel_prior if evidence.shape[2] > 1 else 1
    by_lag = np.full(term.options, -np.inf)
    by_lag[menu] = logsumexp(evidence, axis=(1, 2), b=kernels)
    by_lag += np.log(term.delay.prior / evidence.shape[1])
    absent = -np.inf
    if term.selectable:
        drivers = case.equation.drivers
        others = sum(case.draw.amplitude[i] >= 0 for i in drivers if i != index)
        rest = 1 / case.model.prior_inclusion - 1 + len(drivers) - 1 - others
        absent = betaln(1 + others, rest + 1) - betaln(2 + others, rest)
        absent += np.log(2) * case.equation.error_model.unit_effects  # it enters alike in all units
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
    for index, menu in terms.menus.items():
        dense = at_held_kernel(case, terms, index, case.log_evidence(index, menu))
        np.testing.assert_allclose(terms.log_evidence(index), dense, atol=1e-4)


def test_a_scan_of_all_delays_equals_the_dense_marginal_likelihood(case):
    gram = case.gram()
    for index in range(len(case.equation.terms)):
        scan, menu = LagScan(gram, index, case.draw.carried), np.array(case.menu(index))
        batches = list(scan.beside(gram.terms(case.draw, index), menu))
        assert sorted(np.concatenate([options for options, *_ in batches])) == list(menu)
        for options, prior, *products in batches:
            dense = case.log_evidence(index, options)
            np.testing.assert_allclose(prior.log_evidence(*products), dense, atol=1e-4)


def test_the_rich_case_weighs_every_kind_of_delay():
    case = Case(*CASES["every part"])
    delays = [(term.delay, case.menu(index)) for index, term in enumerate(case.equation.terms)]
    assert any((d.free & d.undone & (d.growth > 0))[menu].any() for d, menu in delays)
    assert any((d.wide & ~d.free & ~d.undone)[menu].any() for d, menu in delays)
    assert any(d.covariances.shape[1:] == (2, 2) for d, _ in delays)


def test_evidence_for_a_replacement_equals_the_dense_one(case):
    last, terms = len(case.equation.terms) - 1, Enumeration(case.gram(), case.draw, case.rng)
    for leaving in (last - 1, last - 2):
        dense = case.log_evidence(last, terms.menus[last], leaving)
        dense = at_held_kernel(case, terms, last, dense)
        np.testing.assert_allclose(terms.log_evidence(last, leaving), dense, atol=1e-4)


def test_tables_stay_exact_while_terms_enter_leave_and_change_lag(case):
    draw, terms = case.draw, Enumeration(case.gram(), case.draw, case.rng)
    lag_changes = entries = 0
    for sweep in range(200):
        if sweep >= 4 and lag_changes and entries:
            break
        for index in np.flatnonzero(~case.equation.varied(draw))[1:]:
            before, expected = draw.copy(), lag_table(case, terms, index)
            np.testing.assert_allclose(terms.update(index), expected, atol=1e-5)
            stayed = min(before.amplitude[index], draw.amplitude[index]) >= 0
            lag_changes += stayed and before.option[index] != draw.option[index]
            entries += before.amplitude[index] < 0 <= draw.amplitude[index]
        for leaving in terms.replaceable()[:1]:
            terms.swap(leaving)
        terms.rescale(0)
    assert lag_changes and entries


def test_what_a_drawn_term_adds_is_its_columns_times_its_coefficients():
    case = Case(*CASES["every part"])
    index, draw = case.equation.drivers[0], case.draw
    rows, term = case.equation.features[index], case.equation.terms[index]
    draw.coefficient[rows] = case.rng.normal(size=draw.coefficient[rows].shape)
    departure = draw.departure[rows, : len(term.lags)] = case.rng.normal(size=len(term.lags))
    for option in case.menu(index):
        draw.option[index], columns = option, case.columns(index, option)
        expected = columns @ np.append(draw.coefficient[rows], departure)[: columns.shape[1]]
        np.testing.assert_allclose(case.design.term(index, draw)[case.time, case.unit], expected)
