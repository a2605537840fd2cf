"""Coverage of 90% forecast bands on simulated panels.

Each fit ends 14 steps before its panel does.
"""

import pandas as pd
from quiet import quiet_fit
from simulated import known_truth

from bayes_rded import DelayModel
from bayes_rded.inference.workers import run_tasks

HORIZON = 14


def outcomes(seed):
    """Forecasts beside the truth, with the future covariates unknown and with them given."""
    panel, truth = known_truth(seed)
    fit = quiet_fit(DelayModel(), panel, end=truth["end"] - HORIZON, seed=seed)
    rows = panel.to_frame()
    scenarios = {"unknown": None, "given": rows.drop(columns="x")}
    table = pd.concat(
        fit.forecast(HORIZON, scenario=scenario).assign(covariates=name)
        for name, scenario in scenarios.items()
    ).merge(rows[["unit", "time", "x"]])
    step = table["time"] - table["time"].min() + 1
    return table.assign(step=step, seed=seed, converged=fit.converged)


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


if __name__ == "__main__":
    parts = [part for _, part in run_tasks(outcomes, [(seed,) for seed in range(1, 11)])]
    print(summary(pd.concat(parts)).round(3).to_string())
