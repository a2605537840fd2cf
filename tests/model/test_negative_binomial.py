import numpy as np
import pytest
from scipy import stats

from bayes_rded.model.negative_binomial import NegativeBinomial, counts_at, draw_counts


@pytest.fixture
def rows():
    rng = np.random.default_rng(0)
    log_mean, shape = rng.uniform(-4, 9, 4000), np.exp(rng.uniform(-1.5, 6, 4000))
    return NegativeBinomial(draw_counts(log_mean, shape**-0.5, rng), log_mean, shape)


def by_scipy(rows, log_mean=0.0, log_variation=0.0):
    shape = rows.shape * np.exp(-2 * log_variation)
    return stats.nbinom.logpmf(
        rows.counts, shape, shape / (shape + np.exp(rows.log_mean + log_mean))
    )


def test_the_probabilities_and_their_slopes_are_scipy_s(rows):
    h = 1e-3
    np.testing.assert_allclose(rows.log_probability(), by_scipy(rows), atol=1e-8)
    up, down = by_scipy(rows, h), by_scipy(rows, -h)
    np.testing.assert_allclose(rows.slope(), (up - down) / (2 * h), atol=1e-3)
    np.testing.assert_allclose(rows.curvature(), (2 * by_scipy(rows) - up - down) / h**2, atol=1e-3)
    slope = (by_scipy(rows, 0, h) - by_scipy(rows, 0, -h)) / (2 * h)
    np.testing.assert_allclose(rows.slope_in_log_variation(), slope, atol=1e-3)


def test_both_ways_of_drawing_give_standard_normal_scores(rows):
    rng = np.random.default_rng(1)
    shared = counts_at(rows.log_mean, rows.shape**-0.5, rng.random((2, 4000)))
    for counts in (rows.counts, shared):
        scores = NegativeBinomial(counts, rows.log_mean, rows.shape).normal_scores(rng)
        assert stats.kstest(scores, "norm").pvalue > 1e-3


def test_counts_at_shares_are_the_quantiles(rows):
    shares = np.random.default_rng(2).random((2, 4000))
    mean = np.exp(rows.log_mean) * stats.gamma.ppf(shares[0], rows.shape) / rows.shape
    error = counts_at(rows.log_mean, rows.shape**-0.5, shares) - stats.poisson.ppf(shares[1], mean)
    assert not error[mean < 1e4].any() and np.abs(error).max() <= 1
