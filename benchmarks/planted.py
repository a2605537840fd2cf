"""Known responses, planted in real panels, beside least squares on free lags.

python benchmarks/planted.py [--panel NAME]... [--shape NAME]... [--seeds 2] [--first-seed 1]

The error is the root mean square over steps 0 to 3, as a share of the response's largest value.
"""

import argparse
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
from outside import reference
from quiet import quiet_fit
from scipy.special import ndtri
from simulated import COLUMNS

import bayes_rded as rded
from bayes_rded.inference.workers import run_tasks

PLANTER = runpy.run_path(str(reference("tools/planted_truth.py")))


def score(name, shape, seed):
    table, truth = PLANTER["simulate"](seed, name, shape)
    panel = rded.Panel.from_frame(table, **COLUMNS, response_kind="amount")
    fit = quiet_fit(rded.DelayModel(max_lag=3, history=3), panel, seed=seed)
    true, drivers = np.array(truth["response"]), fit.drivers().set_index("covariate")
    ours = fit.response(3).query("covariate == 'planted' and step >= 0")
    theirs, errors = PLANTER["least_squares"](table, "planted", truth["others"])
    size, lasting = np.abs(true).max(), drivers.loc["planted", ["long_run_lower", "long_run_upper"]]
    return {
        "panel": name,
        "shape": shape,
        "error": np.sqrt(np.mean((ours["mean"] - true) ** 2)) / size,
        "cover": np.mean((ours["lower"] <= true) & (true <= ours["upper"])),
        "width": np.mean(ours["upper"] - ours["lower"]) / size,
        "LS error": np.sqrt(np.mean((theirs - true) ** 2)) / size,
        "LS cover": np.mean(np.abs(theirs - true) <= ndtri(0.95) * errors),
        "LS width": 2 * ndtri(0.95) * errors.mean() / size,
        "found": drivers.loc["planted", "probability"] > 0.5,
        "decoy": drivers.loc["decoy", "probability"] > 0.5,
        "long run given": lasting.notna().all(),
        "held": np.nan if lasting.isna().any() else lasting.iloc[0] <= true[-1] <= lasting.iloc[1],
        "converged": fit.converged,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--panel", choices=PLANTER["PANELS"], action="append")
    parser.add_argument("--shape", choices=PLANTER["SHAPES"], action="append")
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--out", type=Path, help="a CSV file for each fit's row")
    args = parser.parse_args()
    tasks = [
        (name, shape, seed)
        for seed in range(args.first_seed, args.first_seed + args.seeds)
        for name in args.panel or PLANTER["PANELS"]
        for shape in args.shape or PLANTER["SHAPES"]
    ]
    rows = pd.DataFrame(row for _, row in sorted(run_tasks(score, tasks)))
    if args.out:
        rows.to_csv(args.out, index=False)
    rows = rows.set_index(["panel", "shape"]).astype(float)
    means = [rows.groupby(by, sort=False).mean() for by in ("panel", "shape")]
    print(pd.concat([*means, rows.mean().to_frame("all").T]).round(3).to_string())


if __name__ == "__main__":
    main()
