"""Single series, and panels of yes or no, against the known truth.

python benchmarks/series_and_answers.py [--world NAME]... [--seeds 20] [--first-seed 1]

Each world has one driver, `x`, that acts at one lag, and three decoys that move as it does. In
"random walks" it does not act either. A band is that of the response at the driver's lag.
"""

import argparse

import numpy as np
import pandas as pd
from quiet import quiet_fit
from scipy.special import expit
from trajectories import autoregression

import bayes_rded as rded
from bayes_rded.inference.workers import run_tasks

SERIES = ("monthly", "undated", "counted", "random walks")
WORLDS = (*SERIES, "yes or no", "trials")
NAMES, LAG = ["x", "a", "b", "c"], 2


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


def fit_world(world, seed):
    names = {"time": "time", "response": "y", "covariates": NAMES}
    if world in SERIES:
        frame, effect = series(seed, world)
        names["response_kind"] = "count" if world == "counted" else "amount"
    else:
        frame, effect = answers(seed) if world == "yes or no" else answers(seed, 30, 24, 20)
        names |= {"unit": "unit", "response_kind": "binary"}
        names |= {"exposure": "trials"} if world == "trials" else {}
    panel = rded.Panel.from_frame(frame, **names)
    return quiet_fit(rded.DelayModel(), panel, seed=seed), effect


def score(world, seed):
    fit, effect = fit_world(world, seed)
    found = fit.drivers().set_index("covariate")["probability"] > 0.5
    step = fit.response().set_index(["covariate", "step"]).loc["x", LAG]
    return {
        "world": world,
        "found": found["x"] if effect else np.nan,
        "decoys": found[NAMES[bool(effect) :]].mean(),
        "over truth": step["mean"] / effect if effect else np.nan,
        "held": step["lower"] <= effect <= step["upper"],
        "converged": fit.converged,
        "checks": fit.checks()["passed"].all(),
        "seconds": fit.seconds,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--world", choices=WORLDS, action="append")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    tasks = [(world, seed) for world in args.world or WORLDS for seed in seeds]
    rows = pd.DataFrame(row for _, row in sorted(run_tasks(score, tasks)))
    table = rows.set_index("world").astype(float).groupby("world", sort=False).mean()
    print(table.to_string(float_format="{:.3f}".format, na_rep=""))


if __name__ == "__main__":
    main()
