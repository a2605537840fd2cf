"""The history surface's error and cover, where growth follows a known shape of its own past.

python benchmarks/surface.py [--seeds 10] [--first-seed 1]

The changing shape passes from the week's mean to the decay. Cover is over all lags and times.
"""

import argparse

import numpy as np
import pandas as pd
from quiet import quiet_fit
from simulated import surface_truth

import bayes_rded as rded
from bayes_rded.inference.workers import run_tasks


def score(shape, smooth, seed):
    panel, truth = surface_truth(seed, shape)
    fit = quiet_fit(rded.DelayModel(history=14, smooth=smooth), panel, seed=seed)
    draws = fit.history_draws()
    true = truth["gamma"][:, draws["time"]]
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    return {
        "shape": shape,
        "smooth": smooth,
        "error": np.sqrt(np.mean((draws.to_numpy().mean(axis=0) - true) ** 2)),
        "cover": np.mean((lower <= true) & (true <= upper)),
        "converged": fit.converged,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1)
    args = parser.parse_args()
    tasks = [
        (shape, smooth, seed)
        for shape in ("week", "decay", "changing")
        for smooth in ("gp", "spline")
        for seed in range(args.first_seed, args.first_seed + args.seeds)
    ]
    rows = pd.DataFrame(row for _, row in sorted(run_tasks(score, tasks)))
    print(rows.groupby(["shape", "smooth"], sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    main()
