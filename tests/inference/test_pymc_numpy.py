import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy.special import gammaln

from bayes_rded.inference.pymc_numpy import NUMPY

SQUARE = np.array([[2.0, 0.5, 0.1], [0.3, 1.5, 0.2], [0.4, 0.6, 3.0]])
CASES = {
    "broadcasting": lambda x, m: m.sum(x.T[:, None, :] * m.exp(-x)[None] / x.sum(axis=0)),
    "indexing": lambda x, m: m.max(x[[0, 2, 2]][:, 1:] ** 2 * x[0, :2], axis=1).sum(),
    "products": lambda x, m: (SQUARE @ x).reshape((9, 1)).squeeze(1) @ np.arange(9.0),
    "small integers": lambda x, m: m.sum(m.where(x > 1, x, 2) * (1 + (x > 0.35)) / 3),
    "special functions": lambda x, m: (gammaln if m is np else m.gammaln)(x).sum(),
    "an operation it does not know": lambda x, m: m.sum(m.linalg.inv(x) * x),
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
