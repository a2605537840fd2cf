"""The slopes that lead to a mode, against differences of the dense marginal likelihood."""

import numpy as np

from bayes_rded.inference.modes import position
from bayes_rded.inference.modes.hyperparameters import Hyperparameters
from tests.inference.gaussian.dense import CASES, Case


def test_the_gradient_and_the_information_are_the_dense_ones(monkeypatch):
    monkeypatch.setattr(position, "_SIMULATED", 3000)
    monkeypatch.setattr(position, "_normals", position._normals.__wrapped__)
    case = Case(*CASES["every part"])
    case.rows, start = case.design.equation.family.opening_rows(case.design), case.draw
    spreads = Hyperparameters.of(case.equation, start)
    gradient, information = position.Position(case.gram(), start, case.rows).slopes(spreads)
    names = {key[0] for key in spreads.keys}
    assert len(names) == 10

    covariance, point, slopes, changes = case.covariance(), spreads.read(start), [], []
    before, precision = case.log_marginal(covariance), np.linalg.inv(covariance)
    for step in 1e-5 * np.eye(len(point)):
        case.draw = spreads.written(start, point + step)
        slopes.append((case.log_marginal(case.covariance()) - before) / 1e-5)
        changes.append((case.covariance() - covariance) / 1e-5)
    moves = np.array(changes) @ precision @ case.growth()
    np.testing.assert_allclose(information, moves @ precision @ moves.T / 2, rtol=1e-2, atol=1e-2)
    expected = [np.trace(precision @ change @ precision @ change) / 2 for change in changes]
    assert (np.abs(gradient - slopes) < 4.5 * np.sqrt(np.array(expected) / 3000) + 2e-3).all()
