from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from bayes_rded.model.families.counts import Count, counts_at, draw_counts


@pytest.fixture
def rows():
    rng = np.random.default_rng(0)
    log_mean, shape = rng.uniform(-4, 9, 4000), np.exp(rng.uniform(-1.5, 6, 4000))
    return SimpleNamespace(
        counts=draw_counts(log_mean, shape**-0.5, rng), log_mean=log_mean, shape=shape
    )


def likelihood(counts, rows):
    data = SimpleNamespace(seen=counts, observed=counts >= 0, exposure=1.0, growth_scale=1.0)
    return Count().likelihood(data, np.log(counts + 0.5) - rows.log_mean, rows.shape**-0.5, None)


def by_scipy(rows, log_mean=0.0, log_variation=0.0):
    shape = rows.shape * np.exp(-2 * log_variation)
    return stats.nbinom.logpmf(
        rows.counts, shape, shape / (shape + np.exp(rows.log_mean + log_mean))
    )


def test_the_probabilities_and_their_slopes_are_scipy_s(rows):
    h, ours = 1e-3, likelihood(rows.counts, rows)
    np.testing.assert_allclose(ours.log_density(), by_scipy(rows), atol=1e-8)
    up, down = by_scipy(rows, h), by_scipy(rows, -h)
    np.testing.assert_allclose(ours.slope(), (up - down) / (2 * h), atol=1e-3)
    np.testing.assert_allclose(ours.curvature(), (2 * by_scipy(rows) - up - down) / h**2, atol=1e-3)
    slope = (by_scipy(rows, 0, h) - by_scipy(rows, 0, -h)) / (2 * h)
    np.testing.assert_allclose(ours.slope_in_log_scale(), slope, atol=1e-3)


def test_both_ways_of_drawing_give_standard_normal_scores(rows):
    rng = np.random.default_rng(1)
    shared = counts_at(rows.log_mean, rows.shape**-0.5, rng.random((2, 4000)))
    for counts in (rows.counts, shared):
        scores = likelihood(counts, rows).normal_scores(rng)
        assert stats.kstest(scores, "norm").pvalue > 1e-3


def test_counts_at_shares_are_the_quantiles(rows):
    shares = np.random.default_rng(2).random((2, 4000))
    mean = np.exp(rows.log_mean) * stats.gamma.ppf(shares[0], rows.shape) / rows.shape
    error = counts_at(rows.log_mean, rows.shape**-0.5, shares) - stats.poisson.ppf(shares[1], mean)
    assert not error[mean < 1e4].any() and np.abs(error).max() <= 1
