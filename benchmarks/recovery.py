"""Lags, selection, coverage and error of the paper's model on its own kind of panel.

python benchmarks/recovery.py [--seeds 10] [--first-seed 1] [--chains N --tune N --draws N]
"""

import argparse
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from simulated import known_truth

import bayes_rded as rded

PAPER = rded.DelayModel.from_toml("paper")


def independent(seed, **options):
    return PAPER, *known_truth(seed, **options)


def own(seed, smooth):
    """Small, noisy panels from the package's simulator, whose curves are gentle humps."""
    model = replace(PAPER, max_lag=7, history=5, smooth=smooth)
    made = rded.simulate(model, units=30, times=60, covariates=4, active=3, noise=2, seed=seed)
    lags = made.lags.set_index("covariate")["truth"].to_dict()
    beta = made.effects.pivot(index="time", columns="term", values="truth")[list(lags)]
    gamma = made.history_surface.pivot(index="lag", columns="time", values="truth")
    return model, made.panel, {"lags": lags, "beta": beta, "gamma": gamma.to_numpy()}


CASES = {
    "default": independent,
    "shock 2, df 4": partial(independent, shock=2.0, df=4.0),
    "no drivers": partial(independent, active=0),
    "noise 8": partial(independent, noise=8.0),
    "own": partial(own, smooth="gp"),
    "own, spline": partial(own, smooth="spline"),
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
            model, panel, truth = CASES[case](seed)
            rows.append(
                score(
                    model.fit(panel, seed=seed, progress=False, robustness=False, **sampling), truth
                )
            )
        table = pd.DataFrame(rows)
        total = table.sum()
        line = f"{case}: {total['false']:.0f} false inclusions, "
        if total["drivers"]:
            line += (
                f"{total['exact']:.0f} of {total['drivers']:.0f} lags exact, "
                f"beta covered {total['covered'] / total['points']:.1%} "
                f"(se {(table['covered'] / table['points']).sem():.1%}), "
                f"RMSE {np.sqrt(total['squares'] / total['points']):.3f}, "
            )
        line += f"gamma covered {total['gamma covered'] / len(rows):.1%}, "
        print(f"{line}{total['converged']:.0f} of {len(rows)} converged", flush=True)


if __name__ == "__main__":
    main()
