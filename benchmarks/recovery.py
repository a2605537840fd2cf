"""Lags, selection, coverage and error on the independent simulator, pooled over seeds.

python benchmarks/recovery.py [--seeds 10] [--first-seed 1] [--chains N --tune N --draws N]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from simulated import known_truth

import bayes_rded as rded

CASES = {
    "default": {},
    "shock 2, df 4": {"shock": 2.0, "df": 4.0},
    "no drivers": {"active": 0},
    "noise 8": {"noise": 8.0},
}


def score(fit, truth):
    """Counts and sums for one fit. A true driver that is left out has no exact lag."""
    found = fit.drivers().query("probability > 0.5").set_index("covariate")["lag"]
    true = pd.DataFrame(truth["beta"])
    bands = fit.effects().set_index("term").loc[true.columns]
    beta = true.to_numpy().T.ravel()
    surface, gamma = fit.history_surface(), np.ravel(truth["gamma"], order="F")
    return {
        "drivers": len(truth["lags"]),
        "exact": sum(found.get(name, -1) == lag for name, lag in truth["lags"].items()),
        "false": len(set(found.index) - set(truth["lags"])),
        "points": len(beta),
        "covered": int(np.sum((bands["lower"] <= beta) & (beta <= bands["upper"]))),
        "squares": float(np.sum((bands["mean"] - beta) ** 2)),
        "gamma covered": np.mean((surface["lower"] <= gamma) & (gamma <= surface["upper"])),
        "converged": fit.converged,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1)
    parser.add_argument("--case", choices=CASES, action="append")
    parser.add_argument("--chains", type=int, default=4)
    for flag in ("--tune", "--draws", "--cores"):
        parser.add_argument(flag, type=int)
    args = parser.parse_args()
    sampling = {name: getattr(args, name) for name in ("chains", "tune", "draws", "cores")}
    warnings.simplefilter("ignore", rded.FitWarning)  # convergence is counted below
    for case in args.case or CASES:
        rows = []
        for seed in range(args.first_seed, args.first_seed + args.seeds):
            panel, truth = known_truth(seed, **CASES[case])
            rows.append(
                score(rded.DelayModel().fit(panel, seed=seed, progress=False, **sampling), truth)
            )
        total = pd.DataFrame(rows).sum()
        line = f"{case}: {total['false']:.0f} false inclusions, "
        if total["drivers"]:
            line += (
                f"{total['exact']:.0f} of {total['drivers']:.0f} lags exact, "
                f"beta covered {total['covered'] / total['points']:.1%}, "
                f"RMSE {np.sqrt(total['squares'] / total['points']):.3f}, "
            )
        line += f"gamma covered {total['gamma covered'] / len(rows):.1%}, "
        print(f"{line}{total['converged']:.0f} of {len(rows)} converged", flush=True)


if __name__ == "__main__":
    main()
