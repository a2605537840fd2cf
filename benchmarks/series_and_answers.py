"""Single series, and panels of yes or no, against the known truth.

python benchmarks/series_and_answers.py [--world NAME]... [--seeds 20] [--first-seed 1]

Each world has one driver, `x`, that acts at one lag, and three decoys that move as it does. In
"random walks" it does not act either. A band is that of the response at the driver's lag.
"""

import argparse

import numpy as np
import pandas as pd
from quiet import quiet_fit
from simulated import measured

import bayes_rded as rded
from bayes_rded.inference.workers import run_tasks

SERIES = ("monthly", "undated", "counted", "random walks")
WORLDS = (*SERIES, "yes or no", "trials")
NAMES, LAG, series, answers = measured.NAMES, measured.LAG, measured.series, measured.answers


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
