"""How often a fit's own checks fail where nothing is wrong, and where something is.

python benchmarks/self_checks.py [--seeds 10]
"""

import argparse
from dataclasses import replace

import pandas as pd
from quiet import quiet_fit
from simulated import rough_truth

import bayes_rded as rded
from bayes_rded.inference.workers import run_tasks

# Each world, fitted wrongly, with the check that should fail.
CASES = {
    "plain": None,
    "levels": "unit differences",
    "regions": "unit correlation",
    "weekdays": "rhythm",
    "bent": "curvature",
    "amounts": "response kind",
}


def trial(world, seed):
    model, panel, _ = rough_truth(seed, world)
    model, panel = replace(model, nonlinear=[]), replace(panel, response_kind="level")
    if world in ("levels", "regions", "weekdays"):
        model = replace(rded.DelayModel.from_toml("paper"), max_lag=10, history=7)
    fit = quiet_fit(model, panel, seed=seed)
    failed = set(fit.checks().query("not passed")["check"])
    return {
        "world": world,
        "fits": 1,
        "any check failed": bool(failed),
        "the right one failed": CASES[world] in failed,
        **dict.fromkeys(failed, 1),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--world", choices=CASES, action="append")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    tasks = [(world, seed) for world in args.world or CASES for seed in seeds]
    rows = [row for _, row in sorted(run_tasks(trial, tasks))]
    print(pd.DataFrame(rows).groupby("world", sort=False).sum().round(1).T.to_string())


if __name__ == "__main__":
    main()
