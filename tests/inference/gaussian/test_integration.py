"""The integration of the latent blocks against one dense Gaussian over all observed rows."""

import numpy as np
import pytest

from bayes_rded.inference.gaussian import series
from bayes_rded.inference.gaussian import whitening as noise
from bayes_rded.inference.gaussian.curve_priors import Priors
from bayes_rded.inference.gaussian.draws import draw_coefficients
from bayes_rded.inference.gaussian.gram import Gram
from tests.inference.gaussian.dense import CASES, Case


@pytest.fixture(params=CASES)
def case(request):
    return Case(*CASES[request.param])


@pytest.fixture(params=["units first", "times first"], autouse=True)
def each_way(request, monkeypatch):
    long = request.param == "times first"
    monkeypatch.setattr(series, "_long", lambda *_: long)
    monkeypatch.setattr(noise, "_FEW", 10**6 * long)


def test_the_marginal_likelihood_is_the_dense_one(case):
    assert (case.design.observed & ~case.design.linked)[1:].sum() >= 2
    dense = case.log_marginal(case.covariance())
    assert case.gram().log_marginal(case.draw) == pytest.approx(dense, abs=1e-6)


@pytest.mark.parametrize("groups", [True, False])
@pytest.mark.parametrize("reading", [0.0, 0.1, 5.0])
def test_a_long_series_loses_nothing_where_its_band_is_cut_off(reading, groups):
    case = Case(True, "discrete", True, times=150, groups=groups)
    case.draw.reading_scale = reading
    dense = case.log_marginal(case.covariance())
    assert case.gram().log_marginal(case.draw) == pytest.approx(dense, abs=1e-5)


def standard_normal(values, mean, covariance):
    """Along the directions in which the covariance lets them vary at all."""
    variances, axes = np.linalg.eigh(covariance)
    free = variances > 1e-8 * variances[-1]
    standard = (values - mean) @ axes[:, free] / np.sqrt(variances[free])
    error = 1 / np.sqrt(len(values))
    centred = np.abs(standard.mean(axis=0)).max() < 4.5 * error
    return centred and np.abs(np.cov(standard.T) - np.eye(free.sum())).max() < 6 * error


def test_coefficients_and_residuals_are_drawn_from_the_dense_posterior(case):
    gram, (offset, own) = case.gram(), case.noise()
    draws, residuals = draw_coefficients(gram, gram.terms(case.draw), case.draw, 4000, case.rng)
    np.testing.assert_allclose(case.design.residual(draws[7]), residuals[7], atol=1e-8)
    gain = own @ np.linalg.inv(case.covariance())
    left = residuals[:, case.time, case.unit]
    assert standard_normal(left, offset + gain @ case.growth(), own - gain @ own)

    columns, prior = case.present()
    weighted = np.linalg.solve(own + case.latent(), columns)
    covariance = np.linalg.inv(columns.T @ weighted + np.linalg.inv(prior))
    rows = np.repeat(case.draw.amplitude >= 0, [term.width for term in case.equation.terms])
    assert not draws.coefficient[:, ~rows].any()
    values = draws.coefficient[:, rows].reshape(len(draws), -1)
    assert standard_normal(values, covariance @ weighted.T @ case.growth(), covariance)


def test_widening_adds_its_columns_to_the_dense_covariance(case):
    gram, errors = case.gram(), case.rng.normal(size=(*case.design.growth.shape, 2))
    rows = errors[case.time, case.unit]
    widened = gram.widened(gram.latent.noise.white(errors))
    dense = case.log_marginal(case.covariance() + rows @ rows.T)
    assert widened.log_marginal(case.draw) == pytest.approx(dense, abs=1e-6)
    assert gram.log_marginal(case.draw) == pytest.approx(case.log_marginal(case.covariance()))


def test_columns_added_a_few_at_a_time_have_the_same_products(case, monkeypatch):
    terms = enumerate(case.equation.terms)
    members = [(index, option) for index, term in terms for option in range(term.options)[:4]]
    bare, together, apart = (
        Gram.at(case.design, Priors(case.equation), case.draw, case.rows) for _ in range(3)
    )
    together.add(members)
    monkeypatch.setattr("bayes_rded.inference.gaussian.gram._AT_ONCE", 1)
    apart.add(members)
    assert len(together.matrix) > len(bare.matrix)
    np.testing.assert_allclose(apart.matrix, together.matrix, atol=1e-8)
