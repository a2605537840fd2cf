"""Panels with missing rows, and growth that is seen at uneven visits, against the known truth.

python benchmarks/trajectories.py [--world NAME]... [--seeds 20] [--first-seed 1]

Each row is one quantity: its mean estimate over its truth, and how often its 90% band held that.
"""

import argparse

import numpy as np
import pandas as pd
from quiet import quiet_fit
from scipy.signal import lfilter

import bayes_rded as rded
from bayes_rded.inference.workers import run_tasks

GAPS = {
    "white 20%": {"missing": 0.2},
    "white 40%": {"missing": 0.4},
    "persistent 20%": {"missing": 0.2, "persistence": 0.8},
    "persistent 40%": {"missing": 0.4, "persistence": 0.8},
    "own past 40%": {"missing": 0.4, "carried": 0.5},
    "barely overlapping": {"stagger": 37},
}
WORLDS = (*GAPS, "delayed", "logistic")
WEEK = 7
FEED, ARM, RATE, CEILING = 0.5, 0.05, 0.45, 100.0  # all per week, but for the last
_BAND = ["mean", "lower", "upper"]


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


def fit_world(world, seed):
    if world in GAPS:
        names = {"unit": "unit", "time": "time", "response": "y", "response_kind": "amount"}
        panel = rded.Panel.from_frame(with_gaps(seed, **GAPS[world]), **names)
        return quiet_fit(rded.DelayModel(), panel, seed=seed)
    names = {"unit": "unit", "time": "day", "response": "size", "between": ["arm", "sham"]}
    if world == "delayed":
        panel = rded.Panel.from_frame(delayed_growth(seed), **names)
        return quiet_fit(rded.DelayModel(), panel, seed=seed)
    panel = rded.Panel.from_frame(logistic_growth(seed), log=["size"], **names)
    return quiet_fit(rded.DelayModel(nonlinear=["size"]), panel, seed=seed)


def estimates(world, fit):
    """By quantity: the truth, then the estimate and its band."""
    drivers = fit.drivers().set_index("covariate")[_BAND]
    steps = fit.response().set_index(["covariate", "step"])[_BAND]
    if world in GAPS:
        return {"x at step 1": (2.0, *steps.loc["x", 1])}
    weeks = fit.panel.grid.step / WEEK
    found = {"sham arm": (0.0, *drivers.loc["sham"])}
    if world == "delayed":
        found["feed at step 4"] = (FEED * weeks, *steps.loc["feed", 4])
        return found | {"arm": (6 * ARM * weeks, *drivers.loc["arm"])}
    shape = fit.shapes().set_index("value")[_BAND]
    median, small = shape.abs().sum(axis=1).idxmin(), shape.index[len(shape) // 3]
    bend = _step_of_growth(small, weeks) - _step_of_growth(median, weeks)
    return found | {"arm": (ARM * weeks, *drivers.loc["arm"]), "bend": (bend, *shape.loc[small])}


def _step_of_growth(size, weeks):
    """By the logistic curve itself, for the mean of the arms."""
    rate = RATE + ARM / 2
    share = size * RATE / (CEILING * rate)
    return -np.log(share + (1 - share) * np.exp(-rate * weeks))


def score(world, seed):
    fit = fit_world(world, seed)
    drivers = fit.drivers().set_index("covariate")
    lag = drivers.loc["x", "lag"] == 1 if world in GAPS else np.nan
    whole = {"lag found": lag, "converged": fit.converged, "checks": fit.checks()["passed"].all()}
    return [
        {"world": world, "quantity": name, "truth": truth, "estimate": mean}
        | {"held": lower <= truth <= upper, "width": upper - lower, **whole}
        for name, (truth, mean, lower, upper) in estimates(world, fit).items()
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--world", choices=WORLDS, action="append")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    tasks = [(world, seed) for world in args.world or WORLDS for seed in seeds]
    rows = pd.DataFrame(row for _, each in sorted(run_tasks(score, tasks)) for row in each)
    keys = ["world", "quantity"]
    table = rows.set_index(keys).astype(float).groupby(keys, sort=False).mean()
    print(table.to_string(float_format="{:.3f}".format, na_rep=""))


if __name__ == "__main__":
    main()
