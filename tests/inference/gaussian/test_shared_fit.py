"""Leaving a unit out by its inner products, against conditioning one dense Gaussian."""

from copy import copy
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from bayes_rded.inference.gaussian.shared_fit import shared_fit
from bayes_rded.inference.gaussian.whitening import Noise
from tests.inference.gaussian.dense import CASES, Case

UNITS = np.array([2, 0])


@pytest.fixture(scope="module", params=[*CASES, "alone in its group"])
def case(request):
    case = Case(*CASES.get(request.param, CASES["every part"]))
    if request.param not in CASES:
        case.design = replace(case.design, group_of=np.append(-1, case.design.group_of[1:]))
    return case


def conditional(case, unit):
    """The mean and covariance of a unit's rows given the others', and the covariance of its own."""
    total, mine, bare = case.covariance(), case.unit == unit, copy(case)
    bare.draw = replace(case.draw, shock_scale=0, mundlak_spread=0 * case.draw.mundlak_spread)
    bare.draw.group_scale *= case.design.group_of[unit] < 0
    weights = np.linalg.solve(total[~mine][:, ~mine], total[~mine][:, mine]).T
    covariance = (total[mine] - weights @ total[~mine])[:, mine]
    own = (case.noise()[1] + bare.latent())[mine][:, mine]
    return weights @ case.growth()[~mine], covariance, own


def test_the_likelihood_less_its_optimism_is_the_density_given_the_other_units(case):
    noise = Noise(case.design, case.draw, case.rows)
    fit = shared_fit(noise, case.draw, UNITS, np.random.default_rng(0))
    for place, unit in enumerate(UNITS):
        (mean, covariance, own), mine = conditional(case, unit), case.unit == unit
        growth, pair = case.growth()[mine], fit.pair[:, place, case.time[mine]]
        seen = multivariate_normal(growth, own).logpdf(pair).mean()
        expected = multivariate_normal(mean, covariance).logpdf(growth)
        assert seen - fit.optimism[place] == pytest.approx(expected, abs=1e-4)


def test_left_out_draws_follow_what_the_other_units_say(case):
    noise, rng = Noise(case.design, case.draw, case.rows), np.random.default_rng(0)
    draws = np.array([shared_fit(noise, case.draw, UNITS[:1], rng).left_out[0] for _ in range(150)])
    mean, covariance, own = conditional(case, UNITS[0])
    draws, sds = draws[:, case.time[case.unit == UNITS[0]]], np.sqrt(np.diag(covariance - own))
    assert np.abs((draws.mean(axis=0) - mean) / sds).max() < 4 / np.sqrt(len(draws))
    np.testing.assert_allclose(draws.std(axis=0), sds, rtol=0.25)
