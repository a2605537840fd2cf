"""Panels with missing rows, and growth that is seen at uneven visits, against the known truth.

python benchmarks/trajectories.py [--world NAME]... [--seeds 20] [--first-seed 1]

Each row is one quantity: its mean estimate over its truth, and how often its 90% band held that.
"""

import argparse

import numpy as np
import pandas as pd
from quiet import quiet_fit
from simulated import measured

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
_BAND = ["mean", "lower", "upper"]


def fit_world(world, seed):
    if world in GAPS:
        names = {"unit": "unit", "time": "time", "response": "y", "response_kind": "amount"}
        panel = rded.Panel.from_frame(measured.with_gaps(seed, **GAPS[world]), **names)
        return quiet_fit(rded.DelayModel(), panel, seed=seed)
    names = {"unit": "unit", "time": "day", "response": "size", "between": ["arm", "sham"]}
    if world == "delayed":
        panel = rded.Panel.from_frame(measured.delayed_growth(seed), **names)
        return quiet_fit(rded.DelayModel(), panel, seed=seed)
    panel = rded.Panel.from_frame(measured.logistic_growth(seed), log=["size"], **names)
    return quiet_fit(rded.DelayModel(nonlinear=["size"]), panel, seed=seed)


def estimates(world, fit):
    """By quantity: the truth, then the estimate and its band."""
    drivers = fit.drivers().set_index("covariate")[_BAND]
    steps = fit.response().set_index(["covariate", "step"])[_BAND]
    if world in GAPS:
        return {"x at step 1": (2.0, *steps.loc["x", 1])}
    weeks = fit.panel.grid.step / measured.WEEK
    found = {"sham arm": (0.0, *drivers.loc["sham"])}
    if world == "delayed":
        found["feed at step 4"] = (measured.FEED * weeks, *steps.loc["feed", 4])
        return found | {"arm": (6 * measured.ARM * weeks, *drivers.loc["arm"])}
    shape = fit.shapes().set_index("value")[_BAND]
    median, small = shape.abs().sum(axis=1).idxmin(), shape.index[len(shape) // 3]
    bend = np.mean(measured.logistic_step(small, weeks) - measured.logistic_step(median, weeks))
    # Faster growth nears the ceiling sooner, so over a whole step an arm gains less than its rate.
    arm = np.nanmean(
        np.diff(measured.logistic_step(fit.panel.response[:, fit.equation.window, None], weeks))
    )
    return found | {"arm": (arm, *drivers.loc["arm"]), "bend": (bend, *shape.loc[small])}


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
