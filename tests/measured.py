"""Tables as they are really measured, with a known truth: gaps, visits, one series, yes or no.

As in `simulators.py`, none of the package's code makes them. The benchmarks use them too.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

WEEK = 7
FEED, ARM, RATE, CEILING = 0.5, 0.05, 0.45, 100.0  # all per week, but for the last
NAMES, LAG = ["x", "a", "b", "c"], 2  # a driver and its decoys


def autoregression(rng, persistence, shape):
    """Stationary along the last axis, with a variance of 1."""
    shocks = rng.standard_normal(shape)
    shocks[..., 1:] *= np.sqrt(1 - persistence**2)
    return lfilter([1], [1, -persistence], shocks)


def with_gaps(seed, missing=0.0, persistence=0.0, carried=0.0, stagger=0, units=15, times=40):
    """y = unit + 2 x(t - 1) + noise, and a share of that `carried` on."""
    rng = np.random.default_rng(seed)
    x = autoregression(rng, persistence, (units, times + 21))
    pushes = rng.normal(size=(units, 1)) + 2 * x[:, :-1] + rng.normal(size=(units, times + 20))
    unit, time = np.indices((units, times)).reshape(2, -1)
    y = lfilter([1], [1, -carried], pushes)[:, 20:]
    frame = pd.DataFrame({"unit": unit, "time": time + stagger * unit, "y": y.ravel()})
    return frame.assign(x=x[:, 21:].ravel())[rng.random(len(frame)) >= missing]


def at_visits(rng, daily, weeks):
    """Columns (unit x day) seen weekly, give or take two days. A fifth of the visits are missed."""
    unit, week = np.indices((len(daily["size"]), weeks)).reshape(2, -1)
    day = WEEK * week + rng.integers(0, 5, len(week))
    frame = pd.DataFrame({name: values[unit, day] for name, values in daily.items()})
    frame = frame.assign(unit=unit, day=day)[rng.random(len(day)) >= 0.2]
    return frame.assign(arm=frame["unit"] % 2, sham=frame["unit"] // 2 % 2)


def delayed_growth(seed, units=40, weeks=24):
    """Growth follows the feed of two weeks before, and is faster in one arm."""
    rng, days, delay = np.random.default_rng(seed), WEEK * weeks, 2 * WEEK
    feed = autoregression(rng, 0.97, (units, days + delay))
    weekly = 1 + 6 * ARM * (np.arange(units) % 2) + rng.normal(0, 0.15, units)
    growth = (weekly[:, None] + FEED * feed[:, :days]) / WEEK + rng.normal(0, 0.05, (units, days))
    size = rng.normal(10, 1, (units, 1)) + growth.cumsum(axis=1) - growth
    size += rng.normal(0, 0.1, size.shape)
    return at_visits(rng, {"size": size, "feed": feed[:, delay:]}, weeks)


def logistic_growth(seed, units=60, weeks=16):
    """log size grows by RATE * (1 - size / CEILING), and by ARM more in one arm."""
    rng = np.random.default_rng(seed)
    own = RATE + ARM * (np.arange(units) % 2) + rng.normal(0, 0.02, units)
    logs = [rng.normal(np.log(4), 0.4, units)]
    for _ in range(WEEK * weeks):
        weekly = own - RATE * np.exp(logs[-1]) / CEILING
        logs.append(logs[-1] + weekly / WEEK + rng.normal(0, 0.01, units))
    size = np.exp(np.transpose(logs) + rng.normal(0, 0.02, (units, len(logs))))
    return at_visits(rng, {"size": size}, weeks)


def logistic_step(size, weeks):
    """By the logistic curve itself, in each arm."""
    rate = RATE + ARM * np.arange(2)
    share = size * RATE / (CEILING * rate)
    return -np.log(share + (1 - share) * np.exp(-rate * weeks))


def series(seed, world, times=240):
    """With a trend, a season of 12 steps and persistent noise. The drivers wander, in season."""
    rng, t = np.random.default_rng(seed), np.arange(times)
    waves = np.sin(2 * np.pi * (t / 12 + rng.random((5, 1))))
    x = (
        autoregression(rng, 0.85, (4, times))
        + 0.7 * waves[:4]
        + rng.normal(size=(4, 1)) * t / times
    )
    rest = 3 * (t / times) ** 2 + 1.5 * waves[4] + autoregression(rng, 0.6, (times,))
    effect = {"counted": 0.1, "random walks": 0.0}.get(world, 0.7)
    y = effect * np.roll(x[0], LAG) + rest
    if world == "counted":
        y = rng.poisson(np.exp(3.5 + effect * np.roll(x[0], LAG) + 0.12 * rest))
    if world == "random walks":
        y, *x = rng.standard_normal((5, times)).cumsum(axis=1)
    time = t if world == "undated" else pd.date_range("2000-01", periods=times, freq="MS")
    frame = pd.DataFrame({"time": time, "y": y, **dict(zip(NAMES, x, strict=True))})
    return frame[LAG:], effect


def answers(seed, units=120, times=16, trials=1):
    """Baselines go with the drivers' means, and the last share of yes carries on."""
    rng, early = np.random.default_rng(seed), 10
    baseline, effect = rng.normal(size=units), 0.6 / trials**0.5
    x = autoregression(rng, 0.5, (4, units, times + early)) + 0.5 * baseline[:, None]
    y = np.zeros((units, times + early))
    for t in range(LAG, times + early):
        odds = baseline - 1 + y[:, t - 1] / trials + effect * x[0, :, t - LAG] + rng.normal(0, 0.2)
        y[:, t] = rng.binomial(trials, expit(odds))
    unit, time = np.indices((units, times)).reshape(2, -1)
    columns = dict(zip([*NAMES, "y"], [each[:, early:].ravel() for each in (*x, y)], strict=True))
    return pd.DataFrame({"unit": unit, "time": time, "trials": trials, **columns}), effect
