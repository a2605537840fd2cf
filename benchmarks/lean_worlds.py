"""Drivers that are easy to miss: slow, steady, and far more different between units than within.

python benchmarks/lean_worlds.py [--world NAME]... [--seeds 10] [--first-seed 1]

Also scores `varies` on the paper's own equation, for effects whose range over time is more than
three of their posterior standard deviations.
"""

import argparse

import numpy as np
import pandas as pd
from quiet import quiet_fit
from simulated import known_truth, lean_truth

import bayes_rded as rded
from bayes_rded.inference.workers import run_tasks

WORLDS = ("settled", "adjusting", "sizes", "policy", "visits", "known")


def score(world, seed):
    if world == "known":
        panel, truth = known_truth(seed)
        fit = quiet_fit(rded.DelayModel(), panel, seed=seed)
        moves = [
            name
            for name, beta in truth["beta"].items()
            if np.ptp(beta) > 3 * fit.effect_draws(name).std("draw").mean()
        ]
        varies = fit.drivers().set_index("covariate")["varies"][moves]
        row = {"world": world, "drivers": len(moves), "varies": (varies > 0.5).sum()}
        return row | {"checks passed": fit.checks()["passed"].all()}
    model, panel, truth = lean_truth(seed, world)
    fit = quiet_fit(model, panel, seed=seed)
    table = fit.drivers().set_index("covariate")
    row, ends = table.loc[truth["driver"]], ["long_run_lower", "long_run_upper"]
    step = fit.response().set_index(["covariate", "step"]).loc[truth["driver"], truth["lag"]]
    return {
        "world": world,
        "drivers": 1,
        "found": row["probability"] > 0.5,
        "found at its lag": row["probability"] > 0.5 and row["lag"] == truth["lag"],
        "false": (table.drop(truth["driver"])["probability"] > 0.5).sum(),
        "response held": step["lower"] <= truth["effect"] <= step["upper"],
        "long run held": row[ends[0]] <= truth["long_run"] <= row[ends[1]],
        "no long run": row[ends].isna().any(),
        "varies": row["varies"] > 0.5,
        "converged": fit.converged,
        "checks passed": fit.checks()["passed"].all(),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--world", choices=WORLDS, action="append")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    tasks = [(world, seed) for world in args.world or WORLDS for seed in seeds]
    rows = pd.DataFrame(row for _, row in sorted(run_tasks(score, tasks)))
    table = rows.set_index("world").astype(float).groupby("world", sort=False).sum(min_count=1)
    print(table.to_string(float_format="{:.0f}".format, na_rep=""))


if __name__ == "__main__":
    main()
