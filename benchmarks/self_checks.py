"""How often a fit's own checks catch a fault, and whether its claims of absence hold.

python benchmarks/self_checks.py [--world NAME]... [--seeds 20] [--first-seed 1]

rough_worlds.py and lean_worlds.py count the false alarms.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from quiet import quiet_fit
from simulated import flawed_truth, law_truth, rough_truth

import bayes_rded as rded
from bayes_rded.inference.workers import run_tasks
from bayes_rded.posterior.sentences.absences import RULED_OUT, absence

# Each fault, with the check that should fail.
CASES = {
    "levels": "unit differences",
    "regions": "unit correlation",
    "weekdays": "rhythm",
    "bent": "curvature",
    "amounts": "response kind",
    "lead": "leads",
    "pre-trend": "leads",
    "trend": "shared trend",
    "common trend": "shared trend",
    "weak": None,
    "growing": None,
    "few": None,
}
LAWS = {
    "pre-trend": {"before": 0.3},
    "growing": {"treated": 40, "jump": 0.15, "growth": 0.15},
    "few": {"treated": 2},
}


def trial(world, seed):
    size = np.random.default_rng(seed).uniform(0.05, 0.2) if world == "weak" else 0.3
    if world in LAWS:
        model, panel, truth = law_truth(seed, **LAWS[world])
    elif world in ("lead", "trend", "common trend", "weak"):
        model, panel = flawed_truth(seed, world, size)
    else:
        model, panel, _ = rough_truth(seed, world)
        model, panel = replace(model, nonlinear=[]), replace(panel, response_kind="level")
    if world in ("levels", "regions", "weekdays"):
        model = replace(rded.DelayModel.from_toml("paper"), max_lag=10, history=7)
    fit = quiet_fit(model, panel, seed=seed)
    failed = set(fit.checks().query("not passed")["check"])
    row = {"world": world, "fits": 1, "any check failed": bool(failed)}
    row |= {"the right one failed": CASES[world] in failed, **dict.fromkeys(failed, 1)}
    if world in LAWS:
        steps = fit.response(4).query("step >= 0")
        row["bands held"] = np.mean((steps["lower"] <= truth) & (truth <= steps["upper"]))
        row["wrong sign"] = steps["mean"].iloc[-1] < 0
    elif "u" in panel.covariate_names:
        row["found"] = fit.drivers().set_index("covariate")["probability"]["u"] >= 0.5
        kind, bound = absence(fit, "u")
        if world == "weak" and not row["found"] and kind == RULED_OUT:
            row |= {"claims of absence": 1, "false claims": size > bound}
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--world", choices=CASES, action="append")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    args = parser.parse_args()
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    tasks = [(world, seed) for world in args.world or CASES for seed in seeds]
    rows = [row for _, row in sorted(run_tasks(trial, tasks))]
    table = pd.DataFrame(rows).set_index("world").astype(float)
    print(table.groupby("world", sort=False).sum().round(1).T.to_string())


if __name__ == "__main__":
    main()
