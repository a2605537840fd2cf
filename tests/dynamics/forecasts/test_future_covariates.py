import numpy as np
import pytest
from scipy.signal import lfilter

from bayes_rded.dynamics.forecasts.future_covariates import (
    Autoregression,
    FutureCovariate,
    Resampling,
    pin,
)


def autoregression(rng, shape, weights):
    return lfilter([1], [1, *-np.array(weights)], rng.normal(size=shape))[..., 50:]


def simulate(values, steps, rng, measured=None):
    measured = np.ones(values.shape, bool) if measured is None else measured
    future = FutureCovariate(values, measured, Resampling.draw(400, steps, rng), rng)
    return future.simulate(np.arange(len(values)))


def test_the_weights_of_a_known_autoregression_are_recovered():
    rng = np.random.default_rng(0)
    values = 5 + autoregression(rng, (100, 200), [1.2, -0.4])
    found = Autoregression.estimate(values, np.ones(values.shape, bool), rng)
    assert found.weights[::-1] == pytest.approx([1.2, -0.4], abs=0.03)


def test_bands_cover_covariates_with_shared_and_unit_parts():
    rng, covered = np.random.default_rng(1), []
    for _ in range(60):
        own = autoregression(rng, (20, 210), [0.8]) * rng.lognormal(0, 0.5, (20, 1))
        values = own + autoregression(rng, 210, [0.6]) + rng.normal(0, 10, (20, 1))
        lower, upper = np.quantile(simulate(values[:, :-10], 10, rng), [0.05, 0.95], axis=0)
        covered.append((lower < values[:, -10:].T) & (upper > values[:, -10:].T))
    assert np.mean(covered) == pytest.approx(0.9, abs=0.03)


def test_filled_values_do_not_make_a_covariate_look_calm():
    rng = np.random.default_rng(2)
    values = autoregression(rng, (30, 150), [0.5])
    measured = np.ones(values.shape, bool)
    values[0], measured[0] = 0, False
    spread = simulate(values, 1, rng, measured).std(axis=0)[0]
    assert spread[0] == pytest.approx(1, abs=0.25)


def test_a_growing_covariate_is_damped():
    rng = np.random.default_rng(3)
    values = np.outer([1, 2, 3], 1.1 ** np.arange(40))
    assert np.abs(simulate(values, 300, rng)).max() < 1e-6 * values.max() * 1.1**300


@pytest.mark.parametrize("times", [2, 40])
def test_a_constant_stays_constant(times):
    values = np.repeat([[1.0], [4.0]], times, axis=1)
    assert np.allclose(simulate(values, 5, np.random.default_rng(4)), [1, 4])


def test_paths_go_on_from_the_last_given_value():
    paths = np.array([[[1.0], [2], [4], [7]]])
    pin(paths, np.array([[np.nan], [10], [np.nan], [np.nan]]))
    assert paths.ravel().tolist() == [1, 10, 12, 15]
