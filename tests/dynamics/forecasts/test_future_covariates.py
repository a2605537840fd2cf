import numpy as np
import pytest
from scipy.signal import lfilter

from bayes_rded import Panel
from bayes_rded.data.calendars.grid import TimeGrid
from bayes_rded.dynamics.forecasts.autoregression import Autoregression, Resampling
from bayes_rded.dynamics.forecasts.future_covariates import FutureCovariate, future_of, pin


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


@pytest.mark.parametrize("earlier", [0.2, 5])
def test_errors_are_drawn_near_their_latest_size(earlier):
    rng = np.random.default_rng(5)
    values = autoregression(rng, (40, 200), [0.5]) * np.where(np.arange(150) < 75, earlier, 1)
    assert simulate(values, 1, rng).std(axis=0).mean() == pytest.approx(1, abs=0.15)


def test_a_few_wild_series_do_not_stop_the_others_trends():
    rng = np.random.default_rng(6)
    values = autoregression(rng, (40, 200), [0.9]).cumsum(axis=1)
    values[:3] = 30 * rng.normal(size=(3, 150)).cumsum(axis=1)
    found = Autoregression.estimate(values, np.ones(values.shape, bool), rng)
    assert found.weights[-2:] == pytest.approx([-0.9, 1.9], abs=0.4)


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


def default(values, steps, given=(), measured=None, **fields):
    """Whichever default a forecast would choose: draw x step x unit."""
    rng, units = np.random.default_rng(5), tuple(map(str, range(len(values))))
    grid = TimeGrid(length=values.shape[1])
    panel = Panel(units, grid, 0.0 * values, 1.0 * values[None], ("x",), **fields)
    measured = np.ones(values.shape, bool) if measured is None else measured
    future = future_of(panel, "x", measured, Resampling.draw(2000, steps, rng), rng)
    return future.simulate(np.arange(len(values)), given)


def switches(rng, shape, on, off):
    """A Markov chain, with these chances of turning on and off."""
    values = np.zeros(shape)
    for t in range(1, shape[1]):
        chance = np.where(values[:, t - 1], 1 - off, on)
        values[:, t] = rng.random(shape[0]) < chance
    return values


@pytest.mark.parametrize(
    ("shape", "allowed"),
    [
        (np.exp, lambda x: x >= 0),
        (lambda z: -np.exp(z), lambda x: x <= 0),
        (lambda z: 1 / (1 + np.exp(-z)), lambda x: (x >= 0) & (x <= 1)),
        (lambda z: 100 / (1 + np.exp(-z)), lambda x: (x >= 0) & (x <= 100)),
        (lambda z: np.clip(z, -2.5, 2.7), lambda x: (x >= -2.5) & (x <= 2.7)),
        (lambda z: np.rint(10 * z), lambda x: x % 1 == 0),
        (lambda z: z > 1, lambda x: np.isin(x, [0, 1])),
        (lambda z: np.digitize(z, [-1, 1]) * 2.5 + 7.49, lambda x: np.isin(x, [7.49, 9.99, 12.49])),
        (lambda z: (z > 1) * (500 + z), lambda x: (x == 0) | (x > 500)),
        (lambda z: 20 - (z > 1) * z, lambda x: (x == 20) | (x < 19)),
    ],
)
def test_the_default_keeps_to_the_values_that_a_covariate_can_take(shape, allowed):
    values = shape(autoregression(np.random.default_rng(6), (8, 130), [0.8]))
    paths = default(values, 12)
    assert allowed(paths).all() and (paths[:, -1].std(axis=0) > 0).all()


def test_a_covariate_without_limits_goes_beyond_what_was_seen():
    values = np.random.default_rng(7).normal(size=(5, 60)).cumsum(axis=1)
    paths = default(values, 40)
    assert paths.max() > values.max() and paths.min() < values.min()


def test_sparse_spend_keeps_each_unit_s_frequency_and_size():
    rng = np.random.default_rng(8)
    chances, sizes = np.array([[0, 0.1, 0.2, 0.4, 0.2]]).T, np.array([[1, 1, 100, 1, 1e4]]).T
    values = (rng.random((5, 150)) < chances) * sizes * rng.uniform(1, 2, (5, 150))
    paths = default(values, 6)
    assert (paths > 0).mean(axis=(0, 1)) == pytest.approx((values > 0).mean(axis=1), abs=0.04)
    assert paths.mean(axis=(0, 1)) == pytest.approx(values.mean(axis=1), rel=0.25)


@pytest.mark.parametrize("fields", [{}, {"levels": {"x": ("off", "on")}}])
def test_a_switch_follows_its_markov_chain_also_from_a_given_value(fields):
    values = switches(np.random.default_rng(9), (200, 150), on=0.1, off=0.2)
    left = 0.7 ** np.arange(1, 5)
    paths, on = default(values, 4, **fields), values[:, -1] == 1
    assert paths[..., on].mean(axis=(0, 2)) == pytest.approx(1 / 3 + 2 / 3 * left, abs=0.04)
    assert paths[..., ~on].mean(axis=(0, 2)) == pytest.approx(1 / 3 - left / 3, abs=0.04)
    given = np.full((6, 200), np.nan)
    given[1] = 1
    after = default(values, 5, [given], **fields).mean(axis=(0, 2))
    assert after == pytest.approx([1, *(1 / 3 + 2 / 3 * left)], abs=0.04)


def test_units_switch_together_only_if_they_have_done_so():
    values = switches(np.random.default_rng(10), (4, 150), on=0.3, off=0.3)
    values[1] = values[0]
    together = np.corrcoef(default(values, 6)[:, -1].T)[0]
    assert together[1] == pytest.approx(1) and np.abs(together[2:]).max() < 0.35


def test_a_weekly_switch_keeps_its_days_and_a_lasting_one_stays_on():
    weekly = (np.arange(84) + np.arange(4)[:, None]) % 7 >= 5
    assert (default(weekly[:, :70], 14) == weekly[:, 70:].T).all()
    assert default(np.arange(60) >= np.array([[10], [30], [55]]), 14).all()


def test_a_filled_value_is_not_one_that_a_switch_can_take():
    values = switches(np.random.default_rng(11), (4, 60), on=0.3, off=0.3)
    values[:, [20, -1]] = 0.4
    assert np.isin(default(values, 3, measured=values != 0.4), [0, 1]).all()


def test_a_value_given_outside_the_limits_is_followed():
    values = np.exp(autoregression(np.random.default_rng(12), (2, 110), [0.5]))
    given = np.array([[np.nan] * 2, [-50, np.nan], [np.nan] * 2])
    paths = default(values, 2, [given])
    assert np.median(paths[:, 1, 0]) == pytest.approx(-50, abs=5) and paths[..., 1].min() >= 0
