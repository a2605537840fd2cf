from math import factorial

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from bayes_rded import InputError, solve


def zero_delay():
    """The paper's solution by an integrating factor, for X' = t + cos(t) X + 2 sin(t) + e^-t."""

    def exact(t):
        forced = quad(lambda u: np.exp(-np.sin(u)) * (u + 2 * np.sin(u) + np.exp(-u)), 0, t)[0]
        return np.exp(np.sin(t)) * (1.5 + forced)

    equation = {
        "intercept": lambda t: t,
        "discrete": {"response": (np.cos, 0), "u": (2, 0)},
        "covariates": {"u": np.sin},
        "drift": lambda t: np.exp(-t),
    }
    return 1.5, equation, exact


def constant_delay(lag=1.0):
    """X' = -X(t - lag) from a history of 1 is a polynomial on each stretch of length lag."""

    def exact(t):
        return sum((-max(t - (k - 1) * lag, 0)) ** k / factorial(k) for k in range(12))

    return 1.0, {"discrete": {"response": (-1, lag)}}, exact


def distributed_delay():
    """X' = -(the integral of X over the last 4) gives X'' = 1 - X while the history is in reach."""
    return 1.0, {"distributed": {"response": (-1, 4)}}, lambda t: 1 - 4 * np.sin(t)


def hybrid():
    """The intercept is what the other terms leave of the slope of X = sin."""

    def gamma(s, t):
        return -np.exp(-s) * (1 + t / 4)

    def intercept(t):
        own = quad(lambda s: gamma(s, t) * np.sin(t - s), 0, 2)[0]
        spread = quad(lambda s: s * np.cos(t - s), 0, 1)[0]
        return np.cos(t) - own - spread - t * np.cos(t - 0.5) + 0.3 * np.sin(t - 1.5)

    equation = {
        "intercept": intercept,
        "discrete": {"u": (lambda t: t, 0.5), "response": (-0.3, 1.5)},
        "distributed": {"response": (gamma, 2), "u": (lambda s, t: s, 1)},
        "covariates": {"u": np.cos},
    }
    return np.sin, equation, np.sin


def error(case, step):
    initial, equation, exact = case
    path = solve(initial, end=4, step=step, **equation)
    return np.abs(path.response - path.time.map(exact)).max()


@pytest.mark.parametrize("case", [zero_delay, constant_delay, distributed_delay, hybrid])
def test_closed_forms_are_reached_at_second_order(case):
    errors = np.array([error(case(), step) for step in (0.1, 0.05, 0.025)])
    orders = np.log2(errors[:-1] / errors[1:])
    assert errors[-1] < 1e-3
    assert orders == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("step", [0.1, 0.03, 0.007])
def test_delays_between_grid_points_keep_the_order(step):
    assert error(constant_delay(np.sqrt(0.5)), step) < step**2 / 2
    assert error(hybrid(), step * 0.97) < step**2


def test_a_lag_shorter_than_the_step_is_honoured():
    def exact(t):
        return np.exp(-t)

    equation = {"discrete": {"response": (-np.exp(-0.02), 0.02)}}
    assert error((exact, equation, exact), 0.05) < 0.05**2 / 2  # without the lag it is 0.007


def test_tables_are_matched_by_unit_and_joined_by_lines():
    initial = pd.DataFrame({"north": [0, 1.0], "south": [0, 5.0]}, index=[9, 10])
    price = pd.DataFrame({"south": [0, 0.0], "north": [4, 0.0]}, index=[12, 8])
    path = solve(initial, start=10, end=14, discrete={"u": (1, 2)}, covariates={"u": price})
    assert dict(path.groupby("unit").response.last()) == pytest.approx({"north": 9, "south": 5})


def test_units_are_solved_side_by_side():
    both = solve([1.0, 2.0], end=3, discrete={"response": (np.array([-1, -0.5]), 1)})
    alone = solve(2.0, end=3, discrete={"response": (-0.5, 1)})
    np.testing.assert_allclose(both.response[both.unit == 1], alone.response)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end": 0}, "end"),
        ({"step": 0}, "step"),
        ({"discrete": {"respons": (1, 1)}}, "Did you mean 'response'"),
        ({"discrete": {"response": (1, -1)}}, "0 or more"),
        ({"discrete": {"response": (-100, 0)}}, "step is too long"),
        ({"discrete": {"response": (10, 0)}, "end": 100}, "explosive"),
        ({"distributed": {"response": (lambda s, t: [1, 2], 1)}}, "one value for each s"),
        ({"intercept": pd.Series([1, 2], index=[0, 1])}, "from 0 to 2"),
        ({"intercept": [1, 2], "drift": [1, 2, 3]}, "same units"),
        ({"drift": lambda t: np.nan}, "missing"),
    ],
)
def test_bad_equations_are_named(options, message):
    with pytest.raises(InputError, match=message):
        solve(1.0, **{"end": 2, **options})
