"""Coverage of 90% forecast bands on panels from the independent simulator.

Each fit ends 14 steps before its panel does. One seed's rows go to OUT/seed-N.csv, and the summary
covers every seed in OUT, so a study can be run in parts.
"""

import argparse
import warnings
from pathlib import Path

import pandas as pd
from simulated import known_truth

from bayes_rded import DelayModel, FitWarning
from bayes_rded.outputs import write_csv

HORIZON = 14


def outcomes(fit, panel):
    """Forecasts beside the truth, with the future covariates unknown and with them given."""
    rows = panel.to_frame()
    scenarios = {"unknown": None, "given": rows.drop(columns="x")}
    table = pd.concat(
        fit.forecast(HORIZON, scenario=scenario).assign(covariates=name)
        for name, scenario in scenarios.items()
    ).merge(rows[["unit", "time", "x"]])
    return table.assign(step=table["time"] - table["time"].min() + 1, converged=fit.converged)


def summary(table):
    """The standard error is over seeds, since the units of one panel share their errors."""
    table = table[table["step"].isin([1, 7, HORIZON])]
    table = table.assign(
        covered=table["x"].between(table["lower"], table["upper"]),
        width=table["upper"] - table["lower"],
    )
    seeds = table.groupby(["covariates", "step", "seed"])[["covered", "width", "converged"]].mean()
    return seeds.groupby(["covariates", "step"]).agg(
        seeds=("covered", "size"),
        converged=("converged", "sum"),
        coverage=("covered", "mean"),
        standard_error=("covered", "sem"),
        worst_seed=("covered", "min"),
        width=("width", "mean"),
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--seeds", type=int, nargs="*", default=range(1, 11))
    parser.add_argument("--shock", type=float, default=0.0, help="the size of shared shocks")
    parser.add_argument("--df", type=float, help="the degrees of freedom of heavy-tailed noise")
    parser.add_argument("--draws", type=int, help="in each of four chains (default: as in a fit)")
    parser.add_argument("--model", default="hybrid")
    args = parser.parse_args()
    warnings.simplefilter("ignore", FitWarning)
    for seed in args.seeds:
        panel, truth = known_truth(seed, shock=args.shock, df=args.df)
        sampling = {"draws": args.draws, "seed": seed}
        fit = DelayModel.from_toml(args.model).fit(
            panel, end=truth["end"] - HORIZON, progress=False, robustness=False, **sampling
        )
        write_csv(outcomes(fit, panel).assign(seed=seed), args.out / f"seed-{seed}.csv")
    print(summary(pd.concat(map(pd.read_csv, args.out.glob("seed-*.csv")))).round(3).to_string())


if __name__ == "__main__":
    main()
