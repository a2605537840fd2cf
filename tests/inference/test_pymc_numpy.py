import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy.special import gammaln, logsumexp
from scipy.stats import norm

from bayes_rded.inference.pymc_numpy import NUMPY

SQUARE = np.array([[2.0, 0.5, 0.1], [0.3, 1.5, 0.2], [0.4, 0.6, 3.0]])
CASES = {
    "broadcasting": lambda x, m: m.sum(x.T[:, None, :] * m.exp(-x)[None] / x.sum(axis=0)),
    "indexing": lambda x, m: m.max(x[[0, 2, 2]][:, 1:] ** 2 * x[0, :2], axis=1).sum(),
    "products": lambda x, m: (SQUARE @ x).reshape((9, 1)).squeeze(1) @ np.arange(9.0),
    "small integers": lambda x, m: m.sum(m.where(x > 1, x, 2) * (1 + (x > 0.35)) / 3),
    "special functions": lambda x, m: (gammaln if m is np else m.gammaln)(x).sum(),
    "a sum of many": lambda x, m: (
        sum(x * n for n in range(40)).sum() if m is np else m.add(*(x * n for n in range(40))).sum()
    ),
    "softplus": lambda x, m: (np.logaddexp(0, x - 1) if m is np else m.softplus(x - 1)).sum(),
    "linear algebra": lambda x, m: m.sum(m.linalg.inv(x) * x),
}


@pytest.mark.parametrize("name", CASES)
def test_values_and_gradients_are_those_of_numpy(name):
    formula, x = CASES[name], pt.matrix("x")
    cost = formula(x, pt)
    value, gradient = pytensor.function([x], [cost, pytensor.grad(cost, x)], mode=NUMPY)(SQUARE)
    steps = 1e-6 * np.eye(9).reshape(9, 3, 3)
    slopes = [(formula(SQUARE + step, np) - formula(SQUARE - step, np)) / 2e-6 for step in steps]
    assert value == pytest.approx(formula(SQUARE, np), rel=1e-12)
    np.testing.assert_allclose(gradient.ravel(), slopes, atol=1e-6)


def test_a_mixture_has_its_density_far_into_the_tail_and_can_be_drawn_from():
    mixture, points = pm.NormalMixture.dist([0.3, 0.7], [0, 2], [1, 0.5]), np.array([0.5, 60])
    value = pt.vector("value")
    parts = np.log([[0.3], [0.7]]) + norm.logpdf(points, [[0], [2]], [[1], [0.5]])
    with pytensor.config.change_flags(mode=NUMPY):
        found = pm.logp(mixture, value).eval({value: points})
        np.testing.assert_allclose(found, logsumexp(parts, axis=0))
        assert len(set(pm.draw(mixture, draws=3, random_seed=0))) == 3
