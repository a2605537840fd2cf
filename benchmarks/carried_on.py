"""The later steps of a response that builds up through the own past, beside persistent noise.

python benchmarks/carried_on.py [--seeds 20] [--first-seed 1]

The panels are those of `simulate` at its defaults. Steps are counted from the true lag.
"""

import argparse

import numpy as np
import pandas as pd
from quiet import quiet_fit

import bayes_rded as rded
from bayes_rded.inference.workers import run_tasks

STEPS = [0, 3, 8, 18]


def growth_after_push(weights):
    """Under a lasting push of 1, with these weights on the level now and at each step back."""
    levels = np.zeros(len(weights))
    for _ in range(STEPS[-1] + 1):
        levels = np.append(levels[0] + weights @ levels[: len(weights)] + 1, levels)
    return np.diff(levels[::-1])[len(weights) - 1 :]


def score(seed):
    truth = rded.simulate(seed=seed)
    fit = quiet_fit(rded.DelayModel(), truth.panel, seed=seed)
    course = growth_after_push(truth.history_surface.groupby("lag")["truth"].mean().to_numpy())
    sizes = truth.effects.groupby("term")["truth"].mean()
    bands, rows = fit.response(40).set_index(["covariate", "step"]), []
    for name, lag in truth.lags.to_numpy():
        for step in STEPS:
            band, true = bands.loc[name, lag + step], sizes[name] * course[step]
            row = {"step": step, "truth": abs(true), "estimate over truth": band["mean"] / true}
            rows.append(row | {"covered": band["lower"] <= true <= band["upper"]})
    return pd.DataFrame(rows).assign(converged=fit.converged)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    args = parser.parse_args()
    tasks = [(seed,) for seed in range(args.first_seed, args.first_seed + args.seeds)]
    table = pd.concat(rows for _, rows in run_tasks(score, tasks))
    print(table.groupby("step").mean().round(3).to_string())


if __name__ == "__main__":
    main()
